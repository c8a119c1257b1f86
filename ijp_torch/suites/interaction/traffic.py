"""An episode's other road users, in SUMO.

SUMO perceives by lanes: it would miss an ego that cuts a corner or borrows the oncoming lane, and it would stop
traffic for one that only wishes to change lane. So a planner's ego is not put into SUMO. Whoever has the ego's body
in their path gets it as a leader, and takes the speed that their own SUMO car-following model gives for it.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.simulators.sumo.poses import MOTION, PEOPLE, VEHICLES, State, from_sumo
from ijp_torch.simulators.sumo.process import Sumo
from ijp_torch.suites.episode import Body
from ijp_torch.suites.interaction.cast import Car, Stream, Walker
from ijp_torch.suites.interaction.demand import HARDEST_BRAKING, PAST, route_file, warm_up_time
from ijp_torch.suites.interaction.manners import (
    HELP_ANTICIPATION,
    HELP_MARGIN,
    PATH_MARGIN,
    Manner,
    outline,
    stretch_taken,
    stretch_within,
)
from ijp_torch.suites.interaction.tasks import EGO, EGO_SIZE, Setup
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

STEP = 0.1
"""Of the simulation and of the ego's controller [s]."""
_SIGHT = 60.0
"""Drivers notice the ego from this far [m]."""
_HELPING_BRAKING, _HELPING_TIME = 2.0, 2.0
"""A helper brakes no harder [m/s^2], and helps only if it can get behind the ego's place of so much later [s]."""
_TURNING_ROOM, _ROOM_TOLERANCE = 7.0, 2.0
"""A driver who stops for an oncoming ego leaves it this much room to get past, if gentle braking allows [m]."""
_SQUEEZE_MARGIN = 0.15
"""One who has stopped too near, so that both wait, squeezes past if there is this much to spare [m]."""
_ASSUMED_BRAKING = 4.5
"""What a driver expects the ego to be capable of [m/s^2]."""
_WALKER_STOPS_AT, _STANDING = 1.2, 1e-3
"""A pedestrian stops this far short of the ego [m], at a speed that SUMO takes for one [m/s]."""
_WAITING = 0.5
"""Whoever is slower waits [m/s]. No pedestrian helps a waiting ego, or each would wait for the other."""
_LAPSE_TIME = 1.5
_MAY_BRAKE_HARD = 0b11011
"""SUMO's speed mode without its bound on comfortable braking."""
_OPTIONS = (
    *("--step-length", str(STEP), "--seed", "0", "--route-steps", "0", "--time-to-teleport", "-1"),
    *("--collision.action", "none", "--intermodal-collision.action", "none", "--lanechange.duration", "2"),
    *("--pedestrian.striping.dawdling", "0"),
)


class _Leader(NamedTuple):
    """What a driver keeps behind."""

    gap: float
    speed: float
    """Along the driver's path."""
    braking: float
    """The hardest that the driver brakes for it."""


