"""What a driver sees: everyone's box and velocity in the coordinates of a path."""

import numpy as np

from ijp_torch.world.polyline import Polyline

_SIDE_CLEARANCE = 0.3
"""Someone is in a driver's way if they come nearer than this to its side [m]."""


class View:
    """All road users, seen along one path."""

    def __init__(self, path: Polyline, states: np.ndarray, half_sizes: np.ndarray, present: np.ndarray) -> None:
        self.present = present
        self.station, self.offset = path.project(states[:, :2])
        turn = states[:, 3] - path.heading(self.station)
        self.cos, sin = np.cos(turn), np.sin(turn)
        self.speed_along, self.speed_across = states[:, 2] * self.cos, states[:, 2] * sin
        self.reach_along = half_sizes[:, 0] * np.abs(self.cos) + half_sizes[:, 1] * np.abs(sin)
        self.reach_across = half_sizes[:, 0] * np.abs(sin) + half_sizes[:, 1] * np.abs(self.cos)

    def obstructs(self, offset: np.ndarray | float, width: float, look_ahead: np.ndarray | float) -> np.ndarray:
        """Who is in a corridor beside the path, or will be within `look_ahead` seconds."""
        now = self.offset - offset
        later = now + self.speed_across * look_ahead
        nearest = np.minimum(np.maximum(np.minimum(now, later), 0.0), np.maximum(now, later))
        return self.present & (np.abs(nearest) < self.reach_across + width / 2 + _SIDE_CLEARANCE)
