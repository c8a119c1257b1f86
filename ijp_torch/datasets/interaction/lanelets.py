"""From a Lanelet2 map to lanes. The file gives bounds alone; directions and connections follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.interaction import tagging
from ijp_torch.datasets.interaction.osm import Osm, Relation
from ijp_torch.datasets.interaction.rules import unused_rules, with_rules
from ijp_torch.world.lane_graph import Side, on_other_levels
from ijp_torch.world.lanes import Lane, elevation_between, matched_bounds
from ijp_torch.world.limits import check_counts

_DRIVABLE_AREAS = {"freespace", "parking"}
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
    """Rows of (x, y, z). A height that the map lacks is NaN."""
    ways: frozenset[str]
    tags: Mapping[str, str]
    turned: bool = False
    """Whether it runs against its way."""

    def reverse(self) -> "_Bound":
        return self._replace(points=self.points[::-1], turned=not self.turned)

    def along_its_way(self, side: Side) -> Side:
        """A side of the driving direction, as the tags name it."""
        return side if not self.turned else "right" if side == "left" else "left"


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
        if any(tagging.may_use(relation.tags, user, backwards=True) for user in (tagging.CAR, tagging.BICYCLE)):
            lanelets[f"{name}-back"] = _lanelet(name, relation, right.reverse(), left.reverse(), backwards=True)
    if not lanelets:
        raise InputError("not a Lanelet2 map: it has no lanelet with a left and a right bound")
    regions = {own.tags["region"] for own in relations.values() if "region" in own.tags}
    region = regions.pop() if len(regions) == 1 else ""
    lanes = {
        name: with_rules(lane, lanelets[name].name, osm, speed_limit, region)
        for name, lane in _connected(lanelets).items()
    }
    notes = [f"{len(broken)} lanelets lack a bound, and are not used (the first is {broken[0]})"] if broken else []
    if unknown := [own.tags["subtype"] for own in relations.values() if not tagging.is_known(own.tags)]:
        notes.append(f"{len(unknown)} lanelets have an unknown subtype, such as {unknown[0]!r}, and carry no route")
    bus_lanes = [
        lane.outline
        for name, lane in lanes.items()
        if not lane.drivable and tagging.may_use(relations[lanelets[name].name].tags, tagging.BUS)
    ]
    return Road(lanes, (*_areas(osm), *bus_lanes), (*notes, *unused_rules(osm)))


def _bound(osm: Osm, relation: Relation, role: str) -> _Bound:
    """Some published maps make one bound of several ways."""
    ways, names = osm.ways_of(relation, role), relation.members.get(role, [])
    if not ways or len(ways) < len(names) or any(len(way.points) < 2 for way in ways):
        raise InputError("a bound is missing")
    points, turned = ways[0].points, False
    if len(ways) > 1:
        line = shapely.line_merge(shapely.MultiLineString([way.points for way in ways]))
        if line.geom_type != "LineString":
            raise InputError("a bound is in pieces")
        points = shapely.get_coordinates(line)
        first, second = (np.hypot(*(points - own).T).argmin() for own in ways[0].points[:2])
        turned = bool(second < first)
    heights = {tuple(point): z for way in ways for point, z in zip(way.points, way.heights, strict=True)}
    points = np.column_stack([points, [heights[tuple(point)] for point in points]])
    return _Bound(points, frozenset(names), ways[0].tags, turned)


def _oriented(left: _Bound, right: _Bound) -> tuple[_Bound, _Bound]:
    """Ways run in any direction. Traffic goes the way in which the left bound is on its left."""
    own_ends = left.points[[0, -1], :2]
    along, against = (np.hypot(*(own_ends - right.points[ends, :2]).T).sum() for ends in ([0, -1], [-1, 0]))
    if against < along:
        right = right.reverse()
    x, y, _ = (np.concatenate([left.points, right.points[::-1]]) - left.points[0]).T
    clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
    return (left, right) if clockwise else (left.reverse(), right.reverse())


def _lanelet(name: str, relation: Relation, left: _Bound, right: _Bound, backwards: bool = False) -> _Lanelet:
    for_cars, for_bikes = (tagging.may_use(relation.tags, user, backwards) for user in (tagging.CAR, tagging.BICYCLE))
    bounds = matched_bounds(left.points[:, :2], right.points[:, :2])
    lane = Lane(
        *bounds,
        drivable=for_cars or for_bikes,
        bike_lane=for_bikes and not for_cars,
        elevation=elevation_between(left.points, right.points, bounds),
    )
    return _Lanelet(name, left, right, lane)


def _connected(lanelets: Mapping[str, _Lanelet]) -> dict[str, Lane]:
    """A successor starts where both bounds end. A neighbour shares a bound that is no barrier."""
    names = list(lanelets)
    starts, ends = (
        [[*own.left.points[index, :2], *own.right.points[index, :2]] for own in lanelets.values()] for index in (0, -1)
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
        others = [] if tagging.is_barrier(bound.tags) else sharing.get((bound.ways, bound.turned), [])
        return next(iter(alike(own, others)), None)

    def faces_oncoming(own: _Lanelet, bound: _Bound, sharing: Mapping[tuple, list[str]]) -> bool:
        others = alike(own, sharing.get((bound.ways, not bound.turned), []))
        return any(not lanelets[other].lane.bike_lane for other in others)

    lanes = {}
    for (name, own), touching in zip(lanelets.items(), following, strict=True):
        left, right = beyond(own, own.left, by_right), beyond(own, own.right, by_left)
        keeps_left = faces_oncoming(own, own.right, by_right) and not faces_oncoming(own, own.left, by_left)
        side: Side = "right" if keeps_left else "left"
        middle, inner = (own.right, right) if keeps_left else (own.left, left)
        forbidden = inner is None and tagging.forbids_overtaking(middle.tags, middle.along_its_way(side))
        onward = alike(own, [names[index] for index in touching])
        lanes[name] = replace(
            own.lane,
            successors=tuple(other for other in onward if _are_level(own, lanelets[other])),
            left_neighbour=left,
            right_neighbour=right,
            no_overtaking=own.lane.drivable and forbidden,
            no_left_change=_forbids_change(own.left, "left"),
            no_right_change=_forbids_change(own.right, "right"),
        )
    return lanes


def _are_level(before: _Lanelet, after: _Lanelet) -> bool:
    return not on_other_levels(after.left.points[0, 2] - before.left.points[-1, 2])


def _forbids_change(bound: _Bound, side: Side) -> bool:
    return not tagging.may_cross(bound.tags, bound.along_its_way(side))


def _areas(osm: Osm) -> tuple[np.ndarray, ...]:
    outlines = []
    for relation in osm.relations.values():
        if relation.tags.get("type") in ("multipolygon", "area") and relation.tags.get("subtype") in _DRIVABLE_AREAS:
            lines = [shapely.LineString(way.points) for way in osm.ways_of(relation, "outer") if len(way.points) > 1]
            outlines += [shapely.get_coordinates(own.exterior) for own in shapely.polygonize(lines).geoms]
    return tuple(outlines)
