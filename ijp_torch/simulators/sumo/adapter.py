"""Between a user's own SUMO simulation and `Driver`."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ijp_torch.core.errors import InputError
from ijp_torch.driving.driver import Step
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from ijp_torch.simulators.sumo.network import CAR, COLOURS, MINOR_GREEN, Network, is_internal, read_network
from ijp_torch.simulators.sumo.options import command_line
from ijp_torch.simulators.sumo.overpasses import Overpasses, own_crossings
from ijp_torch.simulators.sumo.poses import MOTION, PEOPLE, VEHICLES, from_sumo, to_sumo
from ijp_torch.simulators.sumo.process import Sumo
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.lane_graph import on_other_levels
from ijp_torch.world.lanes import Colour
from ijp_torch.world.tracks import Kind

_LENGTH, _WIDTH, _CLASS, _RIDES_IN, _SIGNAL_STATE = 0x44, 0x4D, 0x49, 0xC3, 0x20
_POSITION_3D, _LANE, _ROUTE, _ROUTE_INDEX = 0x39, 0x51, 0x53, 0x69
"""TraCI's numbers for these variables."""
_EGO, _ADDED = "ego", "ijp-ego"
"""What `Driver` calls the ego, and what SUMO calls one that we add."""
_VIEW = 100.0
"""Road users within this distance are observed [m]."""
_OFF_THE_ROAD = {
    "rail_urban",
    "rail",
    "rail_electric",
    "rail_fast",
    "subway",
    "cable_car",
    "ship",
    "aircraft",
    "drone",
    "pedestrian",
}
"""SUMO's classes of vehicle that are not steered along a road."""
_KINDS = {None: Kind.PEDESTRIAN, "pedestrian": Kind.PEDESTRIAN, "bicycle": Kind.CYCLIST}
"""By the class of vehicle, of which a person has none. Any other is a vehicle."""
_AT_EXACT_PLACE, _ON_ROUTE_AT_EXACT_PLACE = 2, 3
"""Values of `keepRoute` for `moveToXY`. The second takes the route's nearest lane, whichever way that runs."""
_AT_A_CROSSING = 8.0
"""So within this distance of where the route crosses itself, the lane is named [m]."""
_ARRIVAL = 2.0
"""The ego has arrived when its front is this near to the end of its route [m]."""
_LONGEST_DELAY, _LONGEST_RUN = 1800.0, 86400.0
"""The ego is waited for this long once it is due, and this long in a simulation that has no end [s]."""


def observed_id(name: str) -> str:
    """Of another vehicle, which may happen to be called as the ego is."""
    return f"vehicle:{name}" if name == _EGO else name


