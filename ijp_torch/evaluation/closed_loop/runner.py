"""Running every planner on every episode, on several processes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.closed_loop.episodes import GeneratedEpisode, RecordedEpisode
from ijp_torch.evaluation.closed_loop.simulation import Drive, Stack, drive_together
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.evaluation.score.events import scored_events
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.parallel import run_jobs


class Job(NamedTuple):
    """One planner on one episode."""

    entry: Entry
    number: int
    episode: RecordedEpisode | GeneratedEpisode
    traffic: str
    seed: int
    path: Path

    def result(self) -> tuple[dict[str, Any], Rollout]:
        """The figures and the rollout, once the job has run."""
        found = store.load(self.path)
        if found is None:
            raise InputError(f"{self.path}: the episode's file has gone or is damaged; run the command again")
        return found


def run_episodes(
    entries: Sequence[Entry],
    episodes: Sequence[RecordedEpisode | GeneratedEpisode],
    traffic: str,
    seed: int,
    workers: int,
    folder: Path,
    shard: Shard = ALL,
    batch_size: int = 1,
) -> list[Job]:
    """Run the jobs whose results are not yet in `folder`. Results depend on neither workers nor batches."""
    for entry in entries:
        entry.build()  # a planner that cannot be built is refused before any work
    settings = [entry.digest() for entry in entries]
    jobs = [
        Job(entry, number, episode, traffic, seed, folder / f"{digest(setting, episode.identity, traffic, seed)}.npz")
        for number, episode in shard.of(list(enumerate(episodes)))
        for entry, setting in zip(entries, settings, strict=True)
    ]
    waiting = list({job.path: job for job in jobs if store.load(job.path) is None}.values())
    batches = []
    for entry in entries:
        own = [job for job in waiting if job.entry is entry]
        size = min(batch_size, math.ceil(len(own) / workers)) if own and entry.is_batchable else 1
        batches += [own[first : first + size] for first in range(0, len(own), size)]
    run_jobs(_run, batches, workers, "Driving")
    return jobs


def _run(jobs: list[Job]) -> None:
    entry, traffic, seed = jobs[0].entry, jobs[0].traffic, jobs[0].seed
    episodes, (predictor, planner, scene_config) = [job.episode.build() for job in jobs], entry.pair
    stack = Stack(predictor, None if entry.kind == LOG else entry.build(), scene_config, planner.config.limits)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums are then taken in one order, whatever the machine
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            drives = [Drive(episode, stack, traffic) for episode in episodes]
            drive_together(drives)
    finally:
        torch.set_num_threads(threads)
    for job, driven in zip(jobs, drives, strict=True):
        _save(job, driven)


def _save(job: Job, driven: Drive) -> None:
    episode, rollout = driven.episode, driven.rollout
    terms = score_rollout(rollout, episode.scenario, driven.initial_acceleration)
    record = {
        "scenario": episode.scenario.name,
        "ego": episode.ego,
        "kind": episode.kind,
        **terms,
        "events": scored_events(rollout, episode.scenario, terms, driven.initial_acceleration),
        "steps": episode.steps,
        "fallback_steps": len(driven.failures),
        "first_failure": next(iter(driven.failures), None),
        "planning_ms": 1e3 * float(np.median(driven.seconds or [0.0])),
        "tracks": list(episode.scenario.tracks),
    }
    store.save(job.path, record, rollout)
