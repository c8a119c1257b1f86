"""The Intelligent Driver Model (Treiber, Hennecke, Helbing, 2000)."""

from dataclasses import dataclass

import numpy as np

HARDEST_BRAKING = 8.0
"""What tyres allow [m/s^2]."""


@dataclass(frozen=True)
class Driver:
    """One driver's habits."""

    desired_speed: float
    headway: float = 1.3
    """Time gap to the leader [s]."""
    standstill_gap: float = 2.0
    acceleration: float = 1.5
    braking: float = 2.0
    """The comfortable deceleration [m/s^2]."""
    anticipation: float = 1.0
    """How far ahead in time the driver reacts to someone who moves sideways into its path [s]."""
    courteous: bool = True
    """Whether it opens a gap for a vehicle that signals to enter its lane."""

    def follow(self, speed: float, gap: np.ndarray, leader_speed: np.ndarray) -> float:
        """Acceleration behind the most pressing of some leaders, at bumper-to-bumper gaps; there may be none."""
        closing = speed * (speed - leader_speed) / (2 * np.sqrt(self.acceleration * self.braking))
        wanted = self.standstill_gap + np.maximum(speed * self.headway + closing, 0.0)
        pressure = np.max((wanted / np.maximum(gap, 0.01)) ** 2, initial=0.0)
        free = 1 - (speed / max(self.desired_speed, 0.01)) ** 4
        return max(self.acceleration * (free - float(pressure)), -HARDEST_BRAKING)
