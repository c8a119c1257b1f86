"""The other road users of an episode. Each kind yields their states at the next instant, given the ego's now."""

from typing import Protocol

import numpy as np

from ijp_torch.evaluation.closed_loop.excerpts import Excerpt
from ijp_torch.evaluation.score.boxes import gaps
from ijp_torch.suites.episode import STEP
from ijp_torch.traffic.from_tracks import actor_for
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import SAME_TIME

_SETTLING_LENGTH = 3.0
"""A driver's heading goes from the recorded one to its path's over about this distance [m]."""
_ENTRY_GAP = 1.0
"""A vehicle that the recording brings in waits until nobody is nearer than this [m]."""


class Others(Protocol):
    """Moves everyone but the ego."""

    def step(self, ego: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States (track, 4) and presence at the next instant. The ego's row means nothing."""


def make_others(excerpt: Excerpt, traffic: str) -> Others:
    """Replayed traffic; or reactive, with a generated scenario's own drivers or with IDM on recorded paths."""
    if traffic == "replay":
        return _Replayed(excerpt)
    return _Reactive(excerpt) if excerpt.actors is None else _Regenerated(excerpt)


class _Replayed:
    def __init__(self, excerpt: Excerpt) -> None:
        count, self.frame = len(excerpt.scenario.tracks), 0
        self.states, self.present = (part[:count] for part in excerpt.scenario.table.sample(excerpt.times))

    def step(self, ego: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.frame += 1
        return self.states[:, self.frame].copy(), self.present[:, self.frame].copy()


class _Regenerated:
    def __init__(self, excerpt: Excerpt) -> None:
        self._traffic, self._own = Traffic(excerpt.actors or []), list(excerpt.scenario.tracks).index(excerpt.ego)
        for _ in range(round(excerpt.start / STEP)):
            self._traffic.step(STEP)

    def step(self, ego: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._traffic.place(self._own, ego)
        self._traffic.step(STEP)
        return self._traffic.states(), self._traffic.present.copy()


class _Reactive:
    """Pedestrians and standing vehicles are replayed. A driver leaves where its track left the recording."""

    def __init__(self, excerpt: Excerpt) -> None:
        scenario, self._replay = excerpt.scenario, _Replayed(excerpt)
        tracks, self._own = list(scenario.tracks.values()), list(scenario.tracks).index(excerpt.ego)
        actors, drives = zip(*(actor_for(track, scenario.graph, excerpt.start) for track in tracks), strict=True)
        self._drives = np.array(drives) & (np.arange(len(tracks)) != self._own)
        self._traffic, self._sizes = Traffic(actors, excerpt.start), scenario.table.sizes[: len(tracks)]
        self._traffic.present = self._replay.present[:, 0].copy()
        self._waiting = self._drives & ~self._traffic.present
        first = self._replay.states[np.arange(len(tracks)), self._replay.present.argmax(1)]
        self._skew = self._drives * wrap(first[:, 3] - self._traffic.states()[:, 3])
        last_time = max(track.times[-1] for track in tracks)
        self._leaves_at = np.array(
            [
                float(actor.path.project(track.states[-1, :2])[0])
                if track.times[-1] < last_time - SAME_TIME
                else np.inf
                for actor, track in zip(actors, tracks, strict=True)
            ]
        )

    def step(self, ego: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        traffic, replay = self._traffic, self._replay
        for index in np.flatnonzero(~self._drives).tolist():
            traffic.place(index, ego if index == self._own else replay.states[index, replay.frame])
        traffic.step(STEP)
        states, present = replay.step(ego)
        states[self._drives], states[self._own] = traffic.states()[self._drives], ego
        states[:, 3] = wrap(states[:, 3] + self._skew * np.exp(-traffic.station / _SETTLING_LENGTH))
        due = self._waiting & replay.present[:, : replay.frame + 1].any(1)
        traffic.present = np.where(self._drives, traffic.present & (traffic.station < self._leaves_at - 0.01), present)
        for index in np.flatnonzero(due):
            if (gaps(states[index], self._sizes[index], states, self._sizes)[traffic.present] > _ENTRY_GAP).all():
                traffic.present[index], self._waiting[index] = True, False
        return states, traffic.present.copy()
