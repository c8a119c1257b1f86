"""Maps that a caller gives as `Lane`s. A slip that has one meaning is mended, and any other is named.

Most of these slips would hide a light from the ego, since it sees only the lights of the lanes that it can reach.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ijp_torch.core.errors import InputError
from ijp_torch.world.lane_graph import LaneGraph, on_other_levels
from ijp_torch.world.lanes import Lane
from ijp_torch.world.limits import check_lanes
from ijp_torch.world.route import way_between

_TOUCHING, _APART = 0.5, 2.0
"""The ends of two lanes are one place within the first distance, and two places beyond the second [m]."""
_IN_LINE, _OVERLAP, _GAP = 1.5, 5.0, 30.0
"""A lane continues another if it starts within these of that one's end: to the side, before it and beyond [m]."""
_ONWARDS = 0.7
"""And if the cosine between them is above this."""
_BESIDE_LANE, _BEYOND_LANE = 10.0, 30.0
"""A stop point lies no further than these from a lane's side and from its ends [m]."""


def checked_lanes(lanes: Mapping[Any, Lane]) -> dict[str, Lane]:
    """With strings for all ids, and with a link wherever one lane ends and another starts, and both lack one."""
    if not isinstance(lanes, Mapping):
        raise InputError(f"`lanes` is a {type(lanes).__name__}; it must be a mapping from ids")
    named: dict[str, Lane] = {}
    for key, lane in lanes.items():
        if not isinstance(lane, Lane):
            raise InputError(f"lane {str(key)!r} is a {type(lane).__name__}; it must be a Lane")
        if str(key) in named:
            raise InputError(f"`lanes` has two ids that both read {str(key)!r}")
        named[str(key)] = _with_named_links(lane)
    check_lanes(named)
    for name, lane in named.items():
        _check_stop_point(name, lane)
        for other in lane.successors:
            if other in named:
                _check_direction(name, other, named)
    return with_links(named, _loose_ends(named))


def missing_links(graph: LaneGraph, route: Sequence[str]) -> list[tuple[str, str]]:
    """The lanes of a route that the next one continues, though the map does not lead from their road to its."""
    links = []
    for name, following in pairwise(route):
        if following in graph.successors[name] or following in graph.block(name):
            continue
        if _continues(graph.lanes[name], graph.lanes[following], _TOUCHING if graph.successors[name] else _GAP):
            # A route may leave out the connectors. A way round the block is not what it means.
            way = way_between(graph, name, following)
            if not way or sum(graph.lanes[own].centre.length for own in way[1:-1]) > 2 * _GAP:
                links.append((name, following))
    return links


def with_links(lanes: Mapping[str, Lane], links: Sequence[tuple[str, str]]) -> dict[str, Lane]:
    """The lanes with some more successors."""
    linked = dict(lanes)
    for name, following in links:
        linked[name] = replace(linked[name], successors=(*linked[name].successors, following))
    return linked


def check_heading(graph: LaneGraph, route: frozenset[str], position: np.ndarray, heading: float) -> None:
    """Refuse a route whose lane at a pose has both bounds backwards: it opposes the pose, and its left is its right."""
    if any(match.lane in route for match in graph.matches(position, heading, _BESIDE_LANE)):
        return
    for name in route.intersection(graph.lanes_at(position)):
        lane = graph.lanes[name]
        station, offset = lane.centre.project_point(position)
        opposes = np.cos(lane.centre.heading_at(station) - heading) < -_ONWARDS
        inside_out = lane.centre.project_point(lane.left[0])[1] < 0
        if opposes and inside_out and abs(offset) < lane.width(station) / 2:
            raise InputError(
                f"the route's lane {name!r} runs against the ego, and its left bound is on its right; the points of "
                "both bounds must be in the driving direction"
            )