class SumoCar:
    """One vehicle of a running SUMO, and what is seen from it. SUMO drives it until `take_over`."""

    def __init__(self, sumo: Sumo, network: Network, name: str) -> None:
        self.sumo, self._network, self._name = sumo, network, name
        self.lanes = network.lanes
        """By SUMO's ids."""
        self.arrived = False
        """Whether the ego has come to the end of its route."""
        self.contacts = set[str]()
        """Everyone whose box has touched the ego's. SUMO's own handling of collisions is off."""
        with sumo.talking() as traci:
            self._edges = traci.vehicle.getRoute(name)[traci.vehicle.getRouteIndex(name) :]
            """What is left of the route."""
            self.route = network.route(self._edges, traci.vehicle.getLaneID(name) or None)
            self._vehicle: Vehicle = self._watch(traci)
            self._read(traci)

    @property
    def vehicle(self) -> Vehicle:
        """The ego."""
        return self._vehicle

    def observe(self) -> dict[str, Any]:
        """The arguments of `Driver.step`. The ego is `ego`, and pedestrians are `person:ID`."""
        return self._seen

    def take_over(self) -> None:
        """From now on it goes only where it is moved."""
        with self.sumo.talking() as traci:
            # Otherwise SUMO would signal for the ego, and drivers would stop to let it change lane.
            traci.vehicle.setLaneChangeMode(self._name, 0)
            traci.vehicle.setSpeedMode(self._name, 0)
            if traci.vehicle.isStopped(self._name):
                traci.vehicle.resume(self._name)
            for _ in traci.vehicle.getStops(self._name):
                traci.vehicle.replaceStop(self._name, 0, "")  # SUMO would hold it there.

    def remove(self) -> None:
        """Take it out of the traffic."""
        with self.sumo.talking() as traci:
            traci.vehicle.unsubscribe(self._name)
            traci.vehicle.unsubscribeContext(self._name, VEHICLES, _VIEW)
            traci.vehicle.remove(self._name)

    def step(self, moved: Vehicle | None = None) -> None:
        """One step of the simulation, with the ego at a new place; or else where SUMO drives it."""
        if self.arrived:
            raise InputError("the ego has arrived; there is nothing more to drive")
        with self.sumo.talking() as traci:
            if moved is not None:
                self._place(traci, moved)
            traci.simulationStep()
            has_left = self._name in traci.simulation.getArrivedIDList()
            if not has_left:
                if moved is None:
                    own, length = traci.vehicle.getSubscriptionResults(self._name), self._vehicle.length
                    self._vehicle = Vehicle(*from_sumo(own, length), length)
                self._keep_to_the_route(traci)
            self._read(traci)
            self.arrived = has_left or self._is_at_the_end()

    def _watch(self, traci: Any) -> Vehicle:
        about = (*MOTION, _LENGTH, _WIDTH, _POSITION_3D, _LANE)
        traci.vehicle.subscribeContext(self._name, VEHICLES, _VIEW, (*about, _CLASS))
        traci.vehicle.subscribe(self._name, (*MOTION, _LANE, _ROUTE, _ROUTE_INDEX))
        traci.simulation.subscribeContext("", PEOPLE, 1e9, (*about, _RIDES_IN))
        for signal in {signal for signal, _ in self._network.signals.values()}:
            traci.trafficlight.subscribe(signal, (_SIGNAL_STATE,))
        own, length = traci.vehicle.getSubscriptionResults(self._name), traci.vehicle.getLength(self._name)
        vehicle_class = self._network.vehicle_class
        self._width, self._kind = traci.vehicle.getWidth(self._name), _KINDS.get(vehicle_class, Kind.VEHICLE)
        self._route_in_sumo: tuple[str, int] = own[_ROUTE], own[_ROUTE_INDEX]
        """The id of the route that SUMO holds for the ego, and the index in it of the first of `_edges`."""
        self._lane: str = self.route[0]
        self._own_crossings = own_crossings(self._network, traci.vehicle.getRoute(self._name))
        self._overpasses = Overpasses(self._network) if self.lanes[self._lane].elevation is None else None
        return Vehicle(*from_sumo(own, length), length)

    def _place(self, traci: Any, moved: Vehicle) -> None:
        self._vehicle, place = moved, to_sumo(moved.x, moved.y, moved.heading, moved.length)
        if (np.hypot(*(self._own_crossings - place[:2]).T) < _AT_A_CROSSING).any() and not is_internal(self._lane):
            edge, _, index = self._lane.rpartition("_")
            traci.vehicle.moveToXY(self._name, edge, int(index), *place, keepRoute=_AT_EXACT_PLACE)
        else:
            traci.vehicle.moveToXY(self._name, "", -1, *place, keepRoute=_ON_ROUTE_AT_EXACT_PLACE)

    def _keep_to_the_route(self, traci: Any) -> None:
        """Note how far the ego has come, and undo any rerouting: SUMO places it only on the route that it holds."""
        own, (route, index) = traci.vehicle.getSubscriptionResults(self._name), self._route_in_sumo
        self._lane = own[_LANE] if own[_LANE] in self.lanes else self._lane
        if own[_ROUTE] == route:
            edges = traci.vehicle.getRoute(self._name) if own[_ROUTE_INDEX] != index else ()
            self._edges, self._route_in_sumo = edges[own[_ROUTE_INDEX] :] or self._edges, (route, own[_ROUTE_INDEX])
            return
        edge = traci.vehicle.getRoute(self._name)[own[_ROUTE_INDEX]]
        self._edges = self._edges[self._edges.index(edge) if edge in self._edges else 0 :]
        traci.vehicle.setRoute(self._name, self._edges)
        self._route_in_sumo = traci.vehicle.getRouteID(self._name), traci.vehicle.getRouteIndex(self._name)

    def _read(self, traci: Any) -> None:
        ego, agents, sizes, kinds, elevations = self._vehicle, {}, {}, {}, {}
        others = dict(traci.vehicle.getContextSubscriptionResults(self._name))
        others.pop(self._name, None)
        people = traci.simulation.getContextSubscriptionResults("")
        others |= {f"person:{name}": own for name, own in people.items() if not own[_RIDES_IN]}
        across = self._overpasses.lanes_across(self._edges_in_view(), (ego.x, ego.y)) if self._overpasses else ()
        for name, own in others.items():
            state = from_sumo(own, own[_LENGTH])
            name = observed_id(name)
            if math.hypot(state[0] - ego.x, state[1] - ego.y) < _VIEW and own[_LANE] not in across:
                agents[name], sizes[name] = state, (own[_LENGTH], own[_WIDTH])
                kinds[name], elevations[name] = _KINDS.get(own.get(_CLASS), Kind.VEHICLE), own[_POSITION_3D][2]
        lane = self.lanes[self._lane]
        elevation = float(lane.elevation_at(lane.centre.project_point(np.array([ego.x, ego.y]))[0]))
        if agents:
            boxes = ego.state, (ego.length, self._width), list(agents.values()), list(sizes.values())
            gaps = box_gap(*(torch.tensor(part, dtype=torch.float64) for part in boxes))
            touching = (name for name, gap in zip(agents, gaps.tolist(), strict=True) if gap <= 0)
            self.contacts |= {name for name in touching if not on_other_levels(elevations[name] - elevation)}
        shown = traci.trafficlight.getAllSubscriptionResults()
        self._seen = {
            "time": traci.simulation.getTime(),
            "agents": agents | {_EGO: tuple(ego.state.tolist())},
            "sizes": sizes | {_EGO: (ego.length, self._width)},
            "kinds": kinds | {_EGO: self._kind},
            "lights": {
                lane: self._colour(lane, shown[signal][_SIGNAL_STATE][place])
                for lane, (signal, place) in self._network.signals.items()
            },
        }
        if not math.isnan(elevation):
            self._seen["elevations"] = elevations | {_EGO: elevation}

    def _edges_in_view(self) -> tuple[str, ...]:
        """The ego's edge, and those of its route that start within view of that one's end."""
        edges, distance = [self._edges[0]], 0.0
        for edge in self._edges[1:]:
            if distance > _VIEW:
                break
            edges.append(edge)
            distance += self.lanes[f"{edge}_0"].centre.length
        return tuple(edges)

    def _colour(self, connector: str, letter: str) -> Colour:
        """The map has the give-way lines of the network's own programme, but the simulation may run another."""
        if letter == MINOR_GREEN:
            inside = (connector, *filter(is_internal, self.lanes[connector].successors))
            return "green" if any(self.lanes[name].give_way for name in inside) else "give_way"
        return COLOURS.get(letter, "off")

    def _is_at_the_end(self) -> bool:
        if len(self._edges) > 1:
            return False
        centre, ego = self.lanes[self.route[-1]].centre, self._vehicle
        return centre.project_point(np.array([ego.x, ego.y]))[0] + ego.length / 2 > centre.length - _ARRIVAL


