"""Driving the suite's episodes, several at a time, and storing each as it ends."""

import math
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Driver
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.interaction.figures import SIMULATOR_FAILURE, judge, judge_failure
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.parallel import run_jobs
from ijp_torch.simulators.sumo.process import SimulatorError
from ijp_torch.suites.interaction.episode import Episode
from ijp_torch.suites.interaction.names import VERSION, EpisodeId
from ijp_torch.suites.interaction.scripts import drive_by_script
from ijp_torch.suites.interaction.tasks import draw_setup

SUMO, SCRIPT = "sumo", "script"
"""Drivers that only the suite has: SUMO's own, and the scripts that show its tasks to be doable."""
_BATCHES_PER_SHARE = 4
"""A worker takes this many batches' worth of episodes at a time, so that a batch is seldom part empty."""


class Job(NamedTuple):
    """One planner on one episode."""

    entry: Entry
    number: int
    episode: EpisodeId
    path: Path

    def result(self) -> tuple[dict[str, Any], Rollout]:
        """The figures and the rollout, once the job has run."""
        found = store.load(self.path)
        if found is None:
            raise InputError(f"{self.path}: the episode's file has gone or is damaged; run the command again")
        return found

    def is_done(self) -> bool:
        """An episode whose simulator died counts in its own run, and is tried again in the next."""
        found = store.load(self.path)
        return found is not None and found[0]["outcome"] != SIMULATOR_FAILURE


def run_episodes(
    entries: Sequence[Entry],
    episodes: Sequence[EpisodeId],
    workers: int,
    batch_size: int,
    folder: Path,
    shard: Shard = ALL,
) -> list[Job]:
    """Run the jobs whose results are not yet in `folder`."""
    for entry in entries:
        if entry.kind == LOG:
            raise InputError(f"planner {LOG} replays a recording, and the suite has none; try {SUMO} or {SCRIPT}")
        if entry.kind not in (SUMO, SCRIPT):
            entry.build()  # a planner that cannot be built is refused before any work
    jobs, shares, taken = [], [], set[Path]()
    for entry in entries:
        setting = entry.digest()
        own = [
            Job(entry, number, episode, folder / f"{digest(setting, VERSION, episode)}.npz")
            for number, episode in shard.of(list(enumerate(episodes)))
        ]
        waiting = [job for job in own if job.path not in taken and not job.is_done()]
        count = min(max(math.ceil(len(waiting) / (_BATCHES_PER_SHARE * batch_size)), workers), len(waiting))
        shares += [(waiting[first::count], batch_size) for first in range(count)]
        jobs += own
        taken.update(job.path for job in own)
    run_jobs(_run_share, shares, workers, "Driving")
    return jobs


def _run_share(share: tuple[list[Job], int]) -> None:
    jobs, batch_size = share
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums are then taken in one order, whatever the machine
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode():
            if jobs[0].entry.kind in (SUMO, SCRIPT):
                for job in jobs:
                    _run_alone(job)
            else:
                _run_together(jobs, batch_size)
    finally:
        torch.set_num_threads(threads)


@dataclass
class _Drive:
    """An episode under way."""

    job: Job
    episode: Episode
    seconds: list[float] = field(default_factory=list)
    """For each plan, its share of the batch's time."""
    failures: list[str] = field(default_factory=list)

    def save(self) -> None:
        record, rollout = judge(self.job.episode, self.episode)
        _save(self.job, record, rollout, self.seconds, self.failures)


def _run_alone(job: Job) -> None:
    setup = draw_setup(job.episode)
    try:
        with closing(Episode(setup, sumo_drives=job.entry.kind == SUMO)) as episode:
            if job.entry.kind == SCRIPT:
                drive_by_script(episode)
            while episode.outcome is None:
                episode.let_sumo_drive()
        _Drive(job, episode).save()
    except SimulatorError as error:
        _save_failure(job, error)


def _run_together(jobs: Sequence[Job], batch_size: int) -> None:
    entry, waiting, running = jobs[0].entry, list(jobs[::-1]), dict[Driver, _Drive]()
    models = {"predictor": entry.pair.predictor, "planner": entry.build(), "scene_config": entry.pair.scene_config}
    plan_step, limits = entry.pair.scene_config.dt, entry.pair.planner.config.limits
    with ExitStack() as simulators:
        while waiting or running:
            if waiting and len(running) < batch_size:
                job = waiting.pop()
                setup = draw_setup(job.episode)
                try:
                    episode = simulators.enter_context(closing(Episode(setup)))
                    running[episode.driver(**models)] = _Drive(job, episode)
                except SimulatorError as error:
                    _save_failure(job, error)
                continue
            torch.default_generator.manual_seed(0)
            began = time.perf_counter()
            steps = Driver.step_batch(list(running), [drive.episode.observation() for drive in running.values()])
            seconds = (time.perf_counter() - began) / len(steps)
            for (driver, drive), step in zip(list(running.items()), steps, strict=True):
                drive.seconds.append(seconds)
                drive.failures += [step.failure] if step.failure else []
                try:
                    drive.episode.follow(step.trajectory, plan_step, limits)
                    if drive.episode.outcome is None:
                        continue
                    drive.save()
                except SimulatorError as error:
                    _save_failure(drive.job, error)
                running.pop(driver).episode.close()


def _save_failure(job: Job, error: SimulatorError) -> None:
    _save(job, *judge_failure(job.episode, str(error)), [], [])


def _save(job: Job, record: dict[str, Any], rollout: Rollout, seconds: list[float], failures: list[str]) -> None:
    planning = {
        "steps": len(seconds),
        "fallback_steps": len(failures),
        "first_failure": next(iter(failures), None),
        "planning_ms": 1e3 * float(np.median(seconds)) if seconds else None,
    }
    store.save(job.path, record | planning, rollout)
