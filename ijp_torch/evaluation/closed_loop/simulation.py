"""Driving episodes of recorded or generated traffic."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from ijp_torch.driving.driver import Driver, Step
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.evaluation.closed_loop.episodes import STEP, Episode
from ijp_torch.evaluation.closed_loop.others import make_others
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.planning.config import Limits
from ijp_torch.planning.pair import Planner
from ijp_torch.world.polyline import wrap
from ijp_torch.world.route import route_of
from ijp_torch.world.tracks import REAR_AXLE_SHARE, Track
from ijp_torch.world.windows import SceneConfig


class Stack(NamedTuple):
    """The software that drives the ego."""

    predictor: nn.Module
    planner: Planner | None
    """None puts the ego exactly on its recording."""
    scene_config: SceneConfig
    limits: Limits


class Drive:
    """An episode under way. It is planned from the simulated state at every step, and a contact does not end it."""

    def __init__(self, episode: Episode, stack: Stack, traffic: str) -> None:
        scenario, config = episode.scenario, stack.scene_config
        self.episode, self._stack, self._others = episode, stack, make_others(episode, traffic)
        self._names, self._own = list(scenario.tracks), list(scenario.tracks).index(episode.ego)
        self._now = self._first = first = int(np.ceil(config.history * config.dt / STEP))
        self._times = (episode.start + STEP * np.arange(-first, episode.steps + 1)).round(9)
        self._states, self._present = (
            part[: len(self._names)].swapaxes(0, 1).copy() for part in scenario.table.sample(self._times)
        )
        past, known = self._states[: first + 1, self._own], self._present[: first + 1, self._own]
        self._vehicle = _initial_vehicle(past, known, scenario.tracks[episode.ego])
        self._bodies = {
            "sizes": {name: (track.length, track.width) for name, track in scenario.tracks.items()},
            "kinds": {name: track.kind for name, track in scenario.tracks.items()},
        }
        self.seconds = list[float]()
        """Per step, its share of the time to build the scenes, predict and plan."""
        self.failures = list[str]()
        """The cause of each step at which the ego braked for want of a plan."""
        self.initial_acceleration = None if stack.planner is None else self._vehicle.acceleration
        """Of the simulated vehicle; None for an ego that is put on its recording."""
        self.driver = None if stack.planner is None else self._make_driver()

    @property
    def has_ended(self) -> bool:
        """Whether every step is done."""
        return self._now == len(self._times) - 1

    @property
    def rollout(self) -> Rollout:
        """What happened, once it has ended."""
        table, count, since = self.episode.scenario.table, len(self._names), slice(self._first, None)
        sizes, kinds = table.sizes[:count], table.kinds[:count]
        return Rollout(self._times[since], self._states[since], self._present[since], sizes, kinds, self._own)

    def observation(self) -> dict[str, Any]:
        """The arguments of `Driver.step`."""
        agents = self._agents(self._now)
        if self._now > self._first:
            agents[self.episode.ego] = self._vehicle.course_state
        return {"time": self._times[self._now], "agents": agents, **self._bodies}

    def advance(self, step: Step | None) -> None:
        """Move everyone by one step. Without a plan the ego is put on its recording."""
        now, own = self._now + 1, self._own
        ego = self._states[now, own].copy()
        if step is not None:
            self.failures += [step.failure] if step.failure else []
            self._vehicle = self._vehicle.track(step.trajectory, self._stack.scene_config.dt, STEP, self._stack.limits)
            ego = self._vehicle.state
        self._states[now], self._present[now] = self._others.step(self._states[now - 1, own])
        self._states[now, own], self._present[now, own], self._now = ego, True, now

    def _make_driver(self) -> Driver:
        (predictor, planner, config, _), scenario, ego = self._stack, self.episode.scenario, self.episode.ego
        route = route_of(scenario, ego)
        driver = Driver(scenario, route, predictor=predictor, planner=planner, scene_config=config, ego=ego)
        for past in range(self._first):
            driver.observe(self._times[past], self._agents(past))
        return driver

    def _agents(self, frame: int) -> dict[str, np.ndarray]:
        return {self._names[index]: self._states[frame, index] for index in np.flatnonzero(self._present[frame])}


@torch.inference_mode()
def drive_together(drives: Sequence[Drive]) -> None:
    """Drive episodes of one `Stack` to their ends. Each step's scenes are planned as one batch."""
    while running := [drive for drive in drives if not drive.has_ended]:
        drivers = [drive.driver for drive in running if drive.driver is not None]
        if not drivers:
            for drive in running:
                drive.advance(None)
            continue
        began = time.perf_counter()
        steps = Driver.step_batch(drivers, [drive.observation() for drive in running])
        seconds = (time.perf_counter() - began) / len(steps)
        for drive, step in zip(running, steps, strict=True):
            drive.seconds.append(seconds)
            drive.advance(step)


def drive(episode: Episode, stack: Stack, traffic: str) -> Drive:
    """Drive one episode to its end."""
    alone = Drive(episode, stack, traffic)
    drive_together([alone])
    return alone


def _initial_vehicle(past: np.ndarray, known: np.ndarray, track: Track) -> Vehicle:
    """At the recorded state, and steering as it did over the last second."""
    past = past[known]
    distance = max(float(np.hypot(*(past[-1, :2] - past[0, :2]))), 1.0)
    slip = float(np.clip(REAR_AXLE_SHARE * track.length * wrap(past[-1, 3] - past[0, 3]) / distance, -0.2, 0.2))
    x, y, speed, heading = past[-1].tolist()
    return Vehicle(x, y, max(speed, 0.0), heading, track.length, slip=slip)
