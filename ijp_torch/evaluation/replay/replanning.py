"""Giving a planner the observations of a stored episode, from its start.

A plan depends on the one before, and the vehicle has a state that is not stored. So both are run again, while
everyone's place comes from the store. As long as the vehicle arrives where the stored one did, the plans are the
original ones. Where it does not, as with other weights, it is put back.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ijp_torch.driving.driver import Driver, Step
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.evaluation.closed_loop.episodes import Episode
from ijp_torch.evaluation.closed_loop.simulation import Drive, Stack
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.planning.ledger import keeping_ledgers
from ijp_torch.suites.interaction.episode import STEPS_PER_PLAN, Frame
from ijp_torch.suites.interaction.episode import Episode as SuiteEpisode
from ijp_torch.suites.interaction.names import EpisodeId
from ijp_torch.suites.interaction.tasks import EGO, draw_setup

_SAME = 1e-3
"""A vehicle within this of the stored one has driven the same plans [m, m/s]."""


class Replanned(NamedTuple):
    """One step."""

    frame: int
    """Of the rollout."""
    step: Step
    """Its plan has a ledger, if the planner keeps one."""
    exact: bool
    """Whether this plan and all before it drove the vehicle as the stored ones did."""


def replan(
    entry: Entry,
    episode: Episode | EpisodeId,
    rollout: Rollout,
    tracks: Sequence[str],
    seed: int,
    only: int | None = None,
) -> list[Replanned]:
    """All steps; or `only` the one that was being driven at that frame.

    Args:
        tracks: The ids of the rollout's.
    """
    steps: list[Replanned] = []
    with _as_in_an_evaluation(seed), closing(_simulation(entry, episode, rollout, tracks)) as simulation:
        while (frame := simulation.frame) < len(rollout.times) - 1 and (only is None or frame <= only):
            with keeping_ledgers() if only is None or only - frame < simulation.stride else nullcontext():
                step = simulation.plan_and_drive()
            steps.append(Replanned(frame, step, simulation.exact))
    return steps if only is None else steps[-1:]


@contextmanager
def _as_in_an_evaluation(seed: int) -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode():
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def _simulation(
    entry: Entry, episode: Episode | EpisodeId, rollout: Rollout, tracks: Sequence[str]
) -> "_StoredDrive | _StoredSuiteEpisode":
    if isinstance(episode, EpisodeId):
        return _StoredSuiteEpisode(entry, episode, rollout, tracks)
    return _StoredDrive(entry, episode, rollout, tracks)


def _put_back(vehicle: Vehicle, state: np.ndarray) -> Vehicle | None:
    """The vehicle at a stored state; None if it is there already."""
    if np.abs(vehicle.state - state)[:3].max() < _SAME:
        return None
    x, y, speed, heading = state.tolist()
    return replace(vehicle, x=x, y=y, speed=speed, heading=heading)


class _StoredDrive(Drive):
    """Of recorded or generated traffic."""

    stride, frame, exact = 1, 0, True

    def __init__(self, entry: Entry, episode: Episode, rollout: Rollout, tracks: Sequence[str]) -> None:
        predictor, planner, scene_config = entry.pair
        super().__init__(episode, Stack(predictor, entry.build(), scene_config, planner.config.limits), "replay")
        self._stored, self._places = rollout, [self._names.index(name) for name in tracks]

    def plan_and_drive(self) -> Step:
        assert self.driver is not None
        step = self.driver.step(**self.observation())
        self.advance(step)
        self.frame += 1
        self._present[self._now] = False
        self._states[self._now, self._places] = self._stored.states[self.frame]
        self._present[self._now, self._places] = self._stored.present[self.frame]
        if (moved := _put_back(self._vehicle, self._stored.ego[self.frame])) is not None:
            self._vehicle, self.exact = moved, False
        return step

    def close(self) -> None:
        """It holds nothing."""


class _StoredSuiteEpisode(SuiteEpisode):
    """SUMO gives the second before the start, which is not stored."""

    stride, frame, exact = STEPS_PER_PLAN, 0, True

    def __init__(self, entry: Entry, identity: EpisodeId, rollout: Rollout, tracks: Sequence[str]) -> None:
        self._stored, self._tracks, self._pair = rollout, tracks, entry.pair
        models: dict[str, Any] = {"predictor": entry.pair.predictor, "planner": entry.build()}
        super().__init__(draw_setup(identity))
        self._driver: Driver = self.driver(**models, scene_config=entry.pair.scene_config)

    def plan_and_drive(self) -> Step:
        torch.default_generator.manual_seed(0)
        step = self._driver.step(**self.observation())
        self.follow(step.trajectory, self._pair.scene_config.dt, self._pair.planner.config.limits)
        return step

    def _record(self, frame: Frame) -> None:
        self.frame += 1
        states, present = self._stored.states[self.frame], self._stored.present[self.frame]
        stored = {self._tracks[track]: tuple(states[track].tolist()) for track in np.flatnonzero(present)}
        self.frames.append({name: stored[name] for name in (*frame, *stored) if name in stored})  # in SUMO's order
        if (moved := _put_back(self.vehicle, np.array(stored[EGO]))) is not None:
            self.vehicle, self.exact = moved, False
        if self.frame == len(self._stored.times) - 1:
            self.outcome = "time_out"  # any will do
