"""Closed-loop training: windows of the states that the pair itself reaches."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from ijp_torch.core.checks import require_non_negative, require_positive, require_share
from ijp_torch.datasets.cache import thinned_listing
from ijp_torch.datasets.samples import Sample, collate_samples
from ijp_torch.datasets.sources import is_generated, list_source, names_a_suite
from ijp_torch.driving.driver import Step
from ijp_torch.evaluation.closed_loop.excerpts import GeneratedExcerpt, RecordedExcerpt, recorded_excerpts
from ijp_torch.evaluation.closed_loop.runner import Job, run_episodes
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.sensor import true_id
from ijp_torch.evaluation.closed_loop.trial import Trial
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.suites.episode import STEP
from ijp_torch.suites.registry import find_suite
from ijp_torch.training.teacher import teacher_plan, window_regrets
from ijp_torch.world.fixed_sizes import without_padding
from ijp_torch.world.scene import Driven, Scene
from ijp_torch.world.tracks import SAME_TIME, Kind, Track, TrackTable

_STRIDE, _LEAST_FUTURE = 0.6, 1.0
"""Windows are the first apart, and end with the second still recorded [s]."""
_BATCH = 32


@dataclass(frozen=True)
class Rollouts:
    """Every so often the pair drives some `train` episodes, and a share of the next batches is cut from those."""

    episodes: int = 0
    """For each device, each time. With 0 there is no closed-loop training."""
    source: str | list[str] | None = None
    """`SUITE[:TASK]`, `generated[:KIND]`, a file or a folder; or several, which share the episodes equally. By default
    the training data."""
    every: int = 100
    """Batches between two times."""
    share: float = 0.25
    kept: int = 8
    """The drives of so many times are drawn from."""
    favoured_share: float = 0.5
    """Of those draws, this share comes from the quarter of the windows in which the pair had the most regret."""

    def __post_init__(self) -> None:
        require_non_negative(self, "episodes")
        require_positive(self, "every", "kept")
        require_share(self, "share", "favoured_share")


def reached_windows(
    entry: Entry, source: str | Sequence[str], episodes: int, seed: int, steps: int | None = None
) -> list[Sample]:
    """`windows_of_drives`, for so many `train` episodes in all."""
    sources = [source] if isinstance(source, str) else source
    counts = Counter(islice(cycle(sources), episodes))
    return windows_of_drives(entry, [trial for own in counts for trial in _trials(own, counts[own], seed)], steps)


def windows_of_drives(entry: Entry, trials: Sequence[Trial], steps: int | None = None) -> list[Sample]:
    """Drive, and keep some of the scenes that were planned, with their sensing's faults.

    Their futures are the truth, as late as the sensor reports it. They then continue their pasts, as in a recording.
    Otherwise a predictor would learn that whoever is tracked with noise is about to jump ahead.

    Args:
        steps: Of each future, if that is to outlast the plan.
    """
    planned = defaultdict[int, list[Scene]](list)

    def keep(job: Job, step: Step) -> None:
        scenes = planned[job.number]
        if not scenes or step.scene.frames[0].time - scenes[-1].frames[0].time > _STRIDE - SAME_TIME:
            scenes.append(step.scene)

    with TemporaryDirectory(prefix="ijp-rollouts-") as folder:
        jobs = run_episodes([entry], trials, Path(folder), workers=1, batch_size=_BATCH, watch=keep)
        return [window for job in jobs for window in _with_futures(planned[job.number], job, steps)]


@torch.no_grad()
def regrets_of(entry: Entry, windows: Sequence[Sample]) -> list[float]:
    """How much better a teacher who knows the future plans each window than this pair."""
    predictor, planner, _ = entry.pair
    regrets = []
    for start in range(0, len(windows), _BATCH):
        scene, future = collate_samples(windows[start : start + _BATCH])
        prediction = predictor(scene)
        teacher = teacher_plan(scene, future, prediction, planner.config)
        regrets += window_regrets(scene, future, planner(scene, prediction), teacher).tolist()
    return regrets


def _trials(source: str, count: int, seed: int) -> Sequence[Trial]:
    if names_a_suite(source):
        suite, selection = find_suite(source)
        return trials_of(suite, suite.episodes(selection, count, seed, "train"), read_sensing(suite.sensing))
    random, excerpts = np.random.default_rng(seed), list[RecordedExcerpt | GeneratedExcerpt]()
    if is_generated(source):
        recordings = list_source(source, "train", count, seed).recordings
        excerpts += [GeneratedExcerpt(*recording.arguments) for recording in recordings]
    else:
        eligible, _ = recorded_excerpts(thinned_listing(list_source(source, "train", count, seed), count, seed))
        excerpts += [eligible[index] for index in random.permutation(len(eligible))[:count]]
    return [ScenarioTrial(excerpt, "reactive" if is_generated(source) else "replay", seed) for excerpt in excerpts]


def _with_futures(scenes: Sequence[Scene], job: Job, steps: int | None) -> Iterator[Sample]:
    (record, rollout), latency = job.result(), job.trial.sensor().latency
    if not (tracks := _tracks(record["tracks"], rollout)):  # there are none if the simulator died
        return
    table, rows = TrackTable(list(tracks.values()), STEP), {name: row for row, name in enumerate(tracks)}
    for scene in scenes:
        (frame,) = scene.frames
        if frame.time > rollout.times[-1] - _LEAST_FUTURE:
            break
        agents = np.array([rows.get(true_id(name, rows), -1) for name in frame.agent_ids])
        times = frame.time + scene.dt * np.arange(1, (steps or scene.horizon) + 1)
        states, valid = table.sample(times - latency)
        states[agents[0]], valid[agents[0]] = (own[agents[0]] for own in table.sample(times))
        valid = valid[agents] & (agents >= 0)[:, None]
        local = torch.from_numpy(frame.to_local(states[agents]) * valid[..., None]).to(scene.history.dtype)
        scene = without_padding(scene).map(torch.Tensor.clone)  # no longer of inference mode
        named = scene.replace(frames=(frame._replace(scenario=record["scenario"]),))
        yield named, Driven(local[None], torch.from_numpy(valid)[None])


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
