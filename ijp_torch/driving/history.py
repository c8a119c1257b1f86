"""The last moments of a drive, from observations at any intervals."""

from collections import deque
from copy import copy
from typing import TypeVar

import numpy as np

from ijp_torch.driving.observation import Observation, seconds_between
from ijp_torch.driving.tracker import Tracker, turned_round
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import DEFAULT_SIZE, SAME_TIME, Kind, Track
from ijp_torch.world.windows import SceneConfig

_Value = TypeVar("_Value")


class History:
    """Keeps the observations that a scene's history spans, as a `Tracker` mends them. Who is in none is forgotten."""

    def __init__(self, config: SceneConfig, ego: str) -> None:
        self._tracker = Tracker(ego)
        self._offsets = config.dt * np.arange(1 - config.history, 1)
        self._kept: deque[Observation] = deque()
        self._last_seen: dict[str, float] = {}
        self._sizes: dict[str, tuple[float, float]] = {}
        self._kinds: dict[str, Kind] = {}

    @property
    def latest(self) -> Observation | None:
        """The present, once there is one."""
        return self._kept[-1] if self._kept else None

    def copy(self) -> "History":
        """One that can be added to without changing this."""
        other = copy(self)
        other._kept, other._last_seen = self._kept.copy(), self._last_seen.copy()
        other._sizes, other._kinds = self._sizes.copy(), self._kinds.copy()
        other._tracker = self._tracker.copy()
        return other

    def add(self, seen: Observation) -> None:
        """Make a later observation the present."""
        seen, renamed, turned = self._tracker.update(seen)
        if renamed or turned:
            self._amend(renamed, turned)
        self._kept.append(seen._replace(sizes={}, kinds={}))
        while len(self._kept) > 1 and seconds_between(self._kept[1].time, seen.time) >= -self._offsets[0]:
            self._kept.popleft()
        for name in [name for name, time in self._last_seen.items() if time < self._kept[0].time]:
            for known in (self._last_seen, self._sizes, self._kinds):
                known.pop(name, None)
        self._last_seen.update(dict.fromkeys(seen.rows, seen.time))
        self._sizes.update(seen.sizes)
        self._kinds.update(seen.kinds)

    def _amend(self, renamed: dict[str, str], turned: list[str]) -> None:
        """Give the past the present's ids, and its boxes the present's fronts."""
        for index in range(len(self._kept)):
            seen = self._kept[index]
            rows, states = _with_new_ids(seen.rows, renamed), seen.states.copy()
            for row in (rows[name] for name in turned if name in rows):
                states[row] = turned_round(states[row])
            self._kept[index] = seen._replace(rows=rows, states=states)
        self._last_seen = _with_new_ids(self._last_seen, renamed)
        self._sizes, self._kinds = _with_new_ids(self._sizes, renamed), _with_new_ids(self._kinds, renamed)

    def kind(self, name: str) -> Kind:
        """As last given; else a vehicle."""
        return self._kinds.get(name, Kind.VEHICLE)

    def size(self, name: str) -> tuple[float, float]:
        """As last given; else the usual one of its kind."""
        return self._sizes.get(name) or DEFAULT_SIZE[self.kind(name)]

    def tracks(self) -> dict[str, Track]:
        """Those who are there at present, at the instants of a scene's history."""
        now = self._kept[-1]
        observed_at = -seconds_between(np.array([seen.time for seen in self._kept]), now.time)
        states = np.stack([self._at(offset, observed_at) for offset in self._offsets], 1)
        times, known = now.time + self._offsets, ~np.isnan(states[..., 0])
        heights = {name: np.array(z) for name, z in now.elevations.items()}  # A scene uses only those of its present.
        return {
            name: Track(
                self.kind(name),
                *self.size(name),
                times[known[row]],
                states[row, known[row]],
                elevation=heights.get(name),
            )
            for name, row in now.rows.items()
        }

    def _at(self, offset: float, observed_at: np.ndarray) -> np.ndarray:
        """States between the two observations around an instant; NaN for an agent that either lacks."""
        index = int(np.searchsorted(observed_at, offset + SAME_TIME / 2)) - 1
        if index < 0:
            return np.full_like(self._kept[-1].states, np.nan)
        before, elapsed = self._states_in(self._kept[index]), offset - observed_at[index]
        if elapsed < SAME_TIME:
            return before
        change = self._states_in(self._kept[index + 1]) - before
        change[:, 3] = wrap(change[:, 3])
        return before + change * elapsed / (observed_at[index + 1] - observed_at[index])

    def _states_in(self, seen: Observation) -> np.ndarray:
        """What an observation says of the agents of the present, in their order; NaN for those that it lacks."""
        rows = [seen.rows.get(name, -1) for name in self._kept[-1].rows]
        return np.vstack([seen.states, np.full(4, np.nan)])[rows]


def _with_new_ids(by_id: dict[str, _Value], renamed: dict[str, str]) -> dict[str, _Value]:
    return {renamed.get(name, name): value for name, value in by_id.items() if name not in renamed.values()}
