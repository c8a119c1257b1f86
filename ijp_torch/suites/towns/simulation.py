"""A town's traffic, run until the moment at which an episode takes over one of its cars."""

from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.network import CAR, Network, is_internal, read_network
from ijp_torch.simulators.sumo.options import command_line, network_file
from ijp_torch.simulators.sumo.poses import ANGLE, POSITION, SPEED, from_sumo
from ijp_torch.simulators.sumo.process import SimulatorError, Sumo
from ijp_torch.suites.episode import STEP, Body
from ijp_torch.suites.ground import ground_of, is_on
from ijp_torch.suites.towns.places import Town
from ijp_torch.suites.towns.trip import Trip
from ijp_torch.world.tracks import Kind

_LONGEST_CAR = 6.0
_SHORTEST_TRIP = 100.0
"""A car is taken over only if it has this far to go, and a junction to pass [m]."""
_HARDEST_BRAKING, _CLEAR_AHEAD = 1.0, 2.0
"""And if it brakes no harder than this [m/s^2], and is so many seconds from the end of its lane, or stands."""
_PATIENCE, _RETRY = 300.0, 2.0
"""Such a car is waited for this long, and looked for this often [s]."""
_EARLIER = (1.0, 0.25, 0.0)
"""Shares of the drawn time that are tried in turn, for traffic that is over by then."""
_REPEATABLE = {"random": False, "threads": 1, "device.rerouting.threads": 0, "time-to-teleport": -1}
_DEEPEST = 64
"""No folder lies so far below the root."""


class Start(NamedTuple):
    """All that decides which car is taken over, and when."""

    town: Town
    seed: int
    earliest: float
    latest: float
    """Seconds after the simulation begins."""


class Map(NamedTuple):
    """Of a town."""

    network: Network
    ground: shapely.STRtree


def map_of(town: Town) -> Map:
    """It is read once for as long as the file stays the same."""
    file = network_file(town.path)
    return _map_of(file, file.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _map_of(file: Path, _: int) -> Map:
    network = read_network(file)
    return Map(network, ground_of(network.lanes, network.areas))


class Simulation:
    """It is at the moment of the choice. Whatever SUMO writes goes to a scratch folder, which `close` removes."""

    def __init__(self, start: Start) -> None:
        self.map = map_of(start.town)
        for share in _EARLIER:
            with ExitStack() as stack:
                try:
                    car = self._run(start, share, stack)
                except SimulatorError as error:  # No planner has had a part in it.
                    raise InputError(f"{start.town.path}: {error}") from error
                if car is not None:
                    self.car, self._resources = car, stack.pop_all()
                    """Its id."""
                    return
        raise InputError(
            f"{start.town.path}: no car can be taken over: that takes one of class {CAR}, up to {_LONGEST_CAR:g} m "
            f"long and without stops, with {_SHORTEST_TRIP:g} m and a junction ahead of it. If the traffic starts "
            "late, set --option earliest=SECONDS and --option latest=SECONDS"
        )

    def close(self) -> None:
        """End SUMO."""
        self._resources.close()

    def _run(self, start: Start, share: float, stack: ExitStack) -> str | None:
        random, scratch = np.random.default_rng(start.seed), Path(stack.enter_context(TemporaryDirectory("-ijp-town")))
        # SUMO puts the prefix between the folder and the name of every output, those of detectors included.
        prefix = "../" * _DEEPEST + f"{scratch.resolve().relative_to(scratch.anchor)}/"
        options = start.town.options(random, scratch) | _REPEATABLE
        options |= {"seed": int(random.integers(2**31)), "output-prefix": prefix}
        self.sumo = stack.enter_context(Sumo(command_line(start.town.path, STEP, options)))
        with self.sumo.talking() as traci:
            first = traci.simulation.getTime() + max(round(share * random.uniform(start.earliest, start.latest), 1), 1)
            for time in np.arange(first, first + _PATIENCE, _RETRY).tolist():
                traci.simulationStep(time)
                if (car := self._choose(traci, random)) is not None or not traci.simulation.getMinExpectedNumber():
                    return car
        return None

    def _choose(self, traci: Any, random: np.random.Generator) -> str | None:
        """Each edge that has such a car is as likely as any other, so that a queue or a motorway does not take all."""
        by_edge: dict[str, list[str]] = {}
        for name in sorted(traci.vehicle.getIDList()):
            by_edge.setdefault(traci.vehicle.getRoadID(name), []).append(name)
        for edge in random.permutation([edge for edge in by_edge if edge and not is_internal(edge)]).tolist():
            for name in random.permutation(by_edge[edge]).tolist():
                if self._suits(traci.vehicle, name):
                    return str(name)
        return None

    def _suits(self, cars: Any, name: str) -> bool:
        body = Body(Kind.VEHICLE, cars.getLength(name), cars.getWidth(name))
        if cars.getVehicleClass(name) != CAR or body.length > _LONGEST_CAR or cars.getStops(name):
            return False
        edges, lane, speed = cars.getRoute(name)[cars.getRouteIndex(name) :], cars.getLaneID(name), cars.getSpeed(name)
        state = from_sumo({POSITION: cars.getPosition(name), SPEED: speed, ANGLE: cars.getAngle(name)}, body.length)
        network, ground = self.map
        if len(edges) < 2 or cars.getAcceleration(name) < -_HARDEST_BRAKING or not is_on(ground, state, body):
            return False
        if network.lanes[lane].centre.length - cars.getLanePosition(name) < _CLEAR_AHEAD * speed:
            return False
        try:
            return Trip(network, network.route(edges, lane), state).length > _SHORTEST_TRIP
        except InputError:  # SUMO may have been told to ignore a route's errors.
            return False
