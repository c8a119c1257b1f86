"""The control for a vehicle that we do not know: our own control law, on a bicycle fitted to how it moves."""

from dataclasses import dataclass

import numpy as np

from ijp_torch.driving.observation import seconds_between
from ijp_torch.driving.vehicle import Vehicle, steering_angle
from ijp_torch.planning.config import Limits
from ijp_torch.world.polyline import wrap

_PRIOR = 0.02
"""The usual bicycle counts as one step in which distance times tan(steering) was this [m]."""
_WHEELBASE_RANGE = (0.4, 1.2)
"""As shares of the length."""
_LEAST_SLIP_SHARE = 0.15
"""A smaller fitted ratio of slip to steering is noise or lag: the heading is then the direction of travel."""
_LONGEST_STRAY = 0.5
"""A vehicle that moved further than this from its heading was pushed or placed, and teaches nothing [rad]."""


@dataclass(frozen=True)
class _Command:
    time: float
    state: np.ndarray
    """As reported."""
    slip: float
    steering: float
    """The tangent of the angle."""
    change: float
    """Of `steering`, from the command before."""


class Controller:
    """Learns two things by least squares, from each step's steering s = tan(angle) and the distance d then covered.

    The wheelbase, from: change of heading = d s / wheelbase + b (change of s). The last term is that of a heading
    which is the direction of travel. And the slip that a body's heading lacks, from: sideways motion = c d s.
    Plans start from the present, so either error would otherwise carry the ego out of its lane in a bend.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._last: _Command | None = None
        self._present: tuple[float, np.ndarray] = (0.0, np.zeros(4))
        self._products = np.zeros((2, 4))
        """Sums of (d s, change of s) times (d s, change of s, change of heading, sideways motion)."""

    def observe(self, time: float, state: np.ndarray) -> np.ndarray:
        """Learn from the ego's reported state, and return it with the direction of travel as its heading."""
        self._present, last = (time, state.copy()), self._last
        if last is None:
            return state
        turn, (dx, dy) = float(wrap(state[3] - last.state[3])), state[:2] - last.state[:2]
        middle = last.state[3] + turn / 2
        along, sideways = dx * np.cos(middle) + dy * np.sin(middle), dy * np.cos(middle) - dx * np.sin(middle)
        if abs(sideways) < np.tan(_LONGEST_STRAY) * along:
            causes = np.array([along * last.steering, last.change])
            self._products = self._products + np.outer(causes, [*causes, turn, sideways])
        share = min(self._products[0, 3] / (self._products[0, 0] + _PRIOR**2), 1.0)
        slip = np.arctan(share * last.steering) if share > _LEAST_SLIP_SHARE else 0.0
        return state + np.array([0.0, 0.0, 0.0, slip])

    def command(self, trajectory: np.ndarray, plan_step: float, course: float, length: float) -> tuple[float, float]:
        """The acceleration and the steering angle, to hold for as long as the last step took."""
        (time, state), last = self._present, self._last
        slip, steered = (0.0, 0.0) if last is None else (last.slip, last.steering)
        held = plan_step if last is None else float(seconds_between(last.time, time))
        x, y, speed, _ = state.tolist()
        vehicle = Vehicle(x, y, speed, course - slip, self._wheelbase(length) / self.limits.wheelbase_share, slip=slip)
        acceleration, slip = vehicle.control(trajectory, plan_step, self.limits, held)
        angle = steering_angle(slip, self.limits)
        self._last = _Command(time, state, slip, np.tan(angle), np.tan(angle) - steered)
        return acceleration, angle

    def _wheelbase(self, length: float) -> float:
        usual = np.array([1 / (self.limits.wheelbase_share * length), 0.0])
        normal = self._products[:, :2] + _PRIOR**2 * np.eye(2)
        inverse, _ = np.linalg.solve(normal, self._products[:, 2] + _PRIOR**2 * usual)
        shortest, longest = length * np.array(_WHEELBASE_RANGE)
        return float(1 / np.clip(inverse, 1 / longest, 1 / shortest))
