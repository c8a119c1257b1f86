"""Speed limits that begin beyond the path's end. At motorway speed the ego must slow down for them before that."""

import math

from ijp_torch.world.course import Course
from ijp_torch.world.lane_graph import LaneGraph

_BRAKING = 1.5
"""At which a lower limit is approached [m/s^2]."""
_TOP_SPEED = 50.0
"""A limit that can be met from this speed is too far off to matter [m/s]."""
_MOST_LANES = 100


def approach_speed(graph: LaneGraph, route: frozenset[str], course: Course, station: float, limit: float) -> float:
    """The highest speed at an arc length of a course, where `limit` holds, from which all later limits can be met."""
    square = own = min(limit, _TOP_SPEED) ** 2
    for index, name in enumerate(course.lanes):
        if (distance := course.station(index, 0.0) - station) > 0:
            square = min(square, graph.lanes[name].speed_limit ** 2 + 2 * _BRAKING * distance)
    distance = course.line.length - station
    for _ in range(_MOST_LANES):
        following = [other for lane in (name, *graph.row(name)) for other in graph.successors[lane]]
        if not following or 2 * _BRAKING * distance >= square:
            break
        # Of lanes that are alike in all this, the first is one that needs no change of lane.
        name = min(following, key=lambda own: (own not in route, graph.lanes[own].bike_lane, _bends(graph, own)))
        square = min(square, graph.lanes[name].speed_limit ** 2 + 2 * _BRAKING * max(distance, 0.0))
        distance += graph.lanes[name].centre.length
    return math.sqrt(square) if square < own else limit


def _bends(graph: LaneGraph, name: str) -> float:
    return round(graph.turning(name), 1)
