"""An episode's other road users: our own, or SUMO's. Each kind starts `PAST` seconds before the episode."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.sumo.adapter import SumoAdapter
from ijp_torch.simulators.sumo.poses import MOTION, PEOPLE, VEHICLES, State, from_sumo
from ijp_torch.simulators.sumo.process import Sumo
from ijp_torch.suites.episode import STEP
from ijp_torch.suites.interaction.demand import KEEPS_LANE, route_file, warm_up_time
from ijp_torch.suites.interaction.manners import outline
from ijp_torch.suites.interaction.tasks import EGO, EGO_SIZE
from ijp_torch.suites.negotiation.drivers import Queue, Roamer
from ijp_torch.suites.negotiation.setup import PAST, Setup, bodies_of

_NO_COOPERATION = KEEPS_LANE | {"lcCooperative": 0, "lcCooperativeSpeed": 0}
_OPTIONS = {
    "step-length": STEP,
    "seed": 0,
    "route-steps": 0,
    "time-to-teleport": -1,
    "collision.action": "none",
    "intermodal-collision.action": "none",
    "pedestrian.striping.dawdling": 0,
}
_LAPSE_TIME = 1.5


class Traffic:
    """What both kinds have."""

    vehicle: Vehicle
    """The ego."""
    states: dict[str, State]
    """Everyone else; and the ego too, where SUMO drives it."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.time, self.bodies = setup, -PAST, bodies_of(setup)
        self._obstacles = {f"obstacle{i}": (o.x, o.y, 0.0, 0.0) for i, o in enumerate(setup.obstacles)}
        x, y, speed, heading = setup.start.tolist()
        back = PAST * speed
        self.vehicle = Vehicle(x - back * np.cos(heading), y - back * np.sin(heading), speed, heading, EGO_SIZE[0])

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Advance by one step, in which the ego tracks a plan."""
        raise NotImplementedError

    def step(self) -> None:
        """Advance by one step without an ego of ours."""
        raise NotImplementedError

    def close(self) -> None:
        """End its simulator, if it has one."""

    def _tick(self, states: dict[str, State]) -> None:
        self.states, self.time = states | self._obstacles, round(self.time + STEP, 6)


class OwnTraffic(Traffic):
    """Road users who go by their hidden traits."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.roamers = [Roamer(loner, setup.minds[loner.name]) for loner in setup.loners]
        self._groups: list[Queue | Roamer] = [*(Queue(setup, stream) for stream in setup.streams), *self.roamers]
        self.states = self._read() | self._obstacles

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Advance by one step, in which the ego tracks a plan."""
        self._advance(self.vehicle.state)
        self.vehicle = self.vehicle.track(trajectory, plan_step, STEP, limits)

    def step(self) -> None:
        """Advance by one step without the ego."""
        self._advance(None)

    def _advance(self, ego: np.ndarray | None) -> None:
        points = outline(self.vehicle.state, EGO_SIZE)
        for group in self._groups:
            group.step(self.time, ego, points)
        self._tick(self._read())

    def _read(self) -> dict[str, State]:
        return {name: state for group in self._groups for name, state in group.states.items()}


class _Adapter(SumoAdapter):
    """The users' adapter, which follows a `Step`, for bare trajectories."""

    @property
    def vehicle(self) -> Vehicle:
        return self._vehicle

    def track(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        self._track(trajectory, plan_step, limits)


class AdaptedTraffic(Traffic):
    """SUMO's own drivers round an ego that `SumoAdapter` puts among them, as it does in a user's simulation."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        with tempfile.TemporaryDirectory() as folder:
            options = _write_files(setup, Path(folder), with_ego=True)
            self._adapter = _Adapter(options.pop("net-file"), vehicle=EGO, options=options)
        self.vehicle, self.states = self._adapter.vehicle, self._read() | self._obstacles

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        """Advance by one step, in which the ego tracks a plan."""
        with self._adapter.sumo.talking() as traci:
            _lapse(traci, self)
        self._adapter.track(trajectory, plan_step, limits)
        self.vehicle = self._adapter.vehicle
        self._tick(self._read())

    def close(self) -> None:
        """End SUMO."""
        self._adapter.sumo.close()

    def _read(self) -> dict[str, State]:
        agents = self._adapter.observe()["agents"]
        return {name.removeprefix("person:"): agents[name] for name in sorted(agents) if name != EGO}


class SumoAlone(Traffic):
    """SUMO's own drivers, with no ego or with one that SUMO drives too."""

    def __init__(self, setup: Setup, with_ego: bool) -> None:
        super().__init__(setup)
        with tempfile.TemporaryDirectory() as folder:
            options = _write_files(setup, Path(folder), with_ego)
            self._sumo = Sumo([f"--{name}={value}" for name, value in options.items()])
        with ExitStack() as stack, self._sumo.talking() as traci:
            stack.callback(self.close)
            # What SUMO reports after a step is the state at that step's beginning.
            traci.simulationStep(warm_up_time(setup) + STEP)
            traci.simulation.subscribeContext("", PEOPLE if setup.walkers else VEHICLES, 1e9, MOTION)
            if setup.walkers and with_ego:
                traci.junction.subscribeContext("centre", VEHICLES, 1e3, MOTION)
            if with_ego:  # Like any ego, it keeps its lane and speed until the start.
                self._lane_changes = traci.vehicle.getLaneChangeMode(EGO)
                traci.vehicle.setLaneChangeMode(EGO, 0)
                traci.vehicle.setSpeed(EGO, setup.start_speed)
            self.states = self._read(traci) | self._obstacles
            stack.pop_all()

    def step(self) -> None:
        """Advance by one step."""
        with self._sumo.talking() as traci:
            if self.time == 0 and EGO in self.states:
                traci.vehicle.setLaneChangeMode(EGO, self._lane_changes)
                traci.vehicle.setSpeed(EGO, -1)
            _lapse(traci, self)
            traci.simulationStep()
            self._tick(self._read(traci))

    def close(self) -> None:
        """End SUMO."""
        self._sumo.close()

    def _read(self, traci: Any) -> dict[str, State]:
        found = traci.simulation.getContextSubscriptionResults("")
        found = found | traci.junction.getContextSubscriptionResults("centre")
        return {name: from_sumo(found[name], self.bodies[name].length) for name in sorted(found)}


def _write_files(setup: Setup, folder: Path, with_ego: bool) -> dict[str, Any]:
    """Write the network and its traffic, and return SUMO's options."""
    network, routes = folder / "road.net.xml", folder / "traffic.rou.xml"
    network.write_bytes(setup.road.xml)
    routes.write_bytes(route_file(setup, with_ego, PAST, _NO_COOPERATION))
    return _OPTIONS | {"net-file": network, "route-files": routes, "lateral-resolution": setup.sublane}


def _lapse(traci: Any, traffic: Traffic) -> None:
    for lapse in traffic.setup.lapses:
        if lapse.time == traffic.time and lapse.car in traffic.states and lapse.speed < traffic.states[lapse.car][2]:
            traci.vehicle.slowDown(lapse.car, lapse.speed, _LAPSE_TIME)
