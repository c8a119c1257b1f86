"""Running every planner on every episode, on several processes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.closed_loop.episodes import GeneratedEpisode, RecordedEpisode
from ijp_torch.evaluation.closed_loop.simulation import Stack, drive
from ijp_torch.evaluation.planners import LOG, Entry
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
) -> list[Job]:
    """Run the jobs whose results are not yet in `folder`. Results do not depend on the number of workers."""
    for entry in entries:
        entry.build()  # a planner that cannot be built is refused before any work
    settings = [entry.digest() for entry in entries]
    jobs = [
        Job(entry, number, episode, traffic, seed, folder / f"{digest(setting, episode.identity, traffic, seed)}.npz")
        for number, episode in shard.of(list(enumerate(episodes)))
        for entry, setting in zip(entries, settings, strict=True)
    ]
    run_jobs(_run, list({job.path: job for job in jobs if store.load(job.path) is None}.values()), workers, "Driving")
    return jobs


def _run(job: Job) -> None:
    episode, (predictor, planner, scene_config) = job.episode.build(), job.entry.pair
    stack = Stack(predictor, None if job.entry.kind == LOG else job.entry.build(), scene_config, planner.config.limits)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums are then taken in one order, whatever the machine
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(job.seed)
            driven = drive(episode, stack, job.traffic)
    finally:
        torch.set_num_threads(threads)
    record = {
        "scenario": episode.scenario.name,
        "ego": episode.ego,
        "kind": episode.kind,
        **score_rollout(driven.rollout, episode.scenario, driven.initial_acceleration),
        "steps": episode.steps,
        "fallback_steps": len(driven.failures),
        "first_failure": next(iter(driven.failures), None),
        "planning_ms": 1e3 * float(np.median(driven.seconds or [0.0])),
        "tracks": list(episode.scenario.tracks),
    }
    store.save(job.path, record, driven.rollout)
