"""Where other traffic crosses a lane or joins it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import shapely

from ijp_torch.world.lane_graph import LaneGraph, on_other_levels

Stretch = tuple[float, float]
"""Arc lengths of a start and an end."""

_TOUCHING = 0.2
"""Centre lines this close meet, so that a crossing is found also where a lane is cut just there [m]."""
_LEAST_ANGLE = 0.35
"""Lanes that meet at less than this fork or merge [rad]."""
_WAITING_ROOM = 8.0
"""Stretches with less between them than a car needs to wait in are one [m]."""
_FURTHEST_CROSSING, _FURTHEST_MERGE = 25.0, 40.0
"""A give-way line is about the first crossing or merge within these distances behind it [m]."""
_MERGE_LENGTH = 15.0
"""A merge belongs to a crossing that ends within this distance before it [m]."""
_LEAST_AREA, _USUAL_AREA = 5.0, 10.0
"""Length of a conflict area: at least, and where the map shows no conflict [m]."""


class Meeting(NamedTuple):
    """Where another lane crosses a lane."""

    station: float
    half_length: float
    """Of the stretch on which the two overlap."""
    other: str
    other_station: float


def crossings_of(graph: LaneGraph, name: str) -> list[Stretch]:
    """The stretches of a lane that overlap with lanes which cross it. They may reach beyond its ends."""
    return [(station - half, station + half) for station, half, *_ in graph.derived(meetings_of, name)]


def meetings_of(graph: LaneGraph, name: str) -> list[Meeting]:
    """All places at which a lane is crossed on its own level."""
    lane = graph.lanes[name]
    line = shapely.LineString(lane.centre.points)
    related = {*graph.row(name), *graph.successors[name], *graph.predecessors[name]}
    related.update(fork for before in graph.predecessors[name] for fork in graph.successors[before])
    related.update(merge for after in graph.successors[name] for merge in graph.predecessors[after])
    meetings = []
    for other_name in graph.near(line, _TOUCHING):
        if other_name in related:
            continue
        other = graph.lanes[other_name]
        other_line = shapely.LineString(other.centre.points)
        met = line.intersection(other_line)
        for point in shapely.get_coordinates(shapely.shortest_line(line, other_line) if met.is_empty else met):
            own, theirs = lane.centre.project_point(point)[0], other.centre.project_point(point)[0]
            if on_other_levels(other.elevation_at(theirs) - lane.elevation_at(own)):
                continue
            angle = other.centre.heading_at(theirs) - lane.centre.heading_at(own)
            sin, cos = abs(math.sin(angle)), abs(math.cos(angle))
            if sin > math.sin(_LEAST_ANGLE) and _passes(graph, other_name, theirs):
                half = float(other.width(theirs) + cos * lane.width(own)) / (2 * sin)
                meetings.append(Meeting(own, half, other_name, theirs))
    return meetings


def _passes(graph: LaneGraph, name: str, station: float) -> bool:
    """Whether a lane's traffic comes from one side of a point and goes on to the other."""
    comes = station > 2 * _TOUCHING or bool(graph.predecessors[name])
    return comes and (station < graph.lanes[name].centre.length - 2 * _TOUCHING or bool(graph.successors[name]))


def joined(stretches: Iterable[Stretch]) -> list[Stretch]:
    """In order, with those as one between which no car can wait."""
    result: list[Stretch] = []
    for start, end in sorted(stretches):
        if result and start < result[-1][1] + _WAITING_ROOM:
            result[-1] = (result[-1][0], max(result[-1][1], end))
        else:
            result.append((start, end))
    return result


def conflict_area(line: float, junctions: list[Stretch], merges: list[float]) -> Stretch:
    """From a give-way line to the end of the crossings behind it, or to where the path has joined the other road."""
    crossing = next((own for own in junctions if own[1] > line and own[0] < line + _FURTHEST_CROSSING), None)
    merge = next((own for own in merges if line - _TOUCHING < own < line + _FURTHEST_MERGE), None)
    if crossing is None:
        end = line + _USUAL_AREA if merge is None else merge
    elif merge is None or merge > crossing[1] + _MERGE_LENGTH:
        end = crossing[1]
    else:
        end = merge if merge < crossing[0] - _WAITING_ROOM else max(merge, crossing[1])
    return line, max(end, line + _LEAST_AREA)
