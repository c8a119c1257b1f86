"""A user's task, from its start to the goal, the first contact or the time limit."""

from typing import Any

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Driver
from ijp_torch.driving.observation import by_name, checked_observation
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import EGO, STEP, Body, Frame
from ijp_torch.suites.ground import ground_of, is_on, touched_by_ego
from ijp_torch.suites.own.task import Task
from ijp_torch.world.given_maps import checked_lanes
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

_PAST_FRAMES = 10


class TaskEpisode:
    """It is planned at every step."""

    def __init__(self, task: Task) -> None:
        self._task, self._lanes = task, checked_lanes(task.lanes)
        self._ground = ground_of(self._lanes)
        self.frames, self.bodies = list[Frame](), dict[str, Body]()
        self.outcome: str | None = None
        x, y, speed, heading = map(float, task.start)
        for frame in range(-_PAST_FRAMES, 1):
            distance = speed * STEP * frame
            self._record(np.array([x + distance * np.cos(heading), y + distance * np.sin(heading), speed, heading]))
        self.vehicle = Vehicle(x, y, speed, heading, self.bodies[EGO].length)
        if (ending := self._ending()) in ("contact", "off_road"):
            raise InputError(f"the task's ego starts {'in contact' if ending == 'contact' else 'partly off the lanes'}")

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._time_of(len(self.frames) - 1)

    def driver(self, **models: Any) -> Driver:
        """With the task's map and route."""
        return Driver(self._lanes, self._task.route, ego=EGO, **models)

    def observation(self, frame: int = -1) -> dict[str, Any]:
        """Everyone who is there, however far away."""
        agents: dict[str, Any] = dict(self.frames[frame])
        if frame == -1:
            agents[EGO] = self.vehicle.state
        return {
            "time": self._time_of(frame % len(self.frames)),
            "agents": agents,
            "sizes": {name: self.bodies[name][1:] for name in agents},
            "kinds": {name: self.bodies[name].kind for name in agents},
        }

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Track a plan for one step."""
        self.vehicle = self.vehicle.track(trajectory, plan_step, STEP, limits)
        self._record(self.vehicle.state)
        self.outcome = self._ending()

    def close(self) -> None:
        """It holds nothing."""

    def _time_of(self, frame: int) -> float:
        return round(STEP * (frame - _PAST_FRAMES), 6)

    def _record(self, ego: np.ndarray) -> None:
        task, time = self._task, self._time_of(len(self.frames))
        try:
            others = by_name(task.others(time, ego.copy()) if task.others else None, "others")
            if EGO in others:
                raise InputError(f"`others` names one {EGO!r}, which is the id of the driven vehicle")
            seen = checked_observation(time, {EGO: ego, **others}, task.sizes, task.kinds, None)
        except InputError as error:
            raise InputError(f"the task at {time:g} s: {error}") from error
        for name in seen.rows:
            kind = seen.kinds.get(name, Kind.VEHICLE)
            self.bodies.setdefault(name, Body(kind, *seen.sizes.get(name, DEFAULT_SIZE[kind])))
        self.frames.append({name: tuple(seen.states[row].tolist()) for name, row in seen.rows.items()})

    def _ending(self) -> str | None:
        frame, task = self.frames[-1], self._task
        if touched_by_ego(frame, self.bodies):
            return "contact"
        if not is_on(self._ground, frame[EGO], self.bodies[EGO]):
            return "off_road"
        last_step = shapely.LineString([self.frames[-2][EGO][:2], frame[EGO][:2]])
        if last_step.distance(shapely.Point(task.goal)) <= task.goal_radius:
            return "goal"
        return "time_out" if self.time >= task.time_limit else None
