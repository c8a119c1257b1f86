"""Connections between lanes, and spatial look-ups."""

import math
from collections.abc import Callable, Hashable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import shapely

from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import wrap

Side = Literal["left", "right"]
_Derived = TypeVar("_Derived")

PIECE_POINTS = 6
_PIECE_LENGTH = 20.0
_AT_START = 0.01
_WIDEST_LANE, _WIDEST_ROAD = 6.0, 20.0
"""Lanes between the same two blocks are neighbours, or one road, if their middles are closer than these [m]."""
_MOST_DERIVED = 1000
_HEADING_COST = 5.0
"""Metres of distance that one radian of misalignment counts as, when a pose is matched to lanes."""
HEADROOM = 3.0
"""What is further above or below a road than this is on another level [m]."""
_STEEPEST = 0.25
"""Ground that belongs to a road rises no faster than this from it."""
_WORST_ALIGNMENT = 1.8
"""A lane that points further than this from a pose is never its match [rad]."""


class Match(NamedTuple):
    """How well a pose fits a lane."""

    lane: str
    station: float
    cost: float
    """Distance to the centre line, plus a charge for misalignment [m]."""
    offset: float = 0.0
    """Left of the centre line."""


class Pieces(NamedTuple):
    """The centre lines cut into short polylines, as predictors take them."""

    points: np.ndarray
    speed_limit: np.ndarray
    last: dict[str, int]
    """The index of each lane's last piece."""


def on_other_levels(rise: np.ndarray | float, distance: np.ndarray | float = 0.0) -> np.ndarray:
    """Whether two places so far apart differ in height by more than any slope explains. Not if that is NaN."""
    return np.asarray(np.abs(rise) > HEADROOM + _STEEPEST * distance)


