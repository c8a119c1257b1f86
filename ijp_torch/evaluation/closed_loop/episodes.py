"""Which drives are evaluated. The rule looks at the recording alone, never at a planner's result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.datasets.generated.suite import Split, generate
from ijp_torch.errors import InputError
from ijp_torch.evaluation.score.boxes import corners, gaps
from ijp_torch.evaluation.score.surface import surface_of
from ijp_torch.traffic.actors import Actor
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import SAME_TIME, Kind

STEP = 0.1
"""Seconds between plans."""
PAST = 1.0
"""Seconds of the ego's recording that precede an episode, as the predictor's history."""
LONGEST = 15.0
_SHORTEST_TRACK, _SHORTEST_DRIVE = 6.0, 10.0


class NoEpisodeError(InputError):
    """No vehicle of some recordings is eligible."""


@dataclass(frozen=True, eq=False)
class Episode:
    """One vehicle of one scenario, taken over by a planner for a while."""

    scenario: Scenario
    ego: str
    kind: str
    start: float
    steps: int
    actors: Sequence[Actor] | None = None
    """Of a generated scenario: its drivers, from time zero."""

    @property
    def times(self) -> np.ndarray:
        """The instants of the rollout."""
        return (self.start + STEP * np.arange(self.steps + 1)).round(9)

    def build(self) -> "Episode":
        """Itself; see `GeneratedEpisode`."""
        return self


class GeneratedEpisode(NamedTuple):
    """An episode that is generated where it is needed."""

    kind: str
    seed: int
    split: Split

    def build(self) -> Episode:
        """Generate it."""
        kind, scenario, actors = generate(*self)
        return Episode(scenario, "ego", kind, PAST, round(LONGEST / STEP), actors)


def recorded_episodes(scenarios: Sequence[Scenario], ego: str | None = None) -> tuple[list[Episode], dict[str, int]]:
    """Every eligible vehicle, and how many were excluded for each reason.

    A vehicle that `ego` names need only have a future to compare with.
    """
    episodes, excluded = [], Counter[str]()
    for scenario in scenarios:
        for name, track in scenario.tracks.items():
            if ego not in (None, name) or (track.kind != Kind.VEHICLE and (ego is None or track.kind != Kind.CYCLIST)):
                continue
            breaks = np.flatnonzero(np.diff(track.times) > 1.5 * scenario.frame_step)
            times = track.times[: breaks[0] + 1 if len(breaks) else None]
            past = PAST if times[-1] - times[0] > 2 * PAST else 0.0
            start = float(times[np.searchsorted(times, times[0] + past - SAME_TIME)])
            episode = Episode(scenario, name, "recorded", start, int(min(times[-1] - start, LONGEST) / STEP + 1e-4))
            reason = "no recorded future" if episode.steps == 0 else None
            if ego is None:
                reason = _exclusion(episode, float(times[-1] - times[0]))
            if reason is None:
                episodes.append(episode)
            else:
                excluded[reason] += 1
    if not episodes:
        where = scenarios[0].name if len(scenarios) == 1 else f"{len(scenarios)} scenarios"
        reasons = ", ".join(f"{count} {reason}" for reason, count in excluded.items())
        raise NoEpisodeError(
            f"{where}: no episode: {reasons or ('no vehicle' if ego is None else f'no recorded vehicle {ego!r}')}"
        )
    return episodes, dict(excluded)


def _exclusion(episode: Episode, duration: float) -> str | None:
    scenario = episode.scenario
    if duration < _SHORTEST_TRACK - SAME_TIME:
        return "recorded for under 6 s"
    own, track = list(scenario.tracks).index(episode.ego), scenario.tracks[episode.ego]
    if np.hypot(*(track.states[:, :2] - track.states[0, :2]).T).max() < _SHORTEST_DRIVE:
        return "moving under 10 m"
    states, present = (part[: len(scenario.tracks), 0] for part in scenario.table.sample(episode.times[:1]))
    sizes = scenario.table.sizes[: len(states)]
    if not surface_of(scenario).is_drivable(corners(states[own], sizes[own])).all():
        return "starting off the road"
    present[own] = False
    return "starting in contact" if (gaps(states[own], sizes[own], states, sizes)[present] <= 0).any() else None
