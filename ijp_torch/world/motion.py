"""Speeds and headings from positions that a tracker has measured, and so are noisy."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.world.lanes import Lane

_WINDOW, _MOST_SAMPLES = 1.0, 12
"""A velocity is fitted to this much of the past [s], and to no more samples of it than this."""
_USUAL_NOISE, _LEAST_NOISE = 0.05, 1e-4
"""Of a position: assumed while there are too few samples to measure it, and at least [m]."""
_ENOUGH_RESIDUALS = 6
_USUAL_ACCELERATION = 2.0
"""The noisier the samples, the less is believed of an acceleration of this size [m/s^2]."""
_SIGNIFICANCE, _LEAST_TRAVEL = 4.0, 0.15
"""An agent moves if its way within the window is so many standard deviations long, and this long [m]."""
_HEADING_ERROR = 0.05
"""A vehicle takes its heading from a velocity whose direction is known this well [rad]."""
_CHORD, _CHORD_PER_NOISE = 1.0, 15.0
"""A slower one takes it from the latest stretch of its way that is this long [m], and so many times the noise."""
_LANE_REACH = 10.0
"""A vehicle further than this from every lane is not parked along one [m]."""


class LaneDirections:
    """Which way the nearest lane runs. Nothing is worked out until that is asked."""

    def __init__(self, lanes: Mapping[str, Lane]) -> None:
        self._lanes = [lane for lane in lanes.values() if lane.drivable]

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree([shapely.LineString(lane.centre.points) for lane in self._lanes])

    def at(self, position: np.ndarray) -> float:
        """NaN where there is no lane."""
        found = self._tree.query_nearest(shapely.Point(position), max_distance=_LANE_REACH)
        if not len(found):
            return math.nan
        centre = self._lanes[found.min()].centre
        return centre.heading_at(centre.project_point(position)[0])


class _Fit(NamedTuple):
    """For each sample of a track."""

    velocity: np.ndarray
    """Zero where the motion cannot be told from noise."""
    velocity_error: np.ndarray
    noise: np.ndarray
    """Standard deviations of the velocity and of the positions, along each axis."""


def fill_motion(
    times: np.ndarray, states: np.ndarray, *, walks: bool = False, lanes: LaneDirections | None = None
) -> np.ndarray:
    """Derive the speeds and headings that are NaN, each from its own and earlier samples only.

    An agent stands unless it has moved by more than the noise in its positions, and then keeps its last heading. One
    that has never moved faces along the nearest of the `lanes`, or else along x.

    Args:
        walks: Whether it can turn on the spot, and so faces wherever it goes, however slowly.
    """
    states = states.copy()
    no_speed, no_heading = np.isnan(states[:, 2:]).T
    if not (no_speed.any() or no_heading.any()) or not np.isfinite(states[:, :2]).all():
        return states
    with np.errstate(all="ignore"):  # Absurd numbers are refused later, by name.
        fit = _fit(times, states[:, :2])
        speed = np.hypot(*fit.velocity.T)
        course = np.where(speed > 0, np.arctan2(fit.velocity[:, 1], fit.velocity[:, 0]), np.nan)
        chords = np.maximum(_CHORD, _CHORD_PER_NOISE * fit.noise)
        trusted = walks | (fit.velocity_error < _HEADING_ERROR * speed) | (speed * _WINDOW > 2 * chords)
        heading = _held(states[:, :2], np.where(no_heading & trusted, course, states[:, 3]), chords)
        heading = np.where(np.isnan(heading), course, heading)
        if (unknown := np.isnan(heading)).any():
            along_lane = math.nan if walks or lanes is None else lanes.at(states[0, :2])
            heading[unknown] = 0.0 if math.isnan(along_lane) else along_lane
        backwards = np.cos(course - heading) < 0
    states[:, 2], states[:, 3] = np.where(no_speed, np.where(backwards, -speed, speed), states[:, 2]), heading
    return states


def _fit(times: np.ndarray, positions: np.ndarray) -> _Fit:
    """Least squares of a parabola in time over each sample's recent past. Its residuals measure the noise."""
    index = np.arange(len(times))
    earliest = np.minimum(times.searchsorted(times - _WINDOW - 1e-6), np.maximum(index - 1, 0))
    stride = np.maximum(-((earliest - index) // (_MOST_SAMPLES - 1)), 1)
    past = index[:, None] - stride[:, None] * np.arange(_MOST_SAMPLES)
    used = past >= earliest[:, None]
    past, count = np.where(used, past, index[:, None]), used.sum(1)

    def centred(values: np.ndarray) -> np.ndarray:
        return np.asarray((values - (values * used).sum(1, keepdims=True) / count[:, None]) * used)

    # Points are complex numbers, and the two terms are made orthogonal, so that each has its own quotient.
    points = positions[:, 0] + 1j * positions[:, 1]
    ago, way = times[past] - times[:, None], centred(points[past] - points[:, None])
    linear, square = centred(ago), centred(ago**2 / 2)
    linear_norm = np.maximum((linear**2).sum(1), 1e-18)
    lag = -(square * linear).sum(1) / linear_norm  # how long ago the agent had its mean velocity
    square = (square + lag[:, None] * linear) * (count > 2)[:, None]
    square_norm = np.maximum((square**2).sum(1), 1e-18)
    mean_velocity, bend = (linear * way).sum(1) / linear_norm, (square * way).sum(1)
    residual = way - mean_velocity[:, None] * linear - (bend / square_norm)[:, None] * square

    spare = 2 * np.maximum(count - 3, 0)
    assumed = spare < _ENOUGH_RESIDUALS
    variance = ((abs(residual) ** 2).sum(1) + assumed * _USUAL_NOISE**2) / (spare + assumed)
    variance = np.maximum(variance, _LEAST_NOISE**2)
    stiffness = square_norm + variance / _USUAL_ACCELERATION**2
    velocity = mean_velocity + lag * bend / stiffness
    pace = abs(mean_velocity)
    moves = (pace > _SIGNIFICANCE * np.sqrt(variance / linear_norm)) & (pace * -ago.min(1) > _LEAST_TRAVEL)
    moves &= (velocity * mean_velocity.conj()).real > 0  # The parabola of one who has just stopped turns back.
    velocity = np.where(moves, velocity, 0.0)
    error = np.sqrt(variance * (1 / linear_norm + lag**2 / stiffness))
    return _Fit(np.column_stack([velocity.real, velocity.imag]), error, np.sqrt(variance))


def _held(positions: np.ndarray, headings: np.ndarray, chords: np.ndarray) -> np.ndarray:
    """Each NaN is replaced by the last heading, or by the direction of the way since then once that is a chord long."""
    filled, last = [], math.nan
    from_x, from_y = positions[0]
    for (x, y), heading, chord in zip(positions.tolist(), headings.tolist(), chords.tolist(), strict=True):
        if not math.isnan(heading):
            last, from_x, from_y = heading, x, y
        elif math.hypot(x - from_x, y - from_y) > chord:
            last, from_x, from_y = math.atan2(y - from_y, x - from_x), x, y
        filled.append(last)
    return np.array(filled)
