"""From a Lanelet2 map to lanes. The file gives bounds alone; directions and connections follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.interaction.osm import Osm, Relation
from ijp_torch.datasets.interaction.rules import unused_rules, with_rules
from ijp_torch.datasets.limits import check_counts
from ijp_torch.world.lanes import Lane, matched_bounds

_BIKE_LANES = {"bicycle_lane", "bikelane", "bike_lane"}
_NO_TRAFFIC = {"walkway", "shared_walkway", "crosswalk", "stairs", "rail", "emergency_lane"}
_BARRIERS = {"road_border", "curbstone", "guard_rail", "fence", "wall"}
_DRIVABLE_AREAS = {"freespace", "parking"}
_NO = {"no", "false", "0"}
_SAME_PLACE = 0.2
"""Ends of bounds that are this near are joined, though their nodes differ [m]."""


class Road(NamedTuple):
    """What a map holds."""

    lanes: dict[str, Lane]
    areas: tuple[np.ndarray, ...]
    notes: tuple[str, ...]


class _Bound(NamedTuple):
    """One side of a lanelet, in the driving direction."""

    points: np.ndarray
    ways: frozenset[str]
    tags: Mapping[str, str]
    turned: bool = False
    """Whether it runs against its way."""

    def reverse(self) -> "_Bound":
        return self._replace(points=self.points[::-1], turned=not self.turned)


class _Lanelet(NamedTuple):
    """One direction of a lanelet."""

    name: str
    """The relation's id."""
    left: _Bound
    right: _Bound
    lane: Lane


def read_road(osm: Osm, speed_limit: float) -> Road:
    """Lanes are named by their lanelets' ids. A two-way road also gives `ID-back`.

    Args:
        speed_limit: For the lanes on which the map has none [m/s].
    """
    relations = {name: own for name, own in osm.relations.items() if own.tags.get("type") == "lanelet"}
    check_counts(lanes=len(relations))
    lanelets, broken = {}, []
    for name, relation in relations.items():
        try:
            left, right = _oriented(_bound(osm, relation, "left"), _bound(osm, relation, "right"))
            lanelets[name] = _lanelet(name, relation, left, right)
        except InputError:
            broken.append(name)
            continue
        if lanelets[name].lane.drivable and relation.tags.get("one_way") in _NO:
            lanelets[f"{name}-back"] = _lanelet(name, relation, right.reverse(), left.reverse())
    if not lanelets:
        raise InputError("not a Lanelet2 map: it has no lanelet with a left and a right bound")
    lanes = {
        name: with_rules(lane, lanelets[name].name, osm, speed_limit) for name, lane in _connected(lanelets).items()
    }
    notes = [f"{len(broken)} lanelets lack a bound, and are not used (the first is {broken[0]})"] if broken else []
    return Road(lanes, _areas(osm), (*notes, *unused_rules(osm)))


def _bound(osm: Osm, relation: Relation, role: str) -> _Bound:
    """Some published maps make one bound of several ways."""
    ways, names = osm.ways_of(relation, role), relation.members.get(role, [])
    if not ways or len(ways) < len(names) or any(len(way.points) < 2 for way in ways):
        raise InputError("a bound is missing")
    points = ways[0].points
    if len(ways) > 1:
        line = shapely.line_merge(shapely.MultiLineString([way.points for way in ways]))
        if line.geom_type != "LineString":
            raise InputError("a bound is in pieces")
        points = shapely.get_coordinates(line)
    return _Bound(points, frozenset(names), ways[0].tags)


def _oriented(left: _Bound, right: _Bound) -> tuple[_Bound, _Bound]:
    """Ways run in any direction. Traffic goes the way in which the left bound is on its left."""
    along, against = (np.hypot(*(left.points[[0, -1]] - right.points[ends]).T).sum() for ends in ([0, -1], [-1, 0]))
    if against < along:
        right = right.reverse()
    x, y = (np.concatenate([left.points, right.points[::-1]]) - left.points[0]).T
    clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
    return (left, right) if clockwise else (left.reverse(), right.reverse())


def _lanelet(name: str, relation: Relation, left: _Bound, right: _Bound) -> _Lanelet:
    subtype = relation.tags.get("subtype")
    allowed = relation.tags.get("participant:vehicle:car", relation.tags.get("participant:vehicle"))
    lane = Lane(
        *matched_bounds(left.points, right.points),
        drivable=subtype in _BIKE_LANES or (subtype not in _NO_TRAFFIC if allowed is None else allowed not in _NO),
        bike_lane=subtype in _BIKE_LANES,
    )
    return _Lanelet(name, left, right, lane)


def _connected(lanelets: Mapping[str, _Lanelet]) -> dict[str, Lane]:
    """A successor starts where both bounds end. A neighbour shares a bound that is no barrier."""
    names = list(lanelets)
    starts, ends = (
        [[*own.left.points[index], *own.right.points[index]] for own in lanelets.values()] for index in (0, -1)
    )
    following = KDTree(starts).query_ball_point(ends, _SAME_PLACE, p=np.inf, return_sorted=True)
    by_left: dict[tuple, list[str]] = {}
    by_right: dict[tuple, list[str]] = {}
    for name, own in lanelets.items():
        by_left.setdefault((own.left.ways, own.left.turned), []).append(name)
        by_right.setdefault((own.right.ways, own.right.turned), []).append(name)

    def alike(own: _Lanelet, others: Sequence[str]) -> list[str]:
        return [
            name
            for name in others
            if lanelets[name].name != own.name and lanelets[name].lane.drivable == own.lane.drivable
        ]

    def beyond(own: _Lanelet, bound: _Bound, sharing: Mapping[tuple, list[str]]) -> str | None:
        others = [] if bound.tags.get("type") in _BARRIERS else sharing.get((bound.ways, bound.turned), [])
        return next(iter(alike(own, others)), None)

    lanes = {}
    for (name, own), successors in zip(lanelets.items(), following, strict=True):
        left_neighbour = beyond(own, own.left, by_right)
        lanes[name] = replace(
            own.lane,
            successors=tuple(alike(own, [names[index] for index in successors])),
            left_neighbour=left_neighbour,
            right_neighbour=beyond(own, own.right, by_left),
            no_overtaking=own.lane.drivable and left_neighbour is None and _forbids_crossing(own.left),
        )
    return lanes


def _forbids_crossing(left: _Bound) -> bool:
    """Of a line such as `solid_dashed`, whose halves are named from the way's left, the nearer half counts."""
    if "lane_change" in left.tags:
        return left.tags["lane_change"] in _NO
    halves = left.tags.get("subtype", "").split("_")
    return left.tags.get("type") in _BARRIERS or halves[0 if left.turned else -1] == "solid"


def _areas(osm: Osm) -> tuple[np.ndarray, ...]:
    outlines = []
    for relation in osm.relations.values():
        if relation.tags.get("type") == "multipolygon" and relation.tags.get("subtype") in _DRIVABLE_AREAS:
            lines = [shapely.LineString(way.points) for way in osm.ways_of(relation, "outer") if len(way.points) > 1]
            outlines += [shapely.get_coordinates(own.exterior) for own in shapely.polygonize(lines).geoms]
    return tuple(outlines)
