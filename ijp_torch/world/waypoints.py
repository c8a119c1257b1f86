"""Sampling a lane sequence into the evenly spaced path that the planner follows."""

from typing import NamedTuple

import numpy as np

from ijp_torch.world.conflicts import conflict_area
from ijp_torch.world.course import Course, course_along
from ijp_torch.world.lane_choice import LaneChoice, lane_choice, single_lane
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lanes import Colour, Turn
from ijp_torch.world.limits_ahead import approach_speed
from ijp_torch.world.polyline import Polyline, wrap
from ijp_torch.world.route_planner import LaneSequence, RouteConfig

_HEADING_WINDOW = 4.0
TURN_LENGTH, _TURN_ANGLE = 25.0, 0.6
"""A path turns at a light if its heading changes by this angle within this length after the line."""


class Waypoints(NamedTuple):
    """The path in the file's coordinates. The fields are those of `RoutePath` and `RouteRules`."""

    pose: np.ndarray
    room: np.ndarray
    speed_limit: np.ndarray
    stop_distance: np.ndarray
    lanes: LaneChoice
    oncoming_room: np.ndarray
    give_way: np.ndarray
    stop_sign: float
    junction: np.ndarray
    ego_index: int
    course: Course | None = None
    station: float = 0.0
    """What it was sampled from, and the arc length of the ego's foot point on that."""


def waypoint_stations(config: RouteConfig) -> np.ndarray:
    """Arc lengths of the waypoints, from the ego's foot point."""
    behind, ahead = (int(np.ceil(length / config.spacing)) for length in (config.behind, config.ahead))
    return np.arange(-behind, ahead + 1) * config.spacing


def straight_ahead(position: np.ndarray, heading: float, config: RouteConfig) -> Waypoints:
    """The path where there is no lane: no edges, no limit, no light."""
    stations = waypoint_stations(config)[:, None]
    pose = np.array([*position, heading]) + stations * np.array([np.cos(heading), np.sin(heading), 0.0])
    return Waypoints(
        pose=pose,
        room=np.full((len(pose), 2), np.inf),
        speed_limit=np.full(len(pose), np.inf),
        stop_distance=np.full(2, np.inf),
        lanes=single_lane(),
        oncoming_room=np.zeros((len(pose), 2)),
        give_way=np.full(2, np.inf),
        stop_sign=np.inf,
        junction=np.full(2, np.inf),
        ego_index=int((stations < 0).sum()),
    )


def follow(
    graph: LaneGraph, sequence: LaneSequence, time: float, config: RouteConfig, route: frozenset[str] = frozenset()
) -> Waypoints:
    """The path along a lane sequence. Beyond the end of the map it runs straight on, as wide as it was."""
    course = graph.derived(course_along, sequence.behind + sequence.lanes, sequence.cyclist, config.edge_slope)
    here = course.station(len(sequence.behind), sequence.station)
    stations = here + waypoint_stations(config)
    limits = course.speed_limit[course.stations[1:].searchsorted(stations, side="right")]
    limits[-1] = approach_speed(graph, route, course, float(stations[-1]), float(limits[-1]))
    lights = _lights(graph, course, time)
    yielding = (line for line, colour in lights if colour in ("give_way", "stop"))
    give_ways = [*course.give_ways, *(conflict_area(line, course.junctions, course.merges) for line in yielding)]

    def next_showing(colour: Colour, *signs: float) -> float:
        lines = (*signs, *(line for line, shown in lights if shown == colour))
        return min((line - here for line in lines if line > here), default=np.inf)

    return Waypoints(
        pose=np.column_stack([course.line.at(stations), np.unwrap(course.line.heading(stations, _HEADING_WINDOW))]),
        room=course.across(course.room, stations),
        speed_limit=limits,
        stop_distance=np.array([next_showing("red"), next_showing("yellow")]),
        lanes=lane_choice(graph, course, sequence, here),
        oncoming_room=course.across(course.oncoming_room, stations),
        give_way=_next_stretch(sorted(give_ways, key=lambda stretch: stretch[0]), here),
        stop_sign=next_showing("stop", *course.stop_signs),
        junction=_next_stretch(course.junctions, here),
        ego_index=int((stations < here).sum()),
        course=course,
        station=here,
    )


def _lights(graph: LaneGraph, course: Course, time: float) -> list[tuple[float, Colour]]:
    """The arc length of each line with a light, and what it shows to a vehicle that follows the course."""
    lights = []
    for index, name in enumerate(course.lanes):
        if (lane := graph.lanes[name]).lights:
            line = course.station(index, lane.stop_station)
            lights.append((line, lane.signal(time, frozenset([turn_after(course.line, line)]))))
    return lights


def _next_stretch(stretches: list[tuple[float, float]], here: float) -> np.ndarray:
    """The first that does not end behind the ego."""
    return np.array(next((own for own in stretches if own[1] > here), (np.inf, np.inf))) - here


def turn_after(line: Polyline, station: float) -> Turn:
    """Which way a path goes after a stop line."""
    change = float(wrap(line.heading_at(station + TURN_LENGTH) - line.heading_at(station)))
    return "left" if change > _TURN_ANGLE else "right" if change < -_TURN_ANGLE else "straight"