class LaneGraph:
    """The drivable lanes of a map. References to lanes that are absent are ignored."""

    def __init__(self, lanes: Mapping[str, Lane]) -> None:
        self.lanes = {name: lane for name, lane in lanes.items() if lane.drivable}
        self.successors = {
            name: [other for other in dict.fromkeys(lane.successors) if other in self.lanes]
            for name, lane in self.lanes.items()
        }
        self.predecessors: dict[str, list[str]] = {name: [] for name in self.lanes}
        for name, following in self.successors.items():
            for other in following:
                self.predecessors[other].append(name)
        self.signalled = {name: lane for name, lane in self.lanes.items() if lane.lights}
        self.has_elevation = any(lane.elevation is not None for lane in self.lanes.values())
        self.has_bans_on_changes = any(lane.no_left_change or lane.no_right_change for lane in self.lanes.values())
        self._names = list(self.lanes)
        self._tree = shapely.STRtree([shapely.LineString(lane.centre.points) for lane in self.lanes.values()])
        self._turning: dict[str, float] = {}
        self._blocks: dict[str, list[str]] = {}
        self._rows: dict[str, list[str]] = {}
        self._parallels: dict[str, frozenset[str]] = {}
        self._derived: dict[Hashable, Any] = {}

    def with_lights(self, lit: Mapping[str, Lane]) -> "LaneGraph":
        """The graph with some lanes replaced by ones that differ in their lights alone. It shares all the rest."""
        other, lit = copy(self), {name: lane for name, lane in lit.items() if name in self.lanes}
        other.lanes, other.signalled = self.lanes | lit, self.signalled | lit
        vars(other).pop("signalled_pieces", None)
        return other

    def derived(self, function: Callable[..., _Derived], *arguments: Hashable) -> _Derived:
        """`function(graph, *arguments)`, worked out once. It must not depend on the lights."""
        key = (function, *arguments)
        if key not in self._derived:
            if len(self._derived) >= _MOST_DERIVED:
                self._derived.clear()
            self._derived[key] = function(self, *arguments)
        found: _Derived = self._derived[key]
        return found

    def block(self, name: str) -> list[str]:
        """The lane with all that the map says run beside it in the same direction, from left to right."""
        if name not in self._blocks:
            self._blocks[name] = self._side_by_side(name, self._neighbour)
        return list(self._blocks[name])

    def row(self, name: str) -> list[str]:
        """As `block`, and with the connectors that run side by side through a junction, which few maps link."""
        if name not in self._rows:
            self._rows[name] = self._side_by_side(name, lambda *own: self._neighbour(*own) or self._twin(*own))
        return self._rows[name]

    def parallels(self, name: str) -> frozenset[str]:
        """A lane's block, and the lanes nearby that join the same two blocks, as those in a junction do."""
        if name not in self._parallels:
            found = set(self.block(name))
            for own in self.block(name):
                before = {other for lane in self.predecessors[own] for other in self.block(lane)}
                after = {other for lane in self.successors[own] for other in self.block(lane)}
                twins = {twin for lane in before for twin in self.successors[lane]} - found
                joining = (twin for twin in twins if after.intersection(self.successors[twin]))
                found.update(twin for twin in joining if self._apart(own, twin) < _WIDEST_ROAD)
            self._parallels[name] = frozenset(found)
        return self._parallels[name]

    def lawful_changes(self, name: str, side: Side) -> list[str]:
        """The lanes to one side that no line forbids traffic to reach from a lane, the nearest first."""
        row = self.row(name)
        outwards = row[row.index(name) :: -1 if side == "left" else 1]
        bans = [
            self.lanes[own].no_left_change if side == "left" else self.lanes[own].no_right_change for own in outwards
        ]
        return outwards[1 : bans.index(True) + 1 if any(bans) else None]

    def _side_by_side(self, name: str, neighbour: Callable[[str, Side], str | None]) -> list[str]:
        lanes = [name]
        while (other := neighbour(lanes[0], "left")) is not None and other not in lanes:
            lanes.insert(0, other)
        while (other := neighbour(lanes[-1], "right")) is not None and other not in lanes:
            lanes.append(other)
        return lanes

    def _neighbour(self, name: str, side: Side) -> str | None:
        other = self.lanes[name].left_neighbour if side == "left" else self.lanes[name].right_neighbour
        return other if other in self.lanes else None

    def _twin(self, name: str, side: Side) -> str | None:
        """The lane that leads from the neighbour of a lane's predecessor to the neighbour of its successor."""
        before = (other for lane in self.predecessors[name] if (other := self._neighbour(lane, side)) is not None)
        after = {self._neighbour(lane, side) for lane in self.successors[name]}
        twins = (twin for lane in before for twin in self.successors[lane] if after.intersection(self.successors[twin]))
        return next((twin for twin in twins if twin != name and self._apart(name, twin) < _WIDEST_LANE), None)

    def _apart(self, first: str, second: str) -> float:
        """Distance between the middles of two lanes."""
        one, other = (line.at(line.length / 2) for line in (self.lanes[first].centre, self.lanes[second].centre))
        return float(np.hypot(*(one - other)))

    def near(self, geometry: shapely.Geometry, distance: float) -> list[str]:
        """The lanes whose centre lines come within some distance of a shape."""
        return [self._names[i] for i in sorted(self._tree.query(geometry, predicate="dwithin", distance=distance))]

    def match(self, name: str, position: np.ndarray, heading: float) -> Match:
        """Fit a pose to one lane."""
        centre = self.lanes[name].centre
        station, offset = centre.project_point(position)
        inside = min(max(station, 0.0), centre.length)
        misalignment = abs(math.remainder(centre.heading_at(inside) - heading, math.tau))
        cost = math.hypot(offset, station - inside) + _HEADING_COST * misalignment
        return Match(name, station, cost if misalignment < _WORST_ALIGNMENT else np.inf, offset)

    def matches(self, position: np.ndarray, heading: float, radius: float, elevation: float = np.nan) -> list[Match]:
        """The lanes within `radius` that do not oppose a pose, best first. Those on its own level leave no others."""
        near = (self.match(name, position, heading) for name in self.near(shapely.Point(position), radius))
        found = [match for match in near if match.cost < np.inf]
        if self.has_elevation and not math.isnan(elevation):
            rises = (self.lanes[match.lane].elevation_at(match.station) - elevation for match in found)
            level = [own for own, rise in zip(found, rises, strict=True) if not on_other_levels(rise, abs(own.offset))]
            found = level or found
        return sorted(found, key=lambda match: round(match.cost, 4))

    def lanes_at(self, position: np.ndarray) -> list[str]:
        """The lanes whose centre lines are closest to a point."""
        return [self._names[index] for index in self._tree.query_nearest(shapely.Point(position))]

    def turning(self, name: str) -> float:
        """Total absolute change of heading along a lane [rad]."""
        if name not in self._turning:
            centre = self.lanes[name].centre
            headings = centre.heading(np.linspace(0.0, centre.length, 9))
            self._turning[name] = float(np.abs(wrap(np.diff(headings))).sum())
        return self._turning[name]

    @cached_property
    def pieces(self) -> Pieces:
        """All centre lines, in pieces."""
        points, limits, last = [], [], {}
        for name, lane in self.lanes.items():
            ends = np.linspace(0.0, lane.centre.length, int(lane.centre.length / _PIECE_LENGTH + 1 - 1e-6) + 1)
            points += list(lane.centre.at(np.linspace(ends[:-1], ends[1:], PIECE_POINTS, axis=1)))
            limits += [lane.speed_limit] * (len(ends) - 1)
            last[name] = len(points) - 1
        return Pieces(np.array(points).reshape(-1, PIECE_POINTS, 2), np.array(limits, np.float64), last)

    @cached_property
    def signalled_pieces(self) -> dict[int, list[Lane]]:
        """The pieces that lead up to a stop line, and the lanes whose lights it belongs to."""
        signalled: dict[int, list[Lane]] = {}
        for name, lane in self.signalled.items():
            for before in self.predecessors[name] if lane.stop_station < _AT_START else [name]:
                signalled.setdefault(self.pieces.last[before], []).append(lane)
        return signalled
