"""An episode of recorded or generated traffic."""

from typing import Any

import numpy as np
from scipy.stats import theilslopes

from ijp_torch.driving.driver import Driver
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.evaluation.closed_loop.excerpts import Excerpt
from ijp_torch.evaluation.closed_loop.others import make_others
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import STEP, Body, Frame, as_arrays, frames_since_start
from ijp_torch.world.polyline import wrap
from ijp_torch.world.route import route_of
from ijp_torch.world.tracks import REAR_AXLE_SHARE, Track
from ijp_torch.world.windows import SceneConfig

_SHORTEST_ARC = 0.3
"""A shorter path tells nothing of the steering [m]."""
_HARDEST_CORNERING = 5.0
"""More than this is taken for a fault of the recording [m/s^2]."""


class ScenarioEpisode:
    """It is planned at every step, and lasts as long as its excerpt: a contact does not end it.

    Args:
        scene_config: Says how much of the past there is before the start.
    """

    def __init__(self, excerpt: Excerpt, traffic: str, scene_config: SceneConfig) -> None:
        scenario = excerpt.scenario
        self.excerpt, self._others = excerpt, make_others(excerpt, traffic)
        self.bodies = {name: Body(own.kind, own.length, own.width) for name, own in scenario.tracks.items()}
        self._names, self._own = list(scenario.tracks), list(scenario.tracks).index(excerpt.ego)
        self._first = first = int(np.ceil(scene_config.history * scene_config.dt / STEP))
        self._times = (excerpt.start + STEP * np.arange(-first, excerpt.steps + 1)).round(9)
        states, present = (part[: len(self._names)].swapaxes(0, 1) for part in scenario.table.sample(self._times))
        self._recorded = states[:, self._own]
        self.frames = [self._frame(states[frame], present[frame]) for frame in range(first + 1)]
        past = self._recorded[: first + 1][present[: first + 1, self._own]]
        self.vehicle = _initial_vehicle(past, scenario.tracks[excerpt.ego])
        self.outcome: str | None = None
        self.is_simulated = True
        """False once the ego has been put on its recording."""

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return round(STEP * (len(self.frames) - 1 - self._first), 6)

    @property
    def rollout(self) -> Rollout:
        """What happened, once it has ended."""
        table, count = self.excerpt.scenario.table, len(self._names)
        states, present = as_arrays(frames_since_start(self), self._names)
        return Rollout(self._times[self._first :], states, present, table.sizes[:count], table.kinds[:count], self._own)

    def driver(self, **models: Any) -> Driver:
        """With the scenario's map, and the route that the ego was recorded on."""
        scenario, ego = self.excerpt.scenario, self.excerpt.ego
        return Driver(scenario, route_of(scenario, ego), ego=ego, **models)

    def observation(self, frame: int = -1) -> dict[str, Any]:
        """Everyone who is there, however far away."""
        agents: dict[str, Any] = dict(self.frames[frame])
        if frame == -1 and self.time > 0:
            agents[self.excerpt.ego] = self.vehicle.state
        return {
            "time": self._times[frame % len(self.frames)],
            "agents": agents,
            "sizes": {name: self.bodies[name][1:] for name in agents},
            "kinds": {name: self.bodies[name].kind for name in agents},
        }

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Track a plan for one step."""
        self.vehicle = self.vehicle.track(trajectory, plan_step, STEP, limits)
        self._advance(self.vehicle.state)

    def follow_recording(self) -> None:
        """Put the ego exactly where it was recorded, to the end."""
        self.is_simulated = False
        while self.outcome is None:
            self._advance(self._recorded[len(self.frames)])

    def close(self) -> None:
        """It holds nothing."""

    def _advance(self, ego: np.ndarray) -> None:
        states, present = self._others.step(np.array(self.frames[-1][self.excerpt.ego]))
        states[self._own], present[self._own] = ego, True
        self.frames.append(self._frame(states, present))
        if len(self.frames) == len(self._times):
            self.outcome = "time_out"

    def _frame(self, states: np.ndarray, present: np.ndarray) -> Frame:
        return {self._names[index]: tuple(states[index].tolist()) for index in np.flatnonzero(present)}


def _initial_vehicle(past: np.ndarray, track: Track) -> Vehicle:
    """At the recorded state, and steering as it did over the last second."""
    slip = float(np.clip(REAR_AXLE_SHARE * track.length * _curvature(past), -0.2, 0.2))
    x, y, speed, heading = past[-1].tolist()
    return Vehicle(x, y, max(speed, 0.0), heading, track.length, slip=slip)


def _curvature(past: np.ndarray) -> float:
    """Of some states' path [1/m]. A new track's first headings are often wild, so it is a median of slopes."""
    driven = np.concatenate([[0.0], np.hypot(*np.diff(past[:, :2], axis=0).T).cumsum()])
    if driven[-1] < _SHORTEST_ARC:
        return 0.0
    headings = wrap(past[:, 3] - past[-1, 3])
    sharpest = _HARDEST_CORNERING / max(float(past[-1, 2]), 1.0) ** 2
    return float(np.clip(theilslopes(headings, driven).slope, -sharpest, sharpest))
