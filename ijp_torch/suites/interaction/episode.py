"""One episode, from its start to the goal, the first contact or the time limit."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np
import shapely
import torch

from ijp_torch.driving.driver import Driver
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import Body, Frame
from ijp_torch.suites.interaction.demand import PAST
from ijp_torch.suites.interaction.manners import outline
from ijp_torch.suites.interaction.roads import LANE_WIDTH
from ijp_torch.suites.interaction.tasks import EGO, EGO_SIZE, Setup
from ijp_torch.suites.interaction.traffic import STEP, Traffic
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.polyline import wrap

STEPS_PER_PLAN = 3
"""Planners are asked every 0.3 s. In between, the controller tracks the last plan."""
VIEW = 80.0
"""Planners see everyone within this distance [m]."""
_NEAR = 10.0
"""Boxes whose centres are further apart do not touch [m]."""
_OVERSHOOT = 25.0
"""An ego that is this far beyond the goal, and in none of its lanes, has missed it [m]."""

Outcome = Literal["goal", "contact", "off_road", "missed_goal", "time_out"]


class TaskEpisode(ABC):
    """What a `Setup` makes of an episode, whoever the others are."""

    past: ClassVar[float]
    """`frames` begin so many seconds before the start."""
    setup: Setup
    traffic: Any
    """The others, with their `time`, `bodies` and `close`."""
    vehicle: Vehicle
    frames: list[Frame]
    outcome: Outcome | None

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return float(self.traffic.time)

    @property
    def bodies(self) -> dict[str, Body]:
        """Of everyone in the episode, the ego first."""
        return dict(self.traffic.bodies)

    def driver(self, **models: Any) -> Driver:
        """A `Driver` with the map and the route. Arguments are those of `Driver`."""
        return Driver(self.setup.road.lanes, self.setup.route, ego=EGO, **models)

    def observation(self, frame: int = -1) -> dict[str, Any]:
        """The arguments of `Driver.step` now, or those of `Driver.observe` for an earlier frame."""
        states, bodies = self.frames[frame], self.traffic.bodies
        x, y = states[EGO][:2]
        agents: dict[str, Any] = {name: s for name, s in states.items() if (s[0] - x) ** 2 + (s[1] - y) ** 2 < VIEW**2}
        if frame == -1:
            agents[EGO] = self.vehicle.state
        return {
            "time": round(STEP * (frame % len(self.frames)) - self.past, 6),
            "agents": agents,
            "sizes": {name: bodies[name][1:] for name in agents},
            "kinds": {name: bodies[name].kind for name in agents},
        }

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Track a plan until the next one is due. Its rows are `plan_step` apart, from one such step ahead on."""
        rows = np.vstack([self.vehicle.state, trajectory])
        rows[:, 3] = np.unwrap(wrap(rows[:, 3]))
        times = plan_step * np.arange(len(rows))
        for step in range(STEPS_PER_PLAN):
            if self.outcome is None:
                left = np.column_stack([np.interp(times[1:] + step * STEP, times, column) for column in rows.T])
                self._track(left, plan_step, limits)

    @abstractmethod
    def _track(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Advance by one step, and record it."""

    def close(self) -> None:
        """End its simulator."""
        self.traffic.close()

    def _record(self, frame: Frame) -> None:
        self.frames.append(frame)
        ego, setup = np.array(frame[EGO]), self.setup
        places = [setup.road.lanes[name].centre.project(ego[:2]) for name in setup.goal_lanes]
        if self._touches(frame):
            self.outcome = "contact"
        elif not shapely.contains_xy(setup.road.ground, outline(ego, EGO_SIZE)).all():
            self.outcome = "off_road"
        elif any(station > setup.goal_station and abs(offset) < LANE_WIDTH / 2 for station, offset in places):
            self.outcome = "goal"
        elif places[0][0] > setup.goal_station + _OVERSHOOT:
            self.outcome = "missed_goal"
        elif self.time >= setup.time_limit:
            self.outcome = "time_out"

    def _touches(self, frame: Frame) -> bool:
        x, y = frame[EGO][:2]
        near = [name for name, s in frame.items() if name != EGO and (s[0] - x) ** 2 + (s[1] - y) ** 2 < _NEAR**2]
        boxes = frame[EGO], EGO_SIZE, [frame[name] for name in near], [self.traffic.bodies[name][1:] for name in near]
        return bool(near) and bool((box_gap(*(torch.tensor(part, dtype=torch.float64) for part in boxes)) <= 0).any())


class Episode(TaskEpisode):
    """Call `follow`, or `let_sumo_drive`, until there is an `outcome`; then `close`."""

    past = PAST
    traffic: Traffic

    def __init__(self, setup: Setup, sumo_drives: bool = False) -> None:
        self.setup = setup
        self.outcome = None
        self.traffic = Traffic(setup, sumo_drives)
        x, y, speed, heading = setup.start.tolist()
        self.vehicle = Vehicle(x, y, speed, heading, EGO_SIZE[0])
        self.frames = list[Frame]()
        """From `PAST` seconds before the start. Until then the ego keeps its lane and speed, and is not noticed."""
        try:
            while True:
                distance = speed * self.time
                before = x + distance * np.cos(heading), y + distance * np.sin(heading), speed, heading
                self.frames.append(self.traffic.states | {EGO: before})
                if self.time >= 0:
                    break
                self.traffic.step(None)
        except BaseException:
            self.close()
            raise

    def let_sumo_drive(self) -> None:
        """Advance by one step, in an episode that was made for that."""
        self.traffic.step(np.array(self.frames[-1][EGO]))
        self._record({EGO: self.frames[-1][EGO]} | self.traffic.states)

    def _track(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        self.traffic.step(self.vehicle.state)
        self.vehicle = self.vehicle.track(trajectory, plan_step, STEP, limits)
        x, y, speed, heading = self.vehicle.state.tolist()
        self._record(self.traffic.states | {EGO: (x, y, speed, heading)})


def frames_without_ego(setup: Setup, duration: float) -> list[Frame]:
    """The same traffic left to itself, from the start on."""
    traffic, frames = Traffic(setup), []
    try:
        while traffic.time < duration:
            frames += [traffic.states] * (traffic.time >= 0)
            traffic.step(None)
        return [*frames, traffic.states]
    finally:
        traffic.close()
