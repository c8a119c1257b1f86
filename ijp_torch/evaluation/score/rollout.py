"""What happened in an episode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ijp_torch.evaluation.score.boxes import advanced
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import REAR_AXLE_SHARE

_AHEAD, _BEHIND = np.radians(30.0), np.radians(150.0)


@dataclass(frozen=True, eq=False)
class Rollout:
    """All tracks of a scenario over an episode, in the file's coordinates."""

    times: np.ndarray
    states: np.ndarray
    """(frame, track, 4): x, y, speed and heading at the box centre."""
    present: np.ndarray
    sizes: np.ndarray
    kinds: np.ndarray
    own: int
    """The ego's track."""

    @property
    def ego(self) -> np.ndarray:
        """The ego's states."""
        return self.states[:, self.own]

    @property
    def step(self) -> float:
        """Mean seconds between frames."""
        return float(np.ptp(self.times)) / max(len(self.times) - 1, 1)

    @cached_property
    def others(self) -> np.ndarray:
        """`present` without the ego."""
        return self.present & (np.arange(self.present.shape[1]) != self.own)

    @cached_property
    def rear_axle(self) -> np.ndarray:
        """The ego's rear axle."""
        return advanced(self.ego, -REAR_AXLE_SHARE * self.sizes[self.own, 0])[:, :2]

    @cached_property
    def _bearing(self) -> np.ndarray:
        offset = self.states[..., :2] - self.rear_axle[:, None]
        return np.abs(wrap(np.arctan2(offset[..., 1], offset[..., 0]) - self.ego[:, None, 3]))

    @property
    def ahead(self) -> np.ndarray:
        """Who is within 30 degrees of the ego's heading, seen from its rear axle."""
        return self._bearing < _AHEAD

    @property
    def behind(self) -> np.ndarray:
        """Who is more than 150 degrees off it."""
        return self._bearing > _BEHIND
