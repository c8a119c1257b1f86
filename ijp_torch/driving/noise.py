"""How noisy a caller's reports are, judged from the reports themselves."""

from typing import NamedTuple

import numpy as np

from ijp_torch.world.polyline import wrap

_KEPT, _ENOUGH = 300, 6
"""So many of the latest samples are kept, and with fewer than the second the reports count as exact."""
_LONGEST_STEP = 0.55
"""Over a longer step, what an agent does drowns the noise [s]."""
_LEAST_MISMATCH = 0.03
"""Reports are exact while the median speed fits the way that was covered to within this [m/s]."""
_LEAST_JITTER = 0.01, 0.03
"""And while positions and speeds are as smooth as this [m, m/s]: a simulator's lane may be longer than its shape."""
_PER_MEDIAN = 1.25
"""A standard deviation, for each unit of the median second difference. That is right for errors that keep about 70% of
their value from step to step; white noise is overrated by a factor of two."""


class Noise(NamedTuple):
    """Medians over all agents, so that one who brakes or swerves is not taken for noise."""

    samples: np.ndarray = np.zeros((0, 4))
    """Rows of: the mismatch of way and speed, and the second differences of position, speed and heading."""

    def after(self, states: np.ndarray, steps: np.ndarray) -> "Noise":
        """With more samples.

        Args:
            states: (agent, 3, 4), three reports in a row.
            steps: (agent, 2), the times between them.
        """
        usable = steps.max(1) < _LONGEST_STEP
        states, steps = states[usable], steps[usable]
        change = np.diff(states, axis=1)
        change[..., 3] = wrap(change[..., 3])
        course = states[:, :2, 3] + change[..., 3] / 2
        way = change[..., 0] * np.cos(course) + change[..., 1] * np.sin(course)
        # However a simulator integrates, its mean speed over a step lies between those at the step's ends.
        unexplained = way - steps * (states[:, :2, 2] + change[..., 2] / 2)
        mismatch = np.abs(unexplained / steps) - np.abs(change[..., 2]) / 2
        first = np.stack([unexplained, change[..., 2], change[..., 3]], -1)
        second = np.abs(first[:, 1] - first[:, 0] * (steps[:, 1:] / steps[:, :1]).clip(max=2.0))
        return Noise(np.vstack([self.samples, np.column_stack([mismatch[:, 1], second])])[-_KEPT:])

    @property
    def deviations(self) -> np.ndarray:
        """Of x, y, speed and heading. They are zero for a simulator's truth, however roughly its agents drive."""
        if len(self.samples) < _ENOUGH:
            return np.zeros(4)
        mismatch, position, speed, heading = np.median(self.samples, axis=0)
        if mismatch < _LEAST_MISMATCH or (position < _LEAST_JITTER[0] and speed < _LEAST_JITTER[1]):
            return np.zeros(4)
        return _PER_MEDIAN * np.array([position, position, speed, heading])
