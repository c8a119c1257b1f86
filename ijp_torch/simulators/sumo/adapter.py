"""Between a user's own SUMO simulation and `Driver`."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import torch

from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Step
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.sumo.network import COLOURS, read_network
from ijp_torch.simulators.sumo.poses import MOTION, PEOPLE, VEHICLES, from_sumo, to_sumo
from ijp_torch.simulators.sumo.process import Sumo
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.tracks import Kind

_LENGTH, _WIDTH, _CLASS, _RIDES_IN, _SIGNAL_STATE = 0x44, 0x4D, 0x49, 0xC3, 0x20
"""TraCI's numbers for these variables."""
_EGO, _ADDED = "ego", "ijp-ego"
"""What `Driver` calls the ego, and what SUMO calls one that we add."""
_VIEW = 100.0
"""Road users within this distance are observed [m]."""
_SUBLANE_WIDTH = 0.8
"""With sublanes, drivers see an ego that is only partly in their lane [m]."""
_ON_ROUTE_AT_EXACT_PLACE = 3
"""The `keepRoute` of `moveToXY`."""
_ARRIVAL = 2.0
"""The ego has arrived when its front is this near to the end of its route [m]."""


class SumoAdapter:
    """Runs SUMO with one vehicle that follows your plans. Use it in a `with` block, or `close` it.

    Args:
        path: A `.sumocfg`, or a `.net.xml` without traffic.
        route: Edges for a new vehicle to pass; with just two, SUMO finds the way between them.
        vehicle: Instead, the id of a vehicle of the simulation, which is taken over when it departs.
        depart: The new vehicle's time of departure, so that traffic can build up first [s].
        step_length: Of the simulation, and so between plans [s].
        options: More options of the `sumo` program, such as `{"seed": 3}`.
        limits: Of the ego's controller.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        route: Sequence[str] | None = None,
        *,
        vehicle: str | None = None,
        depart: float = 0.0,
        step_length: float = 0.1,
        options: Mapping[str, Any] | None = None,
        limits: Limits = Limits(),  # noqa: B008  (it is frozen)
    ) -> None:
        if (route is None) == (vehicle is None):
            raise InputError("give either a `route` of edges for a new vehicle, or the id of a `vehicle` to take over")
        if route is not None and (isinstance(route, str) or not route):
            raise InputError(f"the route is {route!r}; it must be a list of one or more edge ids")
        if not 0 < step_length <= 1:
            raise InputError(f"step_length is {step_length}; it must be above 0 and at most 1 s")
        self._name, self._limits = _ADDED if vehicle is None else vehicle, limits
        self.arrived = False
        """Whether the ego has come to the end of its route."""
        self.contacts = set[str]()
        """Everyone whose box has touched the ego's. SUMO's own handling of collisions is off."""
        self.sumo = Sumo(_command_line(Path(path), step_length, options or {}))
        """Its `traci` is the connection, for anything else that you want of the simulation."""
        try:
            with self.sumo.talking() as traci:
                self._network = read_network(traci.simulation.getOption("net-file"))
                if route is not None:
                    self._add_ego(traci, route, depart)
                self._vehicle, self._width = self._take_over(traci)
                self._step_length = traci.simulation.getDeltaT()
                edges = traci.vehicle.getRoute(self._name)[traci.vehicle.getRouteIndex(self._name) :]
                self.lanes = self._network.lanes
                """By SUMO's ids."""
                self.route = self._network.route(edges, traci.vehicle.getLaneID(self._name))
                self._read(traci)
        except BaseException:
            self.sumo.close()
            raise

    def observe(self) -> dict[str, Any]:
        """The arguments of `Driver.step`. The ego is `ego`, and pedestrians are `person:ID`."""
        return self._seen

    def follow(self, step: Step) -> None:
        """Track a step's trajectory with our controller and vehicle model, for one step of the simulation."""
        if self.arrived:
            raise InputError("the ego has arrived; there is nothing more to drive")
        self._vehicle = ego = self._vehicle.track(step.trajectory, step.scene.dt, self._step_length, self._limits)
        x, y, angle = to_sumo(ego.x, ego.y, ego.heading, ego.length)
        with self.sumo.talking() as traci:
            traci.vehicle.moveToXY(self._name, "", -1, x, y, angle, keepRoute=_ON_ROUTE_AT_EXACT_PLACE)
            traci.simulationStep()
            self._read(traci)
            self.arrived = self._name in traci.simulation.getArrivedIDList() or self._is_at_the_end(traci)

    def close(self) -> None:
        """End SUMO, after it has completed its own output files."""
        self.sumo.finish()

    def __enter__(self) -> "SumoAdapter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add_ego(self, traci: Any, route: Sequence[str], depart: float) -> None:
        self._network.check_edges(route)
        edges = traci.simulation.findRoute(*route).edges if len(route) == 2 else route
        self._network.route(edges or route)  # it says which edges do not join
        traci.route.add("route of the ego", list(edges))
        when = max(depart, traci.simulation.getTime())
        traci.vehicle.add(self._name, "route of the ego", depart=str(when), departLane="best")

    def _take_over(self, traci: Any) -> tuple[Vehicle, float]:
        """Wait for the ego to depart, and return it and its width."""
        end = traci.simulation.getEndTime()
        while self._name not in traci.vehicle.getIDList():
            if not traci.simulation.getMinExpectedNumber() or 0 <= end <= traci.simulation.getTime():
                raise InputError(f"the simulation ended, and no vehicle {self._name!r} had departed")
            traci.simulationStep()
        # Otherwise SUMO would signal for the ego, and drivers would stop to let it change lane.
        traci.vehicle.setLaneChangeMode(self._name, 0)
        traci.vehicle.setSpeedMode(self._name, 0)
        traci.vehicle.subscribeContext(self._name, VEHICLES, _VIEW, (*MOTION, _LENGTH, _WIDTH, _CLASS))
        traci.simulation.subscribeContext("", PEOPLE, 1e9, (*MOTION, _LENGTH, _WIDTH, _RIDES_IN))
        for signal in {signal for signal, _ in self._network.signals.values()}:
            traci.trafficlight.subscribe(signal, (_SIGNAL_STATE,))
        own = traci.vehicle.getContextSubscriptionResults(self._name)[self._name]
        return Vehicle(*from_sumo(own, own[_LENGTH]), own[_LENGTH]), own[_WIDTH]

    def _read(self, traci: Any) -> None:
        ego, agents, sizes, kinds = self._vehicle, {}, {}, {}
        others = dict(traci.vehicle.getContextSubscriptionResults(self._name))
        others.pop(self._name, None)
        people = traci.simulation.getContextSubscriptionResults("")
        others |= {f"person:{name}": own for name, own in people.items() if not own[_RIDES_IN]}
        for name, own in others.items():
            state = from_sumo(own, own[_LENGTH])
            name = f"vehicle:{name}" if name == _EGO else name  # one of SUMO's own that happens to be called so
            if math.hypot(state[0] - ego.x, state[1] - ego.y) < _VIEW:
                agents[name], sizes[name] = state, (own[_LENGTH], own[_WIDTH])
                kinds[name] = {None: Kind.PEDESTRIAN, "bicycle": Kind.CYCLIST}.get(own.get(_CLASS), Kind.VEHICLE)
        if agents:
            boxes = ego.state, (ego.length, self._width), list(agents.values()), list(sizes.values())
            gaps = box_gap(*(torch.tensor(part, dtype=torch.float64) for part in boxes))
            self.contacts |= {name for name, gap in zip(agents, gaps.tolist(), strict=True) if gap <= 0}
        shown = traci.trafficlight.getAllSubscriptionResults()
        self._seen = {
            "time": traci.simulation.getTime(),
            "agents": agents | {_EGO: tuple(ego.course_state.tolist())},
            "sizes": sizes | {_EGO: (ego.length, self._width)},
            "kinds": kinds,
            "lights": {
                lane: COLOURS.get(shown[signal][_SIGNAL_STATE][place], "off")
                for lane, (signal, place) in self._network.signals.items()
            },
        }

    def _is_at_the_end(self, traci: Any) -> bool:
        if traci.vehicle.getRouteIndex(self._name) < len(traci.vehicle.getRoute(self._name)) - 1:
            return False
        centre, ego = self.lanes[self.route[-1]].centre, self._vehicle
        return centre.project_point(np.array([ego.x, ego.y]))[0] + ego.length / 2 > centre.length - _ARRIVAL


def _command_line(path: Path, step_length: float, options: Mapping[str, Any]) -> list[str]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    given = {name.lstrip("-"): value for name, value in options.items()}
    is_network = path.name.endswith((".net.xml", ".net.xml.gz"))
    chosen = {"net-file" if is_network else "configuration-file": path.resolve(), "step-length": step_length}
    chosen |= {"collision.action": "none"}
    configured = given.keys() | (set() if is_network else _options_in(path))
    if configured.isdisjoint({"lateral-resolution", "lanechange.duration"}):
        chosen["lateral-resolution"] = _SUBLANE_WIDTH
    return [f"--{name}={value}" for name, value in (chosen | given).items()]


def _options_in(configuration: Path) -> set[str]:
    try:
        return {element.tag for element in ElementTree.parse(configuration).iter()}
    except (ElementTree.ParseError, OSError) as error:
        raise InputError(f"{configuration}: this is not a SUMO configuration: {error}") from error
