"""The lanes on which other traffic comes up to the places where it crosses a lane or joins it."""

import heapq
from typing import NamedTuple

import numpy as np

from ijp_torch.world.conflicts import meetings_of
from ijp_torch.world.lane_graph import LaneGraph

POINT_SPACING = 2.0
_LENGTH, _BEYOND = 120.0, 6.0
"""An approach runs from this far before the place to this far behind it [m]."""
_MOST_LANES = 40


class Approach(NamedTuple):
    """Points on the centre lines of all lanes that lead to one place."""

    station: float
    """Of the place, along the lane that is crossed or joined."""
    pose: np.ndarray
    """x, y, heading."""
    remaining: np.ndarray
    """Arc length from each point to the place."""


def approaches_to(graph: LaneGraph, name: str, before: str | None) -> list[Approach]:
    """For a vehicle that enters a lane from the lane `before`."""
    merging = [other for other in graph.predecessors[name] if other != before]
    places = [(0.0, other, graph.lanes[other].centre.length) for other in merging]
    places += [(own.station, own.other, own.other_station) for own in graph.derived(meetings_of, name)]
    return [Approach(station, *_upstream(graph, other, theirs, {name, before})) for station, other, theirs in places]


def _upstream(graph: LaneGraph, name: str, station: float, barred: set[str | None]) -> tuple[np.ndarray, np.ndarray]:
    """Poses before a place on a lane, and how far each is from it."""
    poses: list[np.ndarray] = []
    remaining, seen = [], set(barred)
    waiting = [(station, name)]  # from the start of a lane to the place
    while waiting and len(poses) < _MOST_LANES:
        distance, lane = heapq.heappop(waiting)
        if lane in seen and poses:
            continue
        seen.add(lane)
        centre = graph.lanes[lane].centre
        start, end = max(distance - _LENGTH, 0.0), min(distance + _BEYOND, centre.length)
        stations = np.linspace(start, end, int(abs(end - start) / POINT_SPACING) + 2)
        poses.append(np.column_stack([centre.at(stations), centre.heading(stations)]))
        remaining.append(distance - stations)
        for earlier in graph.predecessors[lane] if distance < _LENGTH else ():
            heapq.heappush(waiting, (distance + graph.lanes[earlier].centre.length, earlier))
    return np.concatenate(poses), np.concatenate(remaining)
