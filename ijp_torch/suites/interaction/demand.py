"""A setup as a SUMO route file."""

import math
from collections.abc import Mapping
from xml.etree import ElementTree

from ijp_torch.suites.interaction.roads import FOOTPATH_END, element
from ijp_torch.suites.interaction.tasks import EGO, EGO_SIZE, Setup
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

HARDEST_BRAKING = 7.0
"""Of a driver who reacts to the ego [m/s^2]."""
PAST = 1.0
"""Seconds before the start that planners see."""
_BRAKING = {"IDM": 2.5, "Krauss": 4.5}
"""What each model plans with [m/s^2]."""
KEEPS_LANE = {"lcStrategic": -1, "lcCooperative": -1, "lcSpeedGain": 0, "lcKeepRight": 0, "lcOpposite": 0}
_ASSERTIVE = {"minGap": 0.5, "tau": 0.2, "lcAssertive": 20, "lcOpposite": 10}
_ASSERTIVE |= {"impatience": 1, "jmTimegapMinor": 0, "jmCrossingGap": 3}
"""How SUMO drives the ego. With its defaults it finds hardly any of these gaps long enough."""


def warm_up_time(setup: Setup) -> float:
    """Whole seconds that traffic needs from the edges on which it is put down to where the episode starts."""
    lanes = setup.road.network.lanes
    times = [(s.cars[0].station - lanes[s.lanes[0]].centre.length) / s.speed for s in setup.streams]
    return math.ceil(max([*times, *(-walker.arrival for walker in setup.walkers), PAST]) + 1.0)


def route_file(setup: Setup, with_ego: bool, lead: float = 0.0, lane_changes: Mapping[str, int] = KEEPS_LANE) -> bytes:
    """Only with the ego does SUMO learn of the obstacles in the ego's way.

    Args:
        lead: The ego departs so many seconds before the start, which comes that much after `warm_up_time`.
        lane_changes: The other drivers' parameters of SUMO's model of lane changes.
    """
    root, warm_up = ElementTree.Element("routes"), warm_up_time(setup) + lead
    _add_cars(root, setup, warm_up, lane_changes)
    _add_walkers(root, setup, warm_up)
    if with_ego:
        _add_obstacles(root, setup)
        # SUMO refuses a start above the speed that a driver desires.
        haste = max(1.0, 1.001 * setup.start_speed / setup.road.lanes[setup.start_lane].speed_limit)
        body = {"length": EGO_SIZE[0], "width": EGO_SIZE[1]}
        element(root, "vType", id=EGO, sigma=0, speedFactor=haste, speedDev=0, **body, **_ASSERTIVE)
        front = setup.start_station + EGO_SIZE[0] / 2 - lead * setup.start_speed
        _add_vehicle(root, EGO, " ".join(setup.edges), setup.start_lane, front, setup.start_speed, warm_up - lead)
    return ElementTree.tostring(root)


def _add_vehicle(
    root: ElementTree.Element, name: str, edges: str, lane: str, front: float, speed: float, time: float = 0.0
) -> ElementTree.Element:
    place = {"departLane": lane.rpartition("_")[2], "departPos": front, "departSpeed": speed}
    vehicle = element(root, "vehicle", id=name, type=name, depart=time, insertionChecks="none", **place)
    element(vehicle, "route", edges=edges)
    return vehicle


def _add_cars(root: ElementTree.Element, setup: Setup, warm_up: float, lane_changes: Mapping[str, int]) -> None:
    for stream in setup.streams:
        edges = " ".join(lane.rpartition("_")[0] for lane in stream.lanes if not lane.startswith(":"))
        for car in stream.cars:
            body = {"length": car.length, "width": car.width, "accel": car.acceleration, "emergencyDecel": 9}
            habits = {"carFollowModel": car.model, "tau": car.headway, "minGap": car.standstill_gap, "sigma": 0}
            # With a large factor on the posted limit, its own top speed is the speed that it desires.
            speeds = {"maxSpeed": car.desired_speed, "speedFactor": 2, "speedDev": 0, "decel": _BRAKING[car.model]}
            element(
                root,
                "vType",
                id=car.name,
                apparentDecel=_BRAKING["Krauss"],
                **body | habits | speeds | dict(lane_changes),
            )
            _add_vehicle(root, car.name, edges, stream.lanes[0], car.station - stream.speed * warm_up, stream.speed)


def _add_walkers(root: ElementTree.Element, setup: Setup, warm_up: float) -> None:
    length, width = DEFAULT_SIZE[Kind.PEDESTRIAN]
    for walker in setup.walkers:
        paths = ["north_path", "south_path"][:: 1 if walker.from_north else -1]
        to_go = walker.speed * (warm_up + walker.arrival) - FOOTPATH_END
        place = setup.road.lanes[f"{paths[0]}_0"].centre.length - to_go
        pace = {"maxSpeed": walker.speed, "desiredMaxSpeed": walker.speed, "speedDev": 0}
        element(root, "vType", id=walker.name, vClass="pedestrian", length=length, width=width, **pace)
        person = element(root, "person", id=walker.name, type=walker.name, depart=0, departPos=place)
        element(person, "walk", edges=" ".join(paths), arrivalPos=0)


def _add_obstacles(root: ElementTree.Element, setup: Setup) -> None:
    for number, obstacle in enumerate(setup.obstacles):
        name, lane = f"obstacle{number}", obstacle.lane
        front = obstacle.x - setup.road.lanes[lane].centre.points[0, 0] + obstacle.length / 2
        element(root, "vType", id=name, length=obstacle.length, width=obstacle.width, minGap=0)
        vehicle = _add_vehicle(root, name, lane.rpartition("_")[0], lane, front, 0.0)
        element(vehicle, "stop", lane=lane, endPos=front, duration=1e4)
