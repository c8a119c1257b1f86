"""Running every planner on every episode, several at a time and on several processes, and storing each as it ends."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Step
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.closed_loop.drive import Drive, Stack, plan_together, reproducibly
from ijp_torch.evaluation.closed_loop.trial import SIMULATOR_FAILURE, Result, Trial
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.parallel import run_jobs
from ijp_torch.simulators.sumo.process import SimulatorError

_BATCHES_PER_SHARE = 4
"""A worker takes this many batches' worth of episodes at a time, so that a batch is seldom part empty."""


class Job(NamedTuple):
    """One planner on one episode."""

    entry: Entry
    number: int
    """The episode's place in its evaluation."""
    trial: Trial
    path: Path

    @property
    def has_planner(self) -> bool:
        """Whether it is driven by plans, and not by one of the episode's own drivers."""
        return self.entry.kind not in self.trial.own_drivers

    def result(self) -> Result:
        """The figures and the rollout, once the job has run."""
        found = store.load(self.path)
        if found is None:
            raise InputError(f"{self.path}: the episode's file has gone or is damaged; run the command again")
        return found

    def is_done(self) -> bool:
        """An episode whose simulator died counts in its own run, and is tried again in the next."""
        found = store.load(self.path)
        return found is not None and found[0].get("outcome") != SIMULATOR_FAILURE


Watch = Callable[[Job, Step], None]


def run_episodes(
    entries: Sequence[Entry],
    trials: Sequence[Trial],
    folder: Path,
    *,
    workers: int,
    batch_size: int,
    shard: Shard = ALL,
    watch: Watch | None = None,
) -> list[Job]:
    """Run the jobs whose results are not yet in `folder`. Results depend on neither workers nor batches.

    Args:
        watch: Gets each step of a planner, in the process that plans it.
    """
    for entry in entries:
        if any(entry.kind not in trial.own_drivers for trial in trials):
            entry.build()  # a planner that cannot be built is refused before any work
    jobs, shares, taken = [], [], set[Path]()
    for entry in entries:
        setting = entry.digest()
        own = [
            Job(entry, number, trial, folder / f"{digest(setting, trial.identity)}.npz")
            for number, trial in shard.of(list(enumerate(trials)))
        ]
        waiting = list({job.path: job for job in own if job.path not in taken and not job.is_done()}.values())
        size = _BATCHES_PER_SHARE * batch_size if entry.is_batchable else 1
        count = min(max(math.ceil(len(waiting) / size), workers), len(waiting))
        shares += [(waiting[first::count], batch_size, watch) for first in range(count)]
        jobs += own
        taken.update(job.path for job in own)
    run_jobs(_run_share, shares, workers, "Driving")
    return jobs


def _run_share(share: tuple[list[Job], int, Watch | None]) -> None:
    jobs, batch_size, watch = share
    if jobs[0].has_planner:
        with reproducibly(jobs[0].trial.seed):
            _run_together(jobs, batch_size, watch)
        return
    for job in jobs:
        with reproducibly(job.trial.seed):
            _run_alone(job)


def _run_alone(job: Job) -> None:
    try:
        with closing(job.trial.start(job.entry.pair.scene_config, job.entry.kind)) as episode:
            job.trial.drive(episode, job.entry.kind)
        _save(job, job.trial.judge(episode))
    except SimulatorError as error:
        _save(job, job.trial.judge_failure(str(error)))


def _run_together(jobs: Sequence[Job], batch_size: int, watch: Watch | None) -> None:
    """As one episode ends, the next takes its place in the batch."""
    stack, waiting, running = Stack.of(jobs[0].entry), list(jobs[::-1]), dict[Drive, Job]()
    with ExitStack() as simulators:
        while waiting or running:
            if waiting and len(running) < batch_size:
                job = waiting.pop()
                try:
                    episode = simulators.enter_context(closing(job.trial.start(stack.scene_config)))
                    running[Drive(episode, stack, job.trial.sensor())] = job
                except SimulatorError as error:
                    _save(job, job.trial.judge_failure(str(error)))
                continue
            for (drive, job), step in zip(list(running.items()), plan_together(list(running)), strict=True):
                if watch is not None:
                    watch(job, step)
                try:
                    drive.follow(step)
                    if drive.episode.outcome is None:
                        continue
                    _save(job, job.trial.judge(drive.episode), drive.seconds, drive.failures)
                except SimulatorError as error:
                    _save(job, job.trial.judge_failure(str(error)))
                del running[drive]
                drive.episode.close()


def _save(job: Job, result: Result, seconds: Sequence[float] = (), failures: Sequence[str] = ()) -> None:
    record, rollout = result
    planning = {
        "steps": len(seconds),
        "fallback_steps": len(failures),
        "first_failure": next(iter(failures), None),
        "planning_ms": 1e3 * float(np.median(seconds)) if seconds else None,
    }
    store.save(job.path, record | {key: value for key, value in planning.items() if key not in record}, rollout)
