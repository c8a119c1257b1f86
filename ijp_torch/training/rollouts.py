"""Closed-loop training: windows of the states that the pair itself reaches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from ijp_torch.core.checks import require_non_negative, require_positive, require_share
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.cache import thinned_listing
from ijp_torch.datasets.samples import Sample
from ijp_torch.datasets.sources import is_generated, list_source, names_a_suite
from ijp_torch.evaluation.closed_loop.excerpts import GeneratedExcerpt, RecordedExcerpt, recorded_excerpts
from ijp_torch.evaluation.closed_loop.runner import run_episodes
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.suites.episode import EGO, STEP
from ijp_torch.suites.registry import find_suite
from ijp_torch.world.route import Route, route_of
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track
from ijp_torch.world.windows import SceneConfig, make_scene, recorded_future

_STRIDE, _LEAST_FUTURE = 0.6, 1.0
"""Windows are the first apart, and end with the second still recorded [s]."""
_BATCH = 32
_Driven = tuple[Scenario, Route | None]
"""A drive as a recording, and its ego's route if the recording does not hold that."""


@dataclass(frozen=True)
class Rollouts:
    """Every so often the pair drives some `train` episodes, and a share of the next batches is cut from those."""

    episodes: int = 0
    """For each device, each time. With 0 there is no closed-loop training."""
    source: str | None = None
    """`SUITE[:TASK]`, `generated[:KIND]`, a file or a folder. By default the training data."""
    every: int = 100
    """Batches between two times."""
    share: float = 0.25

    def __post_init__(self) -> None:
        require_non_negative(self, "episodes")
        require_positive(self, "every")
        require_share(self, "share")


def reached_windows(entry: Entry, source: str, episodes: int, seed: int) -> list[Sample]:
    """Drive, and cut windows. The others' futures are what they did around this ego.

    The ego's own future is left out, since it is nothing to imitate. So the losses that act on these windows are
    the hindsight and safety losses, and that on the others' prediction.
    """
    drive = _drive_the_suite if names_a_suite(source) else _drive_scenarios
    with TemporaryDirectory(prefix="ijp-rollouts-") as folder:
        driven = list(drive(entry, source, episodes, seed, Path(folder)))
    return [window for scenario, route in driven for window in _windows(scenario, route, entry.pair.scene_config)]


def _drive_the_suite(entry: Entry, source: str, count: int, seed: int, folder: Path) -> Iterator[_Driven]:
    suite, selection = find_suite(source)
    if not suite.can_be_trained_on:
        raise InputError(f"{source}: this suite is for evaluation only")
    trials = trials_of(suite, suite.episodes(selection, count, seed, "train"), read_sensing(suite.sensing))
    for job in run_episodes([entry], trials, folder, workers=1, batch_size=_BATCH):
        record, rollout = job.result()
        if tracks := _tracks(record["tracks"], rollout):  # there are none if the simulator died
            place = job.trial.place()
            yield (
                Scenario(record["scenario"], STEP, tracks, place.lanes, ego=EGO, routes={EGO: tuple(place.route)}),
                None,
            )


def _drive_scenarios(entry: Entry, source: str, count: int, seed: int, folder: Path) -> Iterator[_Driven]:
    random, excerpts = np.random.default_rng(seed), list[RecordedExcerpt | GeneratedExcerpt]()
    if is_generated(source):
        recordings = list_source(source, "train", count, seed).recordings
        excerpts += [GeneratedExcerpt(*recording.arguments) for recording in recordings]
    else:
        eligible, _ = recorded_excerpts(thinned_listing(list_source(source, "train", count, seed), count, seed))
        excerpts += [eligible[index] for index in random.permutation(len(eligible))[:count]]
    traffic = "reactive" if is_generated(source) else "replay"
    trials = [ScenarioTrial(excerpt, traffic, seed) for excerpt in excerpts]
    for trial, job in zip(trials, run_episodes([entry], trials, folder, workers=1, batch_size=_BATCH), strict=True):
        (record, rollout), excerpt = job.result(), trial.excerpt.build()
        tracks = _tracks(record["tracks"], rollout)
        driven = replace(excerpt.scenario, frame_step=STEP, tracks=tracks, problems={}, ego=excerpt.ego)
        yield driven, route_of(excerpt.scenario, excerpt.ego)


def _tracks(names: list[str], rollout: Rollout) -> dict[str, Track]:
    return {
        name: Track(Kind(kind), length, width, rollout.times[seen], states[seen])
        for name, kind, (length, width), seen, states in zip(
            names,
            rollout.kinds.tolist(),
            rollout.sizes.tolist(),
            rollout.present.T,
            rollout.states.swapaxes(0, 1),
            strict=True,
        )
        if seen.any()
    }


def _windows(scenario: Scenario, route: Route | None, config: SceneConfig) -> Iterator[Sample]:
    times = scenario.track(str(scenario.ego)).times
    for time in np.arange(times[0] + (config.history - 1) * config.dt, times[-1] - _LEAST_FUTURE, _STRIDE):
        scene = make_scene(scenario, scenario.ego, round(float(time), 6), config, route=route)
        future = recorded_future(scenario, scene)
        yield scene, future.replace(valid=future.valid & (torch.arange(future.valid.shape[1]) > 0)[:, None])
