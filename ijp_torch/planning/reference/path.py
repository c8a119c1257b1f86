"""The route's path, the edges of its carriageway, and positions relative to both."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec2, decision, decision_kernel, function
from ijp_torch.kernels.maths import clamp, index_below, lerp, soft_norm, square, whole_turns, wrap_angle
from ijp_torch.planning.bodies import State
from ijp_torch.planning.given import Map, Sides, present
from ijp_torch.planning.sizes import sizes

OPEN_ROOM = 1e3
"""Stands in for the distance to an edge that does not exist, so that arithmetic on it stays finite [m]."""
OWN, WIDE = 0, 1
"""The ego's own carriageway, and that together with an oncoming lane that may be borrowed."""


@dataclass
class Edges:
    """The room to each side of a segment's middle, and how fast it grows per metre along the path."""

    left: float
    right: float
    left_widening: float
    right_widening: float


class Road(Table):
    """Segment w lies between waypoint w and the next, so the last entry of a segment's array is spare."""

    heading: Array[float] = fixed("scene waypoint")
    """Continuous, and starting near the ego's."""
    middle: Array[Vec2] = fixed("scene waypoint")
    tangent: Array[Vec2] = fixed("scene waypoint")
    edges: Array[Edges] = fixed("scene 2 waypoint")
    """Of the `OWN` carriageway and of the `WIDE` one."""


@dataclass
class Location:
    """Where a point lies."""

    station: float
    """Arc length from the ego's foot point."""
    offset: float
    """Left of the path."""
    cos: float
    sin: float
    """Of the path's direction there."""


@decision_kernel("scene")
def lay_out_road(b: int) -> None:
    """Cut the path into segments."""
    heading = Map.pose[b, 0].heading
    Road.heading[b, 0] = heading
    for w in range(sizes.waypoint - 1):
        start, end = Map.pose[b, w], Map.pose[b, w + 1]
        heading = heading + wrap_angle(end.heading - start.heading)
        Road.heading[b, w + 1] = heading
        length = soft_norm(end.x - start.x, end.y - start.y, 1e-6)
        Road.middle[b, w] = Vec2((start.x + end.x) / 2.0, (start.y + end.y) / 2.0)
        Road.tangent[b, w] = Vec2((end.x - start.x) / length, (end.y - start.y) / length)
        for road in range(2):
            first, second = _room_beside(b, road, w), _room_beside(b, road, w + 1)
            left, right = (first.left + second.left) / 2.0, (first.right + second.right) / 2.0
            to_left, to_right = (second.left - first.left) / length, (second.right - first.right) / length
            Road.edges[b, road, w] = Edges(left, right, to_left, to_right)
    turns = whole_turns(present(b, 0).heading - Road.heading[b, sizes.ego_index])
    for w in range(sizes.waypoint):
        Road.heading[b, w] = Road.heading[b, w] + turns


@decision
def _room_beside(b: int, road: int, waypoint: int) -> Sides:
    own, more = Map.room[b, waypoint], Sides(0.0, 0.0)
    if road == WIDE:
        more = Map.oncoming_room[b, waypoint]
    return Sides(min(own.left + more.left, OPEN_ROOM), min(own.right + more.right, OPEN_ROOM))


@decision
def squared_distance(b: int, segment: int, x: float, y: float) -> float:
    """From a point to a segment's middle."""
    middle = Road.middle[b, segment]
    return square(middle[0] - x) + square(middle[1] - y)


@decision
def nearest_segment_among(b: int, x: float, y: float, first: int, stop: int) -> int:
    """By the segments' middles; of equals, the first."""
    nearest, least = first, squared_distance(b, first, x, y)
    for segment in range(first + 1, stop):
        distance = squared_distance(b, segment, x, y)
        if distance < least:
            nearest, least = segment, distance
    return nearest


@decision
def nearest_segment(b: int, x: float, y: float) -> int:
    """Of the whole path."""
    return nearest_segment_among(b, x, y, 0, sizes.waypoint - 1)


@function
def _middle_station(segment: int) -> float:
    return sizes.spacing * (float(segment - sizes.ego_index) + 0.5)


@function
def project(b: int, segment: int, x: float, y: float) -> Location:
    """A point onto the line of one segment."""
    middle, tangent = Road.middle[b, segment], Road.tangent[b, segment]
    dx, dy, cos, sin = x - middle[0], y - middle[1], tangent[0], tangent[1]
    return Location(_middle_station(segment) + (cos * dx + sin * dy), cos * dy - sin * dx, cos, sin)


@function
def locate(b: int, x: float, y: float) -> Location:
    """A point onto the nearest segment, which reaches past both ends of the path."""
    return project(b, nearest_segment(b, x, y), x, y)


@function
def room_around(b: int, road: int, segment: int, where: Location) -> Sides:
    """From a point, as projected onto a segment, to the left and to the right edge; negative beyond it."""
    edges, along = Road.edges[b, road, segment], where.station - _middle_station(segment)
    left = edges.left + edges.left_widening * along - where.offset
    return Sides(left, edges.right + edges.right_widening * along + where.offset)


@decision
def is_on_the_carriageway(b: int, x: float, y: float) -> bool:
    """Whether a point lies between the edges of the ego's own."""
    segment = nearest_segment(b, x, y)
    room = room_around(b, OWN, segment, project(b, segment, x, y))
    return room.left >= 0.0 and room.right >= 0.0


@function
def between_waypoints(station: float) -> tuple[int, float]:
    """The waypoint before a station, and the share of the way to the next. Beyond the path's ends it stays there."""
    position = clamp(float(sizes.ego_index) + station / sizes.spacing, 0.0, float(sizes.waypoint - 1))
    waypoint = index_below(position, sizes.waypoint - 2)
    return waypoint, position - float(waypoint)


@function
def path_heading(b: int, station: float) -> float:
    """The path's heading at a station."""
    w, share = between_waypoints(station)
    return lerp(Road.heading[b, w], Road.heading[b, w + 1], share)


@function
def beside_path(b: int, station: float, offset: float, speed: float) -> State:
    """The state with the path's heading, at a place beside it. The path goes on beyond its ends."""
    position = float(sizes.ego_index) + station / sizes.spacing
    w = index_below(position, sizes.waypoint - 2)
    start, end, share = Map.pose[b, w], Map.pose[b, w + 1], position - float(w)
    heading = lerp(Road.heading[b, w], Road.heading[b, w + 1], share)
    x, y = lerp(start.x, end.x, share), lerp(start.y, end.y, share)
    return State(x - offset * wp.sin(heading), y + offset * wp.cos(heading), speed, heading)


@decision
def room_at(b: int, station: float, side: float) -> tuple[float, float]:
    """To the left (1) or right (-1) of the path: the room on the ego's carriageway, and more on an oncoming lane."""
    w, share = between_waypoints(station)
    first, second = _room_beside(b, OWN, w), _room_beside(b, OWN, w + 1)
    first_more, second_more = Map.oncoming_room[b, w], Map.oncoming_room[b, w + 1]
    if side > 0.0:
        return lerp(first.left, second.left, share), lerp(first_more.left, second_more.left, share)
    return lerp(first.right, second.right, share), lerp(first_more.right, second_more.right, share)