def opposed_lane(graph: LaneGraph, route: frozenset[str], position: np.ndarray, heading: float) -> str | None:
    """The lane that a pose is in and faces against, unless it is only borrowing that from a lane that runs its way."""
    beside = [match.lane for match in graph.matches(position, heading, _BESIDE_LANE)]
    if not route.isdisjoint(beside):
        return None
    under = []
    for name in graph.near(shapely.Point(position), _BESIDE_LANE):
        lane = graph.lanes[name]
        station, offset = lane.centre.project_point(position)
        if 0 <= station <= lane.centre.length and abs(offset) < lane.width(station) / 2:
            under.append(name)
    if set(under) & set(beside):
        return None
    return next((name for name in under if name in route or not beside), None)


def _with_named_links(lane: Lane) -> Lane:
    neighbours = (lane.left_neighbour, lane.right_neighbour)
    if all(other is None or isinstance(other, str) for other in (*lane.successors, *neighbours)):
        return lane
    left, right = (None if other is None else str(other) for other in neighbours)
    return replace(lane, successors=tuple(map(str, lane.successors)), left_neighbour=left, right_neighbour=right)


def _check_stop_point(name: str, lane: Lane) -> None:
    if lane.stop_point is None:
        return
    station, offset = lane.centre.project_point(lane.stop_point)
    beside, beyond = abs(offset) - lane.width(station) / 2, max(-station, station - lane.centre.length)
    if beside > _BESIDE_LANE or beyond > _BEYOND_LANE:
        raise InputError(
            f"the stop_point of lane {name!r}, {lane.stop_point.tolist()}, lies {max(beside, beyond):.0f} m off that "
            "lane; it must be the x and y of a place on it"
        )


def _check_direction(name: str, following: str, lanes: Mapping[str, Lane]) -> None:
    first, second = lanes[name].centre.points, lanes[following].centre.points
    if name == following or np.hypot(*(first[-1] - second[0])) < _APART:
        return
    for own, other, cause in (
        (first[0], second[-1], "it ends where that lane starts; a successor is the lane that comes next"),
        (first[-1], second[-1], "both end at one place; does the successor run backwards?"),
        (first[0], second[0], f"both start at one place; does {name!r} run backwards?"),
    ):
        if np.hypot(*(own - other)) < _TOUCHING:
            raise InputError(f"lane {following!r} is a successor of lane {name!r}, but {cause}")


def _loose_ends(lanes: Mapping[str, Lane]) -> list[tuple[str, str]]:
    roads = {name: lane for name, lane in lanes.items() if lane.drivable}
    reached = {other for lane in roads.values() for other in lane.successors}

    def goes_on(name: str | None) -> bool:
        return name in roads and any(other in lanes for other in roads[name].successors)

    # A lane that ends beside one that goes on is meant to.
    ends = [
        name for name, lane in roads.items() if not any(map(goes_on, (name, lane.left_neighbour, lane.right_neighbour)))
    ]
    starts = [name for name in roads if name not in reached]
    if not ends or not starts:
        return []
    tree = KDTree([roads[name].centre.points[0] for name in starts])
    near = tree.query_ball_point([roads[name].centre.points[-1] for name in ends], _TOUCHING, return_sorted=True)
    pairs = ((name, starts[index]) for name, found in zip(ends, near, strict=True) for index in found)
    return [
        (name, other) for name, other in pairs if name != other and _continues(roads[name], roads[other], _TOUCHING)
    ]


def _continues(lane: Lane, other: Lane, reach: float) -> bool:
    """Whether the second lane starts about where the first ends, or up to `reach` straight ahead, and runs on."""
    end, heading = lane.centre.length, lane.centre.heading_at(lane.centre.length)
    x, y = other.centre.points[0] - lane.centre.points[-1]
    ahead, aside = x * np.cos(heading) + y * np.sin(heading), y * np.cos(heading) - x * np.sin(heading)
    in_line = abs(aside) < _IN_LINE and -min(_OVERLAP, end / 2) < ahead < reach
    level = not on_other_levels(other.elevation_at(0.0) - lane.elevation_at(end), abs(ahead))
    return bool(in_line and level and np.cos(other.centre.heading_at(0.0) - heading) > _ONWARDS)
