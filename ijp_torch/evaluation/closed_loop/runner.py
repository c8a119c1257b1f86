"""Running every planner on every episode, on several processes."""

import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ijp_torch.errors import InputError
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.closed_loop.episodes import Episode, GeneratedEpisode
from ijp_torch.evaluation.closed_loop.simulation import Stack, drive
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.progress import with_progress


class Job(NamedTuple):
    """One planner on one episode."""

    entry: Entry
    number: int
    episode: Episode | GeneratedEpisode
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
    episodes: Sequence[Episode | GeneratedEpisode],
    traffic: str,
    seed: int,
    workers: int,
    folder: Path,
) -> list[Job]:
    """Run the jobs whose results are not yet in `folder`. Results do not depend on the number of workers."""
    of_scenario, jobs = cache(store.digest), []
    for entry in entries:
        entry.build()  # a planner that cannot be built is refused before any work
        setting = _entry_digest(entry)
        for number, episode in enumerate(episodes):
            identity = (
                episode if isinstance(episode, GeneratedEpisode) else (of_scenario(episode.scenario), episode.ego)
            )
            path = folder / f"{store.digest(setting, identity, traffic, seed)}.npz"
            jobs.append(Job(entry, number, episode, traffic, seed, path))
    waiting = list({job.path: job for job in jobs if store.load(job.path) is None}.values())
    finished = _in_pool(waiting, workers) if min(workers, len(waiting)) > 1 else map(_run, waiting)
    for _ in with_progress(finished, "Driving", len(waiting)):
        pass
    return jobs


def _entry_digest(entry: Entry) -> str:
    predictor, planner, scene_config = entry.pair
    weights = [
        tensor.cpu().double().numpy() for module in (predictor, planner) for tensor in module.state_dict().values()
    ]
    modules = (type(predictor).__module__, entry.kind.replace(":", ".").rpartition(".")[0])
    files = [Path(file) for name in modules if (file := getattr(sys.modules.get(name), "__file__", None))]
    code = store.source_digest(files)
    return store.digest(code, entry.kind, weights, getattr(predictor, "init_args", None), planner.config, scene_config)


def _run(job: Job) -> None:
    episode, (predictor, planner, scene_config) = job.episode.build(), job.entry.pair
    stack = Stack(
        predictor.eval(), None if job.entry.kind == LOG else job.entry.build(), scene_config, planner.config.limits
    )
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums are then taken in one order, whatever the machine
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(job.seed)
            driven = drive(episode, stack, job.traffic)
    finally:
        torch.set_num_threads(threads)
    record = {
        "scenario": episode.scenario.name,
        "ego": episode.ego,
        "kind": episode.kind,
        **score_rollout(driven.rollout, episode.scenario),
        "steps": episode.steps,
        "fallback_steps": len(driven.failures),
        "first_failure": next(iter(driven.failures), None),
        "planning_ms": 1e3 * float(np.median(driven.seconds or [0.0])),
        "tracks": list(episode.scenario.tracks),
    }
    store.save(job.path, record, driven.rollout)


def _in_pool(jobs: Sequence[Job], workers: int) -> Iterator[None]:
    pool = ProcessPoolExecutor(min(workers, len(jobs)), multiprocessing.get_context("spawn"), _follow_parent)
    try:
        for future in as_completed([pool.submit(_run, _ByValue(job)) for job in jobs]):  # type: ignore[arg-type]
            yield future.result()
    except BrokenProcessPool as error:
        raise InputError(
            "a worker was killed; run the command again to resume, perhaps with fewer --workers"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


class _ByValue(NamedTuple):
    """Arrives as a copy of the job. Torch would send each tensor as shared memory, with a file handle for each."""

    job: Job

    def __reduce__(self) -> tuple:
        return pickle.loads, (pickle.dumps(self.job),)


def _follow_parent() -> None:
    """End this worker when its parent is killed, rather than wait for jobs for ever."""

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
