"""One trip, from the take-over to its goal or its first fault."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Driver
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.sumo.adapter import SumoCar, observed_id
from ijp_torch.simulators.sumo.poses import MOTION, VEHICLES, from_sumo
from ijp_torch.suites.episode import EGO, STEP, Body, Frame
from ijp_torch.suites.ground import is_on
from ijp_torch.suites.towns.simulation import Simulation, Start
from ijp_torch.suites.towns.trip import Trip
from ijp_torch.world.polyline import wrap

TRIP_LENGTH, TIME_LIMIT = 500.0, 300.0
"""The goal is this far along the route [m], and must be reached within this [s]."""
_BEFORE_THE_END = 10.0
"""Or this far before the route's end [m]."""
_STUCK_TIME, _HEADWAY = 60.0, 5.0
"""A car is stuck if it takes this long to gain this distance. Time before a red or yellow light is not counted."""
_PAST_FRAMES, _STEPS_PER_PLAN = 10, 3
_ATTEMPTS = 10
"""A car that has a fault before it is taken over says nothing of a planner. Another is drawn, up to so many times."""
_WAY = "ijp-way"
_SURROUNDINGS, _LENGTH = 100.0, 0x44
"""Without the ego, those are recorded who are this near to its way [m]; and TraCI's number for their length."""


class TownEpisode:
    """SUMO drives the car for a second first, so that the ego has a past. Planners are then asked every 0.3 s."""

    def __init__(self, start: Start, sumo_drives: bool = False) -> None:
        for attempt in range(_ATTEMPTS):
            with ExitStack() as stack:
                self.simulation = stack.enter_context(closing(Simulation(start._replace(seed=start.seed + attempt))))
                self._drive_the_past()
                if not any(self._faults().values()) and not self._car.arrived:
                    if not sumo_drives:
                        self._car.take_over()
                    stack.pop_all()
                    break
        else:
            raise InputError(f"{start.town.path}: each car that was drawn is in contact, or off the road, at the start")
        self.outcome: str | None = None
        self._goal = min(self.trip.progress + TRIP_LENGTH, self.trip.length - _BEFORE_THE_END)
        self._furthest, self._waited = self.trip.progress, 0

    @property
    def time(self) -> float:
        """Seconds since the take-over."""
        return self._time_of(len(self.frames) - 1)

    def driver(self, **models: Any) -> Driver:
        """With the whole town, and the car's whole route."""
        return Driver(self._car.lanes, self._car.route, ego=EGO, **models)

    def observation(self, frame: int = -1) -> dict[str, Any]:
        """What `SumoAdapter.observe` gives."""
        agents = dict(self.frames[frame])
        return {
            "time": self._time_of(frame % len(self.frames)),
            "agents": agents,
            "sizes": {name: self.bodies[name][1:] for name in agents},
            "kinds": {name: self.bodies[name].kind for name in agents},
            "lights": self._lights[frame],
            "elevations": self._elevations[frame],
        }

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Track a plan until the next one is due."""
        rows = np.vstack([self.vehicle.state, trajectory])
        rows[:, 3] = np.unwrap(wrap(rows[:, 3]))
        times = plan_step * np.arange(len(rows))
        for step in range(_STEPS_PER_PLAN):
            if self.outcome is None:
                left = np.column_stack([np.interp(times[1:] + step * STEP, times, column) for column in rows.T])
                self._car.step(self.vehicle.track(left, plan_step, STEP, limits))
                self._judge()

    def let_sumo_drive(self) -> None:
        """Advance by one step, in an episode that was made for that."""
        self._car.step()
        self._judge()

    def close(self) -> None:
        """End its simulator."""
        self.simulation.close()

    def frames_without_ego(self, duration: float) -> Iterator[Frame]:
        """In place of a drive: the vehicles along the route, once the car is taken out of the traffic."""
        way = [tuple(point) for name in self._car.route for point in self._car.lanes[name].centre.points]
        with self.simulation.sumo.talking() as traci:
            self._car.remove()
            traci.polygon.add(_WAY, way, (0, 0, 0))
            traci.polygon.subscribeContext(_WAY, VEHICLES, _SURROUNDINGS, (*MOTION, _LENGTH))
            for _ in range(round(duration / STEP) + 1):
                seen = traci.polygon.getContextSubscriptionResults(_WAY)
                yield {observed_id(name): from_sumo(own, own[_LENGTH]) for name, own in seen.items()}
                traci.simulationStep()

    def _drive_the_past(self) -> None:
        self.frames, self.bodies = list[Frame](), dict[str, Body]()
        self._lights, self._elevations = list[dict[str, str]](), list[dict[str, float] | None]()
        network = self.simulation.map.network
        self._car = SumoCar(self.simulation.sumo, network, self.simulation.car)
        self._record()
        self.trip = Trip(network, self._car.route, self.frames[0][EGO])
        while len(self.frames) <= _PAST_FRAMES and not self._car.arrived:
            self._car.step()
            self._record()
            self.trip.advance(self.frames[-1][EGO], self.vehicle.length, self._lights[-1])

    def _faults(self) -> dict[str, bool]:
        return {
            "contact": bool(self._car.contacts),
            "red_light": self.trip.has_run_red,
            "off_road": not is_on(self.simulation.map.ground, self.frames[-1][EGO], self.bodies[EGO]),
            "off_route": self.trip.has_strayed,
        }

    def _time_of(self, frame: int) -> float:
        return round(STEP * (frame - _PAST_FRAMES), 6)

    def _record(self) -> None:
        seen, self.vehicle = self._car.observe(), self._car.vehicle
        x, y, speed, heading = self.vehicle.state.tolist()
        self.frames.append(seen["agents"] | {EGO: (x, y, speed, heading)})
        for name in (EGO, *seen["agents"]):
            self.bodies.setdefault(name, Body(seen["kinds"][name], *seen["sizes"][name]))
        self._lights.append(seen["lights"])
        self._elevations.append(seen.get("elevations"))

    def _judge(self) -> None:
        self._record()
        ego, trip = self.frames[-1][EGO], self.trip
        trip.advance(ego, self.vehicle.length, self._lights[-1])
        self._waited += not trip.is_held
        if trip.progress > self._furthest + _HEADWAY:
            self._furthest, self._waited = trip.progress, 0
        endings = self._faults() | {
            "goal": trip.progress >= self._goal or self._car.arrived,
            "stuck": self._waited * STEP >= _STUCK_TIME,
            "time_out": self.time >= TIME_LIMIT,
        }
        self.outcome = next((name for name, has_come in endings.items() if has_come), None)
