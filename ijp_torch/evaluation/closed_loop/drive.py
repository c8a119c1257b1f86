"""A planner at the wheel of an episode."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import nn

from ijp_torch.driving.driver import Driver, Step, inform
from ijp_torch.evaluation.closed_loop.informant import Informant
from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.evaluation.planners import TOLD, Entry
from ijp_torch.planning.config import Limits, PlannerConfig
from ijp_torch.planning.pair import Planner
from ijp_torch.suites.episode import Episode
from ijp_torch.world.windows import SceneConfig


class Stack(NamedTuple):
    """The software that drives the ego."""

    predictor: nn.Module
    planner: Planner
    scene_config: SceneConfig
    limits: Limits
    told: PlannerConfig | None = None
    """The planner's settings, if it is told what the others hide."""

    @classmethod
    def of(cls, entry: Entry) -> "Stack":
        """With a new planner."""
        predictor, planner, scene_config = entry.pair
        told = planner.config if entry.kind == TOLD else None
        return cls(predictor, entry.build(), scene_config, planner.config.limits, told)


class Drive:
    """Passes observations from an episode through a sensor to a `Driver`, and plans back."""

    def __init__(self, episode: Episode, stack: Stack, sensor: Sensor) -> None:
        self.episode, self._stack, self._sensor = episode, stack, sensor
        self.driver = episode.driver(predictor=stack.predictor, planner=stack.planner, scene_config=stack.scene_config)
        self.driver.reset()
        if stack.told is not None:
            inform(self.driver, Informant(episode, stack.told))
        for frame in range(len(episode.frames) - 1):
            self.driver.observe(**sensor.observation(episode, frame))
        self.seconds = list[float]()
        """For each plan, its share of the time to build the batch's scenes, predict and plan."""
        self.failures = list[str]()
        """The cause of each step at which the ego braked for want of a plan."""

    def observation(self) -> dict[str, Any]:
        """The arguments of `Driver.step`."""
        return self._sensor.observation(self.episode)

    def follow(self, step: Step) -> None:
        """Until the next plan is due."""
        self.failures += [step.failure] if step.failure else []
        self.episode.follow(step.trajectory, self._stack.scene_config.dt, self._stack.limits)


def plan_together(drives: Sequence[Drive]) -> list[Step]:
    """The next step of each. Those of one `Stack` are planned as one batch."""
    observations = [drive.observation() for drive in drives]
    began = time.perf_counter()
    steps = Driver.step_batch([drive.driver for drive in drives], observations)
    seconds = (time.perf_counter() - began) / len(steps)
    for drive in drives:
        drive.seconds.append(seconds)
    return steps


@contextmanager
def reproducibly(seed: int) -> Iterator[None]:
    """Without gradients, with seeded random numbers, and on one thread, so that sums are taken in one order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode():
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
