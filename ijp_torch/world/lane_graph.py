"""Connections between lanes, and spatial look-ups."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import wrap

PIECE_POINTS = 6
_PIECE_LENGTH = 20.0
_PROFILE_SPACING = 1.0
_AT_START = 0.01
_OVERHANG = 4.0
"""A neighbour still counts this far beyond its end, since lanes are not cut square [m]."""
_HEADING_COST = 5.0
"""Metres of distance that one radian of misalignment counts as, when a pose is matched to lanes."""
_WORST_ALIGNMENT = 1.8
"""A lane that points further than this from a pose is never its match [rad]."""


class Match(NamedTuple):
    """How well a pose fits a lane."""

    lane: str
    station: float
    cost: float
    """Distance to the centre line, plus a charge for misalignment [m]."""


class Pieces(NamedTuple):
    """The centre lines cut into short polylines, as predictors take them."""

    points: np.ndarray
    speed_limit: np.ndarray
    signalled: dict[int, list[Lane]]
    """The pieces that lead up to a stop line, and the lanes whose lights it belongs to."""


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
        self._names = list(self.lanes)
        self._tree = shapely.STRtree([shapely.LineString(lane.centre.points) for lane in self.lanes.values()])
        self._profiles: dict[str, np.ndarray] = {}
        self._turning: dict[str, float] = {}

    def block(self, name: str) -> list[str]:
        """The lane with all that run beside it in the same direction, from left to right."""
        block = [name]
        while (other := self.lanes[block[0]].left_neighbour) in self.lanes and other not in block:
            block.insert(0, str(other))
        while (other := self.lanes[block[-1]].right_neighbour) in self.lanes and other not in block:
            block.append(str(other))
        return block

    def match(self, name: str, position: np.ndarray, heading: float) -> Match:
        """Fit a pose to one lane."""
        centre = self.lanes[name].centre
        station, offset = map(float, centre.project(position))
        inside = min(max(station, 0.0), centre.length)
        misalignment = abs(float(wrap(centre.heading(inside) - heading)))
        cost = float(np.hypot(offset, station - inside)) + _HEADING_COST * misalignment
        return Match(name, station, cost if misalignment < _WORST_ALIGNMENT else np.inf)

    def matches(self, position: np.ndarray, heading: float, radius: float) -> list[Match]:
        """The lanes within `radius` that do not oppose a pose, best first."""
        near = self._tree.query(shapely.Point(position), predicate="dwithin", distance=radius)
        found = (self.match(self._names[index], position, heading) for index in sorted(near))
        return sorted((match for match in found if match.cost < np.inf), key=lambda match: round(match.cost, 4))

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

    def profile(self, name: str) -> np.ndarray:
        """Rows of (x, y, room to the left, room to the right, speed limit) along a lane's centre line.

        Room reaches to the edge of the whole carriageway, so that lanes can be changed.
        """
        if name not in self._profiles:
            lane, block = self.lanes[name], self.block(name)
            points = lane.centre.resampled(_PROFILE_SPACING)
            own = block.index(name)
            room = [self._room(points, block[own::-1], "left"), self._room(points, block[own:], "right")]
            self._profiles[name] = np.column_stack([points, *room, np.full(len(points), lane.speed_limit)])
        return self._profiles[name]

    def _room(self, points: np.ndarray, outwards: list[str], side: str) -> np.ndarray:
        """From each point to the far edge of the last lane of a row that runs beside it there."""
        room, beside = np.zeros(len(points)), np.ones(len(points), bool)
        for lane in map(self.lanes.__getitem__, outwards):
            along = lane.centre.project(points)[0]
            beside &= (along > -_OVERHANG) & (along < lane.centre.length + _OVERHANG)
            room[beside] = shapely.distance(shapely.points(points[beside]), shapely.LineString(getattr(lane, side)))
        return room

    @cached_property
    def pieces(self) -> Pieces:
        """All centre lines, in pieces."""
        points, limits, last = [], [], {}
        for name, lane in self.lanes.items():
            ends = np.linspace(0.0, lane.centre.length, int(lane.centre.length / _PIECE_LENGTH + 1 - 1e-6) + 1)
            points += list(lane.centre.at(np.linspace(ends[:-1], ends[1:], PIECE_POINTS, axis=1)))
            limits += [lane.speed_limit] * (len(ends) - 1)
            last[name] = len(points) - 1
        signalled: dict[int, list[Lane]] = {}
        for name, lane in self.signalled.items():
            for before in self.predecessors[name] if lane.stop_station < _AT_START else [name]:
                signalled.setdefault(last[before], []).append(lane)
        return Pieces(np.array(points).reshape(-1, PIECE_POINTS, 2), np.array(limits, np.float64), signalled)
