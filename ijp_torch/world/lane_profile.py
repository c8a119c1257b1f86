"""What lies to both sides of a lane: the rest of its carriageway, and oncoming lanes."""

from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.world.lane_graph import LaneGraph, Side, on_other_levels
from ijp_torch.world.lanes import CAR_ROOM
from ijp_torch.world.polyline import wrap

OVERHANG = 4.0
"""A neighbour still counts this far beyond its end, since lanes are not cut square [m]."""
WIDEST_GAP = 1.5
"""A neighbour that is further off than this has branched away [m]."""
_SPACING = 1.0
_TOUCHING = 0.75
"""An oncoming lane may be borrowed if its edge is this close to that of the carriageway [m]."""
_OPPOSITE = 0.35
"""It also runs the other way to within this angle [rad]."""
_SEAM = 1.0
"""Gaps of twice this between the oncoming lanes that follow each other are closed [m]."""
_WIDEST_HALF_LANE = 4.0


class Profile(NamedTuple):
    """Cross-sections of the road along a lane. Fields with two columns hold the left side and the right."""

    stations: np.ndarray
    points: np.ndarray
    room: np.ndarray
    """To the edge of the whole carriageway, so that lanes can be changed."""
    oncoming_edge: np.ndarray
    """From there to the far edge of an oncoming lane; 0 where there is none."""
    oncoming_centre: np.ndarray
    """And to its centre."""
    may_borrow: np.ndarray
    """False where the map forbids overtaking."""


def profile_of(graph: LaneGraph, name: str, cyclist: bool) -> Profile:
    """Cross-sections about a metre apart. Bike lanes are part of the carriageway for a cyclist alone."""
    centre, row = graph.lanes[name].centre, graph.row(name)
    stations = np.linspace(0.0, centre.length, max(int(np.ceil(centre.length / _SPACING - 1e-6)), 1) + 1)
    points, heading, own = centre.at(stations), centre.heading(stations), row.index(name)
    left = np.column_stack([-np.sin(heading), np.cos(heading)])
    sides: list[tuple[Side, int, list[str]]] = [("left", 1, row[own::-1]), ("right", -1, row[own:])]
    columns, elevation = [], graph.lanes[name].elevation_at(stations)
    for side, sign, outwards in sides:
        room, may_borrow = _room(graph, stations, points, outwards, side, cyclist)
        edge = points + sign * room[:, None] * left
        columns.append((room, *_oncoming(graph, edge, elevation, heading, sign, row), may_borrow))
    return Profile(stations, points, *(np.column_stack(pair) for pair in zip(*columns, strict=True)))


def _room(
    graph: LaneGraph, stations: np.ndarray, points: np.ndarray, outwards: list[str], side: Side, cyclist: bool
) -> tuple[np.ndarray, np.ndarray]:
    """From each point to the far edge of the last lane that runs beside it there, and whether that may be crossed."""
    own, *others = (graph.lanes[name] for name in outwards)
    half_width = own.width(stations) / 2
    # Where a lane opens or tapers away, a car on its centre line is partly on the lane beside it.
    room = np.maximum(half_width, min(CAR_ROOM / 2, half_width.max()))
    reached, beside = half_width, np.ones(len(points), bool)
    may_borrow = np.full(len(points), not own.no_overtaking)
    for lane in others:
        along, offset = lane.centre.project(points)
        half_width = lane.width(along) / 2
        beside &= (along > -OVERHANG) & (along < lane.centre.length + OVERHANG)
        beside &= np.abs(offset) - half_width < reached + WIDEST_GAP
        reached = np.maximum(reached, np.abs(offset) + half_width)
        if cyclist or not lane.bike_lane:
            room = np.where(beside, np.maximum(room, reached), room)
            may_borrow &= ~(beside & lane.no_overtaking)
    return room, may_borrow


def _oncoming(
    graph: LaneGraph, edge: np.ndarray, elevation: np.ndarray, heading: np.ndarray, sign: int, row: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """From points of the carriageway's edge to the far edge and the centre of a lane that runs the other way."""
    far, middle = np.zeros(len(edge)), np.zeros(len(edge))
    for name in graph.near(shapely.LineString(edge), _WIDEST_HALF_LANE):
        lane = graph.lanes[name]
        if name in row or lane.bike_lane:
            continue
        along, offset = lane.centre.project(edge)
        # Two lanes that run opposite ways show each other the same side.
        offset, half_width = sign * offset, lane.width(along) / 2
        found = (np.abs(offset - half_width) < _TOUCHING) & (along > -_SEAM) & (along < lane.centre.length + _SEAM)
        if found.any():
            found &= ~on_other_levels(lane.elevation_at(along) - elevation)
            found &= np.abs(wrap(lane.centre.heading(along) - heading - np.pi)) < _OPPOSITE
            found &= (2 * half_width >= CAR_ROOM) & (offset + half_width > far)
            far, middle = np.where(found, offset + half_width, far), np.where(found, offset, middle)
    return far, middle
