"""Driving one episode."""

import time
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from ijp_torch.driving.driver import Driver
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


class Drive(NamedTuple):
    """A rollout, and how its planning went."""

    rollout: Rollout
    seconds: list[float]
    """Per step, to build the scene, predict and plan."""
    failures: list[str]
    """The cause of each step at which the ego braked for want of a plan."""
    initial_acceleration: float | None
    """Of the simulated vehicle; None for an ego that is put on its recording."""


@torch.inference_mode()
def drive(episode: Episode, stack: Stack, traffic: str) -> Drive:
    """Plan from the simulated state at every step. A contact does not end the episode."""
    scenario, config = episode.scenario, stack.scene_config
    count, own = len(scenario.tracks), list(scenario.tracks).index(episode.ego)
    memory = int(np.ceil(config.history * config.dt / STEP))
    times = (episode.start + STEP * np.arange(-memory, episode.steps + 1)).round(9)
    states, present = (part[:count].swapaxes(0, 1).copy() for part in scenario.table.sample(times))
    recorded, observed = states[:, own].copy(), states.copy()
    others, route = make_others(episode, traffic), route_of(scenario, episode.ego)
    vehicle = _initial_vehicle(recorded[: memory + 1], present[: memory + 1, own], scenario.tracks[episode.ego])
    names, driver = list(scenario.tracks), None
    sizes = {name: (track.length, track.width) for name, track in scenario.tracks.items()}
    kinds = {name: track.kind for name, track in scenario.tracks.items()}
    if stack.planner is not None:
        driver = Driver(
            scenario, route, predictor=stack.predictor, planner=stack.planner, scene_config=config, ego=episode.ego
        )
        for past in range(memory):
            driver.observe(times[past], _agents(names, observed[past], present[past]))
    seconds, failures, initial_acceleration = [], [], None if driver is None else vehicle.acceleration
    for now in range(memory, len(times) - 1):
        states[now + 1], present[now + 1] = others.step(states[now, own])
        observed[now + 1], present[now + 1, own] = states[now + 1], True
        if driver is None:
            states[now + 1, own] = recorded[now + 1]
            continue
        began = time.perf_counter()
        step = driver.step(times[now], _agents(names, observed[now], present[now]), sizes, kinds)
        seconds.append(time.perf_counter() - began)
        failures += [step.failure] if step.failure else []
        vehicle = vehicle.track(step.trajectory, config.dt, STEP, stack.limits)
        states[now + 1, own], observed[now + 1, own] = vehicle.state, vehicle.course_state
    table = scenario.table
    rollout = Rollout(times[memory:], states[memory:], present[memory:], table.sizes[:count], table.kinds[:count], own)
    return Drive(rollout, seconds, failures, initial_acceleration)


def _initial_vehicle(past: np.ndarray, known: np.ndarray, track: Track) -> Vehicle:
    """At the recorded state, and steering as it did over the last second."""
    past = past[known]
    distance = max(float(np.hypot(*(past[-1, :2] - past[0, :2]))), 1.0)
    slip = float(np.clip(REAR_AXLE_SHARE * track.length * wrap(past[-1, 3] - past[0, 3]) / distance, -0.2, 0.2))
    x, y, speed, heading = past[-1].tolist()
    return Vehicle(x, y, max(speed, 0.0), heading, track.length, slip=slip)


def _agents(names: list[str], states: np.ndarray, present: np.ndarray) -> dict[str, np.ndarray]:
    return {names[index]: states[index] for index in np.flatnonzero(present)}
