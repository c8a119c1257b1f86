"""The recorded motion of road users, and its resampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.lanes import checked_elevation
from ijp_torch.world.motion import LaneDirections, fill_motion
from ijp_torch.world.polyline import wrap

SAME_TIME = 1e-6
"""Times closer than this are one instant [s]."""
_WALKING_SPEED = 0.3
_LONGEST_STEP = 1.5
"""Samples further apart than this many frames have a gap between them."""


class Kind(IntEnum):
    """What a track is. It decides the motion model, the shape, and whether the planner may move it."""

    VEHICLE = 0
    CYCLIST = 1
    PEDESTRIAN = 2
    STATIC = 3


REAR_AXLE_SHARE = 1.461 / 5.176
"""From the rear axle to the box centre, as a share of the length. It is that of nuPlan's ego."""

DEFAULT_SIZE = {
    Kind.VEHICLE: (4.5, 1.8),
    Kind.CYCLIST: (1.8, 0.7),
    Kind.PEDESTRIAN: (0.6, 0.6),
    Kind.STATIC: (1.0, 1.0),
}
"""Length and width where a file gives none [m]."""


@dataclass(frozen=True, eq=False)
class Track:
    """One road user."""

    kind: Kind
    length: float
    width: float
    times: np.ndarray
    """Seconds from the recording's start, increasing."""
    states: np.ndarray
    """One row of (x, y, speed, heading) per time, at the box centre."""
    fleeting: bool = False
    """A static track is there at all times, unless this says that it is there only while it is recorded."""
    elevation: np.ndarray | None = None
    """The height of the ground beneath it, at each time or one for all [m]."""

    def __post_init__(self) -> None:
        if self.times.ndim != 1 or not len(self.times) or self.states.shape != (len(self.times), 4):
            raise InputError(f"states of shape {self.states.shape} do not fit times of shape {self.times.shape}")
        if not (np.isfinite(self.states).all() and np.isfinite(self.times).all()):
            raise InputError("a state or time is not finite")
        if (np.diff(self.times) <= SAME_TIME).any():
            raise InputError("times do not increase")
        if not (0 < self.length < np.inf and 0 < self.width < np.inf):
            raise InputError(f"the size {self.length} x {self.width} is not positive and finite")
        object.__setattr__(self, "elevation", checked_elevation(self.elevation, len(self.times)))

    def elevation_at(self, time: float) -> float:
        """As last recorded at a time, or else as first recorded; NaN if it is not known."""
        if self.elevation is None:
            return np.nan
        return float(self.elevation[max(self.times.searchsorted(time + SAME_TIME) - 1, 0)])


def from_velocity(kind: Kind, times: np.ndarray, rows: np.ndarray, lanes: LaneDirections | None = None) -> np.ndarray:
    """States from rows of (x, y, x speed, y speed, heading). What is NaN is derived as `fill_motion` does."""
    x, y, x_speed, y_speed, heading = rows.T
    with np.errstate(all="ignore"):
        speed = x_speed * np.cos(heading) + y_speed * np.sin(heading)
        if kind == Kind.PEDESTRIAN:  # who walks where the velocity points, whichever way the box faces
            speed = np.hypot(x_speed, y_speed)
            heading = np.where(speed > _WALKING_SPEED, np.arctan2(y_speed, x_speed), heading)
    states = np.column_stack([x, y, np.zeros_like(x) if kind == Kind.STATIC else speed, heading])
    return fill_motion(times, states, walks=kind == Kind.PEDESTRIAN, lanes=lanes)


class TrackTable:
    """All tracks of a recording end to end, so that one search resamples them all."""

    def __init__(self, tracks: Sequence[Track], frame_step: float) -> None:
        self._frame_step = frame_step
        self._times = np.concatenate([track.times for track in tracks])
        self._states = np.concatenate([track.states for track in tracks])
        counts = np.array([len(track.times) for track in tracks])
        self._last = counts.cumsum()[:, None] - 1
        self._first = self._last - counts[:, None] + 1
        self._shift = np.arange(len(tracks))[:, None] * (np.ptp(self._times) + 1.0)
        self._keys = self._times + self._shift[:, 0].repeat(counts)
        self.kinds = np.array([track.kind for track in tracks], np.int64)
        self.rides, self.walks = np.isin(self.kinds, (Kind.VEHICLE, Kind.CYCLIST)), self.kinds == Kind.PEDESTRIAN
        self._static = self.kinds == Kind.STATIC
        self._lasting = self._static & ~np.array([track.fleeting for track in tracks])
        self.sizes = np.array([(track.length, track.width) for track in tracks], np.float64)

    def sample(self, times: np.ndarray, known_until: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """States (track, time, 4) and where they are valid; gaps and times outside a track are not.

        Samples later than `known_until` are not used. Between the last frame before it and itself, agents
        go on at constant velocity.
        """
        index = np.searchsorted(self._keys, times + self._shift + SAME_TIME, side="right") - 1
        before = np.clip(index, self._first, self._last)
        after = np.minimum(before + 1, self._last)
        elapsed, span = times - self._times[before], self._times[after] - self._times[before]
        bracketed = (span > 0) & (span <= _LONGEST_STEP * self._frame_step)
        bracketed &= self._times[after] <= known_until + SAME_TIME
        latest = self._times[before] + self._frame_step > known_until + SAME_TIME
        valid = (elapsed > -SAME_TIME) & ((elapsed < SAME_TIME) | bracketed | latest)

        start = self._states[before]
        change = self._states[after] - start
        change[..., 3] = wrap(change[..., 3])
        rate = np.zeros_like(start)
        rate[..., 0], rate[..., 1] = (start[..., 2] * np.cos(start[..., 3]), start[..., 2] * np.sin(start[..., 3]))
        rate = np.where(bracketed[..., None], change / np.maximum(span, SAME_TIME)[..., None], rate)
        elapsed = np.where(self._static[:, None] | (elapsed < SAME_TIME), 0.0, elapsed)
        return start + elapsed[..., None] * rate, valid | self._lasting[:, None]
