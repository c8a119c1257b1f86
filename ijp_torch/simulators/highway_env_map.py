"""The road network of highway-env as lanes. Its y axis points down the screen, so everything is mirrored."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import CubicHermiteSpline

from ijp_torch.core.errors import InputError
from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import wrap

MIRROR = np.array([1.0, -1.0])
_SPACING = 1.0
"""Between the points of a curved lane [m]."""
_TOUCHING = 0.5
"""A lane that starts further ahead of where another ends is reached by a connector [m]."""
_SHARPEST_JOINT = 2.0
"""Roads that meet at a larger angle are the two directions of one street [rad]."""
_SMOOTH_JOINT = 0.3
"""A lane that runs into another at a larger angle is a side road, and gives way [rad]."""
_CONNECTOR_POINTS = 12

LaneIndex = tuple[str, str, int]
"""highway-env's name of a lane: the nodes that its road runs from and to, and its number."""


def lane_id(index: LaneIndex) -> str:
    """`FROM:TO:NUMBER`."""
    return ":".join(map(str, index))


def read_network(network: Any) -> dict[str, Lane]:
    """All lanes, and a connector `BEFORE>AFTER` for each jump between two, as at the entries of the roundabout."""
    theirs = network.lanes_dict()
    shapes = {index: _shape(lane) for index, lane in theirs.items()}
    lanes: dict[str, Lane] = {}
    joints = [joint for road in {index[:2]: None for index in theirs} for joint in _joints(network, road, shapes)]
    for index, shape in shapes.items():
        lane, successors = shape, []
        for after in (after for before, after in joints if before == index):
            name = lane_id(after)
            joined = [shapes[other] for other, target in joints if target == after and other != index]
            if _jumps(shape, shapes[after]):
                name = f"{lane_id(index)}>{name}"
                lanes[name] = _connector(shape, shapes[after], lane_id(after), bool(joined))
            elif joined and _angle_between(shape, shapes[after]) > _SMOOTH_JOINT:
                lane = _giving_way_to(shape, joined)
            successors.append(name)
        lane = replace(lane, successors=tuple(successors), **_neighbours(index, theirs, shapes))
        lanes[lane_id(index)] = _giving_way(lane) if _is_outranked(index, theirs, shapes) else lane
    return lanes


def route_to(network: Any, start: LaneIndex, destination: str) -> list[str]:
    """The lanes of the fewest roads from a lane to a node."""
    nodes = [start[1]] if start[1] == destination else network.shortest_path(start[1], destination)
    if not nodes:
        known = ", ".join(sorted({str(index[1]) for index in network.lanes_dict()}))
        raise InputError(f"no road leads from {lane_id(start)} to {destination!r}; the nodes are {known}")
    roads = pairwise([start[0], *nodes])
    return [lane_id((begin, end, number)) for begin, end in roads for number in range(len(network.graph[begin][end]))]


def _shape(lane: Any) -> Lane:
    count = 2 if type(lane).__name__ == "StraightLane" else int(lane.length / _SPACING) + 2
    stations = np.linspace(0.0, lane.length, count)
    left, right = (
        MIRROR * np.array([lane.position(station, side * lane.width_at(station) / 2) for station in stations])
        for side in (-1, 1)
    )
    return Lane(left, right, speed_limit=float(lane.speed_limit or np.inf))


def _neighbours(index: LaneIndex, theirs: dict[LaneIndex, Any], shapes: dict[LaneIndex, Lane]) -> dict[str, Any]:
    """The lanes beside it that may be changed into."""
    found = {}
    for other in ((*index[:2], index[2] - 1), (*index[:2], index[2] + 1)):
        if other in theirs and not theirs[other].forbidden:
            centre = shapes[other].centre
            offset = shapes[index].centre.project(centre.at(centre.length / 2))[1]
            found["left_neighbour" if offset > 0 else "right_neighbour"] = lane_id(other)
    return found


def _joints(network: Any, road: tuple[str, str], shapes: dict[LaneIndex, Lane]) -> list[tuple[LaneIndex, LaneIndex]]:
    """A lane goes on into the nearest of each next road, unless another is nearer to that one: then it ends."""
    ending = [(*road, number) for number in range(len(network.graph[road[0]][road[1]]))]
    joints = []
    for node, following in network.graph.get(road[1], {}).items():
        starting = [(road[1], node, number) for number in range(len(following))]
        ends = np.array([shapes[index].centre.points[-1] for index in ending])
        starts = np.array([shapes[index].centre.points[0] for index in starting])
        distance = np.linalg.norm(ends[:, None] - starts, axis=-1)
        for row, column in enumerate(distance.argmin(1)):
            angle = _angle_between(shapes[ending[row]], shapes[starting[column]])
            if distance[:, column].argmin() == row and angle < _SHARPEST_JOINT:
                joints.append((ending[row], starting[column]))
    return joints


def _angle_between(before: Lane, after: Lane) -> float:
    return float(abs(wrap(after.centre.heading(0.0) - before.centre.heading(before.centre.length))))


def _jumps(before: Lane, after: Lane) -> bool:
    jump = after.centre.points[0] - before.centre.points[-1]
    return bool(jump @ _direction(before, before.centre.length) > _TOUCHING)


def _direction(lane: Lane, station: float) -> np.ndarray:
    heading = float(lane.centre.heading(station))
    return np.array([np.cos(heading), np.sin(heading)])


def _connector(before: Lane, after: Lane, successor: str, gives_way: bool) -> Lane:
    """A cubic that leaves one lane and meets the other along their directions."""
    ends = np.array([before.centre.points[-1], after.centre.points[0]])
    tangents = np.linalg.norm(ends[1] - ends[0]) * np.array(
        [_direction(before, before.centre.length), _direction(after, 0.0)]
    )
    curve, shares = CubicHermiteSpline([0.0, 1.0], ends, tangents), np.linspace(0.0, 1.0, _CONNECTOR_POINTS)
    along = curve(shares, 1) / np.linalg.norm(curve(shares, 1), axis=1, keepdims=True)
    to_left = np.column_stack([-along[:, 1], along[:, 0]]) * np.linalg.norm(after.left[0] - after.right[0]) / 2
    lane = Lane(curve(shares) + to_left, curve(shares) - to_left, (successor,), speed_limit=after.speed_limit)
    return _giving_way(lane) if gives_way else lane


def _giving_way(lane: Lane) -> Lane:
    return replace(lane, give_way=True, stop_point=lane.centre.points[0])


def _giving_way_to(lane: Lane, others: list[Lane]) -> Lane:
    """The line is at the last place that is a lane's width away from them all."""
    lines = shapely.MultiLineString([other.centre.points for other in others])
    stations = np.arange(0.0, lane.centre.length, _SPACING)
    clear = shapely.distance(shapely.points(lane.centre.at(stations)), lines) > lane.width(stations)
    return replace(lane, give_way=True, stop_point=lane.centre.at(stations[clear].max(initial=0.0)))


def _is_outranked(index: LaneIndex, theirs: dict[LaneIndex, Any], shapes: dict[LaneIndex, Lane]) -> bool:
    """Whether it crosses or joins a lane of higher priority."""
    line = shapely.LineString(shapes[index].centre.points)
    return any(
        line.distance(shapely.LineString(shapes[other].centre.points)) < _TOUCHING
        for other, lane in theirs.items()
        if lane.priority > theirs[index].priority and other[0] not in index[:2] and other[1] != index[0]
    )
