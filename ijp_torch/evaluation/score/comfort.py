"""Accelerations, jerks and turning, smoothed as nuPlan does."""

import numpy as np
from scipy.signal import savgol_filter

from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.tracks import REAR_AXLE_SHARE

BOUNDS = {
    "lon_acceleration": (-4.05, 2.40),
    "lat_acceleration": (-4.89, 4.89),
    "lon_jerk": (-4.13, 4.13),
    "jerk": (-8.37, 8.37),
    "yaw_rate": (-0.95, 0.95),
    "yaw_acceleration": (-1.93, 1.93),
}


def comfort_signals(
    step: float, heading: np.ndarray, at_axle: np.ndarray, at_centre: np.ndarray
) -> dict[str, np.ndarray]:
    """The six signals, from the headings and the body-frame accelerations of the rear axle and the centre."""

    def smooth(values: np.ndarray, window: int, order: int, derivative: int = 0) -> np.ndarray:
        window = min(window, len(values))
        return savgol_filter(values, window, min(order, window - 1), derivative, step or 1.0).round(8)

    longitudinal, heading = smooth(at_centre[:, 0], 8, 2), np.unwrap(heading)
    return {
        "lon_acceleration": longitudinal,
        "lat_acceleration": smooth(at_centre[:, 1], 8, 2),
        "lon_jerk": smooth(longitudinal, 15, 2, 1),
        "jerk": smooth(smooth(np.hypot(*at_axle.T), 8, 2), 15, 2, 1),
        "yaw_rate": smooth(heading, 5, 2, 1),
        "yaw_acceleration": smooth(heading, 5, 3, 2),
    }


def exceeded(signals: dict[str, np.ndarray]) -> list[str]:
    """The signals that do not stay strictly inside their bounds."""
    return [name for name, (low, high) in BOUNDS.items() if not ((low < signals[name]) & (signals[name] < high)).all()]


def discomforts(rollout: Rollout, initial_acceleration: float | None = None) -> list[str]:
    """The bounds that a rollout breaks."""
    return exceeded(signals_of(rollout, initial_acceleration))


def signals_of(rollout: Rollout, initial_acceleration: float | None) -> dict[str, np.ndarray]:
    """Its `comfort_signals`. Accelerations are differences of its speeds and headings.

    With the acceleration at which the ego was taken over, an abrupt first command counts as jerk, as in nuPlan.
    """

    def rate(values: np.ndarray, initial: float | None = None) -> np.ndarray:
        change = np.diff(values) / rollout.step
        return np.concatenate([change[:1] if initial is None else [initial], change])

    speed, heading = rollout.ego[:, 2], np.unwrap(rollout.ego[:, 3])
    yaw_rate = rate(heading)
    at_axle = np.column_stack([rate(speed, initial_acceleration), speed * yaw_rate])
    # nuPlan's shift to the centre is not rigid-body motion, but scores compare only if it is the same.
    shift = REAR_AXLE_SHARE * rollout.sizes[rollout.own, 0] * (yaw_rate**2 + rate(yaw_rate))
    return comfort_signals(rollout.step, heading, at_axle, at_axle + shift[:, None] * (1, 0))