class Traffic:
    """Starts `PAST` seconds before the episode. Raises `SimulatorError` if SUMO dies."""

    def __init__(self, setup: Setup, drives_ego: bool = False) -> None:
        self._setup, self.time = setup, -PAST
        self.bodies = bodies_of(setup)
        self._obstacles = {f"obstacle{i}": (o.x, o.y, 0.0, 0.0) for i, o in enumerate(setup.obstacles)}
        self._noticed_at, self._held, self._squeezing = dict[str, float](), set[str](), set[str]()
        with tempfile.TemporaryDirectory() as folder:
            network, routes = Path(folder, "road.net.xml"), Path(folder, "traffic.rou.xml")
            network.write_bytes(setup.road.xml)
            routes.write_bytes(route_file(setup, drives_ego))
            self.sumo = Sumo(["--net-file", str(network), "--route-files", str(routes), *_OPTIONS])
        try:
            with self.sumo.talking() as traci:
                # What SUMO reports after a step is the state at that step's beginning.
                traci.simulationStep(warm_up_time(setup) - PAST + STEP)
                traci.simulation.subscribeContext("", PEOPLE if setup.walkers else VEHICLES, 1e9, MOTION)
                if setup.walkers and drives_ego:
                    traci.junction.subscribeContext("centre", VEHICLES, 1e3, MOTION)
                self.states = self._read(traci)
        except BaseException:
            self.close()
            raise

    def step(self, ego: np.ndarray | None) -> None:
        """Advance by one step, in which everyone reacts to the ego at its present state, if there is one."""
        with self.sumo.talking() as traci:
            held = set() if ego is None else self._react(traci, ego)
            for name in sorted(self._held - held):
                walker = next((walker for walker in self._setup.walkers if walker.name == name), None)
                traci.vehicle.setSpeed(name, -1) if walker is None else traci.person.setSpeed(name, walker.speed)
            self._held = held
            for lapse in self._setup.lapses:
                if lapse.time == self.time and lapse.car in self.states.keys() - held:
                    traci.vehicle.slowDown(lapse.car, min(lapse.speed, self.states[lapse.car][2]), _LAPSE_TIME)
            traci.simulationStep()
            self.states, self.time = self._read(traci), round(self.time + STEP, 6)

    def close(self) -> None:
        """End SUMO."""
        self.sumo.close()

    def _read(self, traci: Any) -> dict[str, State]:
        found = traci.simulation.getContextSubscriptionResults("") | traci.junction.getContextSubscriptionResults(
            "centre"
        )
        return {name: from_sumo(found[name], self.bodies[name].length) for name in sorted(found)} | self._obstacles

    def _react(self, traci: Any, ego: np.ndarray) -> set[str]:
        """Slow those who have the ego in their way, and return their names."""
        travel = HELP_ANTICIPATION * ego[2] * np.array([np.cos(ego[3]), np.sin(ego[3]), 0.0, 0.0])
        outlines, held = outline(np.array([ego, ego + travel]), EGO_SIZE), set()
        for stream in self._setup.streams:
            for car, leaders in self._followers(stream, ego, outlines):
                if car.name not in self._held:
                    traci.vehicle.setSpeedMode(car.name, _MAY_BRAKE_HARD)
                traci.vehicle.setSpeed(car.name, min(self._speed_behind(traci, car, leader) for leader in leaders))
                held.add(car.name)
        for walker in self._setup.walkers:
            if walker.name in self.states and self._walker_waits(walker, ego[2], outlines):
                if walker.name not in self._held:
                    traci.person.setSpeed(walker.name, _STANDING)
                held.add(walker.name)
        return held

    def _speed_behind(self, traci: Any, car: Car, leader: _Leader) -> float:
        speed = self.states[car.name][2]
        # An ego that comes towards the driver uses up its share of the gap.
        share = (speed + _STANDING) / (speed + _STANDING + max(-leader.speed, 0.0))
        gap = max(float(leader.gap * share) - car.standstill_gap, 0.0)
        wanted = traci.vehicle.getFollowSpeed(car.name, speed, gap, max(leader.speed, 0.0), _ASSUMED_BRAKING)
        return max(min(wanted, car.desired_speed), speed - leader.braking * STEP, 0.0)

    def _followers(self, stream: Stream, ego: np.ndarray, outlines: np.ndarray) -> list[tuple[Car, list[_Leader]]]:
        """The drivers who react to the ego, and what each keeps behind."""
        cars = [car for car in stream.cars if car.name in self.states]
        states = np.array([self.states[car.name] for car in cars]).reshape(-1, 4)
        lengths, widths = np.array([(car.length, car.width) for car in cars]).reshape(-1, 2).T
        fronts = stream.path.project(states[:, :2])[0] + lengths / 2
        margins = np.array([_SQUEEZE_MARGIN if car.name in self._squeezing else PATH_MARGIN for car in cars])
        stations, offsets = stream.path.project(outlines)
        first, last = stretch_within(stations[0], offsets[0], widths / 2 + margins)
        leans = np.abs(offsets).min() < widths / 2 + HELP_MARGIN
        alignment = float(np.cos(ego[3] - stream.path.heading(np.array(stations[0].mean()))))
        along, room = float(ego[2]) * alignment, _TURNING_ROOM if alignment < 0 else 0.0
        followers = []
        for i, car in enumerate(cars):
            speed, gap, leaders = states[i, 2], first[i] - fronts[i], []
            if last[i] > fronts[i] and gap < _SIGHT:
                leaders = [_Leader(gap, along, HARDEST_BRAKING)]
                leaders += [_Leader(gap - room, along, _HELPING_BRAKING)] if room else []
                if room and gap < room - _ROOM_TOLERANCE and max(speed, ego[2]) < _WAITING:
                    self._squeezing.add(car.name)
            elif car.manner.helps and leans[i] and stations[0].max() > fronts[i]:
                gap = stations[0].min() - fronts[i] - room
                needed = max(speed - along, 0.0) ** 2 / (2 * _HELPING_BRAKING)
                if gap < _SIGHT and needed < gap + _HELPING_TIME * along:
                    leaders = [_Leader(gap, along, _HELPING_BRAKING)]
            if car.name in self._squeezing:
                leaders = [leader for leader in leaders if leader.braking == HARDEST_BRAKING]
            if self._has_reacted(car.name, car.manner, bool(leaders)):
                followers.append((car, leaders))
        return followers[:2]  # the rest follow these

    def _walker_waits(self, walker: Walker, ego_speed: float, outlines: np.ndarray) -> bool:
        name, helps = walker.name, walker.manner.helps and ego_speed > _WAITING
        x, y, _, _ = self.states[name]
        path = Polyline(np.array([[x, y], [x, y + (-1.0 if walker.from_north else 1.0)]]))
        half_width = self.bodies[name].width / 2 + (HELP_MARGIN if helps else PATH_MARGIN)
        first, last = stretch_taken(path, outlines[: 1 + helps], np.array([half_width]))
        in_the_way = bool(first.min() > 0 and last.max() > 0)
        return self._has_reacted(name, walker.manner, in_the_way) and first.min() < _WALKER_STOPS_AT

    def _has_reacted(self, name: str, manner: Manner, noticed: bool) -> bool:
        if not noticed:
            self._noticed_at.pop(name, None)
            return False
        return self.time - self._noticed_at.setdefault(name, self.time) > manner.reaction_time - STEP / 2


def bodies_of(setup: Setup) -> dict[str, Body]:
    """Everyone in an episode, the ego first."""
    return {
        EGO: Body(Kind.VEHICLE, *EGO_SIZE),
        **{car.name: Body(Kind.VEHICLE, car.length, car.width) for stream in setup.streams for car in stream.cars},
        **{walker.name: Body(Kind.PEDESTRIAN, *DEFAULT_SIZE[Kind.PEDESTRIAN]) for walker in setup.walkers},
        **{f"obstacle{i}": Body(Kind.STATIC, o.length, o.width) for i, o in enumerate(setup.obstacles)},
    }