class SumoAdapter(SumoCar):
    """Runs SUMO with one vehicle that follows your plans. Use it in a `with` block, or `close` it.

    Args:
        path: A `.sumocfg`, or a `.net.xml` without traffic.
        route: Edges for a new vehicle to pass; with just two, SUMO finds the way between them.
        vehicle: Instead, the id of a vehicle of the simulation, which is taken over when it departs.
        depart: The new vehicle's time of departure, so that traffic can build up first [s].
        step_length: Of the simulation, and so between plans [s].
        options: More options of the `sumo` program, such as `{"seed": 3}`. They replace ours.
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
        self.sumo = Sumo(command_line(Path(path), step_length, options or {}))
        """Its `traci` is the connection, for anything else that you want of the simulation."""
        try:
            with self.sumo.talking() as traci:
                network_file = traci.simulation.getOption("net-file")
                if route is not None:
                    self._network = read_network(network_file)
                    self._add_ego(traci, route, depart)
                self._wait_for_departure(traci)
                vehicle_class = self._checked_class(traci)
                if route is None or vehicle_class != CAR:
                    self._network = read_network(network_file, vehicle_class)
                self._step_length: float = traci.simulation.getDeltaT()
            super().__init__(self.sumo, self._network, self._name)
            self.take_over()
        except BaseException:
            self.sumo.close()
            raise

    def follow(self, step: Step) -> None:
        """Track a step's trajectory with our controller and vehicle model, for one step of the simulation."""
        self._track(step.trajectory, step.scene.dt, self._limits)

    def _track(self, trajectory: np.ndarray, plan_step: float, limits: Limits) -> None:
        self.step(self._vehicle.track(trajectory, plan_step, self._step_length, limits))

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

    def _wait_for_departure(self, traci: Any) -> None:
        simulation, due = traci.simulation, math.inf
        end = simulation.getEndTime() if simulation.getEndTime() >= 0 else simulation.getTime() + _LONGEST_RUN
        while self._name not in traci.vehicle.getIDList():
            now = simulation.getTime()
            if not simulation.getMinExpectedNumber() or end <= now:
                raise InputError(f"the simulation ended at {now:g} s, and no vehicle {self._name!r} had departed")
            if due == math.inf and self._name in simulation.getPendingVehicles():
                due = now
            if now > due + _LONGEST_DELAY:
                raise InputError(f"SUMO has found no room for vehicle {self._name!r} to depart in {_LONGEST_DELAY:g} s")
            traci.simulationStep()

    def _checked_class(self, traci: Any) -> str:
        vehicle_class = str(traci.vehicle.getVehicleClass(self._name))
        if vehicle_class in _OFF_THE_ROAD:
            raise InputError(f"vehicle {self._name!r} is of class {vehicle_class!r}; only road vehicles can be driven")
        return vehicle_class
