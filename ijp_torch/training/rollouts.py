"""Closed-loop training: windows of the states that the pair itself reaches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from ijp_torch.core.checks import require_non_negative, require_positive, require_share
from ijp_torch.datasets.cache import thinned_listing
from ijp_torch.datasets.samples import Sample
from ijp_torch.datasets.sources import is_generated, list_source, names_the_suite
from ijp_torch.evaluation.closed_loop import runner as on_scenarios
from ijp_torch.evaluation.closed_loop.episodes import STEP, GeneratedEpisode, RecordedEpisode, recorded_episodes
from ijp_torch.evaluation.interaction import runner as in_the_suite
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.suites.interaction.names import list_episodes
from ijp_torch.suites.interaction.tasks import EGO, draw_setup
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
    """`interaction[:TASK]`, `generated[:KIND]`, a file or a folder. By default the training data."""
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
    drive = _drive_the_suite if names_the_suite(source) else _drive_scenarios
    with TemporaryDirectory(prefix="ijp-rollouts-") as folder:
        driven = list(drive(entry, source, episodes, seed, Path(folder)))
    return [window for scenario, route in driven for window in _windows(scenario, route, entry.pair.scene_config)]


def _drive_the_suite(entry: Entry, source: str, count: int, seed: int, folder: Path) -> Iterator[_Driven]:
    for job in in_the_suite.run_episodes([entry], list_episodes(source, count, seed, "train"), 1, _BATCH, folder):
        (record, rollout), setup = job.result(), draw_setup(job.episode)
        tracks = _tracks(record["tracks"], rollout)
        driven = Scenario(
            job.episode.name, rollout.step or STEP, tracks, setup.road.lanes, ego=EGO, routes={EGO: tuple(setup.route)}
        )
        yield driven, None


def _drive_scenarios(entry: Entry, source: str, count: int, seed: int, folder: Path) -> Iterator[_Driven]:
    random, episodes = np.random.default_rng(seed), list[RecordedEpisode | GeneratedEpisode]()
    if is_generated(source):
        recordings = list_source(source, "train", count, seed).recordings
        episodes += [GeneratedEpisode(*recording.arguments) for recording in recordings]
    else:
        eligible, _ = recorded_episodes(thinned_listing(list_source(source, "train", count, seed), count, seed))
        episodes += [eligible[index] for index in random.permutation(len(eligible))[:count]]
    traffic = "reactive" if is_generated(source) else "replay"
    for job in on_scenarios.run_episodes([entry], episodes, traffic, seed, 1, folder, batch_size=_BATCH):
        (record, rollout), episode = job.result(), job.episode.build()
        tracks = _tracks(record["tracks"], rollout)
        driven = replace(episode.scenario, frame_step=STEP, tracks=tracks, problems={}, ego=episode.ego)
        yield driven, route_of(episode.scenario, episode.ego)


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
