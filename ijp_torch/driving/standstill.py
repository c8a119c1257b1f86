"""Keeping a waiting ego at rest.

A plan starts at the measured speed, noise included, so a car that followed each such start would creep on.
"""

import numpy as np

_CREEPING = 0.4
"""A lower measured speed may be noise on that of an ego that stands [m/s]."""
_TRACKING = 0.03
"""A car may really be this much faster than it was told to be [m/s]."""
_ROLLING_OUT, _NOWHERE = 1.2, 0.05
"""A plan that only stops gets no further than the measured speed takes it in the first [s], and the second [m]."""


class Brakes:
    """They hold against a speed that nobody asked for. Inching that a plan asks for is how the ego puts its nose in."""

    def __init__(self) -> None:
        self._asked_for = 0.0

    def held(self, trajectory: np.ndarray, at_rest: np.ndarray, speed: float) -> np.ndarray:
        """The trajectory to follow, given the planned one, the ego's state at rest, and its measured speed."""
        reach = np.hypot(*(trajectory[:, :2] - at_rest[:2]).T).max()
        is_noise = self._asked_for + _TRACKING < speed < _CREEPING
        if is_noise and reach < _NOWHERE + _ROLLING_OUT * speed:
            self._asked_for = 0.0
            return np.tile(at_rest, (len(trajectory), 1))
        self._asked_for = max(speed, abs(float(trajectory[0, 2])))
        return trajectory
