"""Which drives are evaluated. The rule looks at the recording alone, never at a planner's result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.generated.suite import Split, generate
from ijp_torch.datasets.recording import Recording
from ijp_torch.datasets.sources import Listing
from ijp_torch.evaluation.closed_loop.reference_driver import with_reference_driver
from ijp_torch.evaluation.score.boxes import corners, gaps
from ijp_torch.evaluation.score.surface import surface_of
from ijp_torch.suites.episode import STEP
from ijp_torch.traffic.actors import Actor
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import SAME_TIME, Kind

PAST = 1.0
"""Seconds of the ego's recording that precede an episode, as the predictor's history."""
LONGEST = 15.0
"""An episode ends after this long [s]."""
OWN = "own"
"""As `ego`, it names each scenario's own."""
_SHORTEST_TRACK, _SHORTEST_DRIVE = 6.0, 10.0
"""A vehicle is eligible if it is recorded for this long [s], and moves this far [m]."""


class NoEpisodeError(InputError):
    """No vehicle of some recordings is eligible."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What an episode is cut from: one vehicle of one scenario, for the while in which a planner takes it over."""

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


class GeneratedExcerpt(NamedTuple):
    """One that is generated where it is needed."""

    kind: str
    seed: int
    split: Split

    @property
    def ego(self) -> str:
        """The track that is driven."""
        return "ego"

    @property
    def identity(self) -> tuple:
        """What its stored results are found by."""
        return tuple(self)

    def build(self) -> Excerpt:
        """Generate it."""
        kind, scenario, actors = generate(*self)
        return Excerpt(scenario, self.ego, kind, PAST, round(LONGEST / STEP), actors)


class RecordedExcerpt(NamedTuple):
    """One whose file is read where it is needed."""

    recording: Recording
    ego: str
    content: str
    """A hash of the scenario."""

    @property
    def identity(self) -> tuple:
        """What its stored results are found by."""
        return self.content, self.ego

    def build(self) -> Excerpt:
        """Read it."""
        return excerpt_of(_read(self.recording, self.content), self.ego)


@lru_cache(maxsize=4)
def _read(recording: Recording, content: str) -> Scenario:
    return recording.read()


def recorded_excerpts(listing: Listing, ego: str | None = None) -> tuple[list[RecordedExcerpt], dict[str, int]]:
    """The episodes of all scenarios of a source, and how many vehicles were excluded for each reason."""
    episodes, excluded = [], Counter[str]()
    for recording, scenario in listing.read():
        verdicts = judge_vehicles(scenario, ego)
        content = digest(scenario)
        episodes += [RecordedExcerpt(recording, name, content) for name, reason in verdicts.items() if reason is None]
        excluded.update(reason for reason in verdicts.values() if reason is not None)
    if not episodes:
        reasons = ", ".join(f"{count} {reason}" for reason, count in excluded.items())
        raise NoEpisodeError(
            f"{listing.source}: no episode: {reasons or ('no vehicle' if ego is None else f'no vehicle {ego!r}')}"
        )
    return episodes, dict(excluded)


def judge_vehicles(scenario: Scenario, ego: str | None = None) -> dict[str, str | None]:
    """For each vehicle, why it is excluded; None if it is eligible.

    A scenario without an eligible one is driven from its planning problems. A vehicle or problem that `ego` names
    need only have a future to compare with, and `OWN` names the scenario's own.
    """
    own = ego == OWN and ego not in scenario.tracks
    if own and (ego := scenario.ego) is None:
        return {}
    if ego is not None and ego in scenario.problems:
        return {ego: _bad_start(excerpt_of(scenario, ego)) if own else None}
    kinds = (Kind.VEHICLE,) if ego is None else (Kind.VEHICLE, Kind.CYCLIST)
    names = [name for name, track in scenario.tracks.items() if ego in (None, name) and track.kind in kinds]
    if scenario.future_withheld:
        return dict.fromkeys(names, "with a future that is withheld, as in a test split")
    if ego is not None:
        return {name: None if excerpt_of(scenario, name).steps else "with no recorded future" for name in names}
    verdicts = {name: _exclusion(excerpt_of(scenario, name)) for name in names}
    if None not in verdicts.values():
        verdicts |= {name: _bad_start(excerpt_of(scenario, name)) for name in scenario.problems}
    return verdicts


def excerpt_of(scenario: Scenario, ego: str) -> Excerpt:
    """The episode of a track, up to its first gap; or that of a planning problem."""
    if ego in scenario.problems:
        scenario = with_reference_driver(scenario, ego, STEP, LONGEST)
        times = scenario.tracks[ego].times
        return Excerpt(scenario, ego, "planning problem", float(times[0]), len(times) - 1)
    times = _unbroken_times(scenario, ego)
    past = PAST if times[-1] - times[0] > 2 * PAST else 0.0
    start = float(times[np.searchsorted(times, times[0] + past - SAME_TIME)])
    return Excerpt(scenario, ego, "recorded", start, int(min(times[-1] - start, LONGEST) / STEP + 1e-4))


def _unbroken_times(scenario: Scenario, name: str) -> np.ndarray:
    times = scenario.tracks[name].times
    breaks = np.flatnonzero(np.diff(times) > 1.5 * scenario.frame_step)
    return times[: breaks[0] + 1 if len(breaks) else None]


def _exclusion(excerpt: Excerpt) -> str | None:
    scenario = excerpt.scenario
    if np.ptp(_unbroken_times(scenario, excerpt.ego)) < _SHORTEST_TRACK - SAME_TIME:
        return "recorded for under 6 s"
    track = scenario.tracks[excerpt.ego]
    if np.hypot(*(track.states[:, :2] - track.states[0, :2]).T).max() < _SHORTEST_DRIVE:
        return "moving under 10 m"
    return _bad_start(excerpt)


def _bad_start(excerpt: Excerpt) -> str | None:
    scenario = excerpt.scenario
    own = list(scenario.tracks).index(excerpt.ego)
    states, present = (part[: len(scenario.tracks), 0] for part in scenario.table.sample(excerpt.times[:1]))
    sizes = scenario.table.sizes[: len(states)]
    if not surface_of(scenario).is_drivable(corners(states[own], sizes[own])).all():
        return "starting off the road"
    present[own] = False
    return "starting in contact" if (gaps(states[own], sizes[own], states, sizes)[present] <= 0).any() else None
