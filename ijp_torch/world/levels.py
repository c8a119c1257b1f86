"""Who passes over the ego's path or beneath it. A scene is flat, so it must leave them out.

Height alone does not tell: a car that is 4 m higher may be on a bridge, or coming down a side street. So an agent on a
lane is judged by where its lanes lead, and any other by whether a slope can explain its height.
"""

import heapq
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from ijp_torch.world.lane_graph import LaneGraph, Match, on_other_levels
from ijp_torch.world.tracks import Kind, Track
from ijp_torch.world.waypoints import Waypoints

_LOOK_AHEAD, _SPACING, _MOST_LANES = 80.0, 2.0, 40
"""An agent's lanes are followed this far [m], at points this far apart [m], through no more than so many."""
_MEETING = 12.0
"""Lanes that come this near to the path on its level may bring their traffic to it [m]."""
_WIDEST_HALF_LANE, _VERGE = 4.0, 0.5
"""An agent is on a lane up to `_VERGE` beyond its bounds [m]."""
_ALIGNED = 0.85
"""A vehicle drives along a lane if the cosine between them is above this."""


def on_other_roads(
    tracks: Sequence[Track],
    states: np.ndarray,
    ego: Track,
    ego_state: np.ndarray,
    time: float,
    path: Waypoints,
    graph: LaneGraph,
) -> np.ndarray:
    """Which of some agents, at their present `states`, are on another level than the path, and will not get to it."""
    apart = np.zeros(len(tracks), bool)
    if not graph.has_elevation and ego.elevation is None:
        return apart
    road = _path_in_space(path, ego_state, ego.elevation_at(time))
    if not len(road):
        return apart
    ground = _Ground(road)
    for index, (track, state) in enumerate(zip(tracks, states, strict=True)):
        apart[index] = _is_apart(graph, ground, track, state, track.elevation_at(time))
    return apart


def _path_in_space(path: Waypoints, ego_state: np.ndarray, ego_elevation: float) -> np.ndarray:
    """Rows of (x, y, z) on the path. On a map without heights, only the ego's own place is known."""
    if path.course is not None:
        ahead = path.course.stations - path.station
        spacing = float(np.hypot(*(path.pose[-1, :2] - path.pose[-2, :2])))
        used = (ahead > -spacing * path.ego_index) & (ahead < spacing * (len(path.pose) - path.ego_index))
        used &= ~np.isnan(path.course.elevation)
        if used.any():
            return np.column_stack([path.course.line.at(path.course.stations[used]), path.course.elevation[used]])
    return np.empty((0, 3)) if np.isnan(ego_elevation) else np.array([[*ego_state[:2], ego_elevation]])


class _Ground:
    """The path as points in space."""

    def __init__(self, points: np.ndarray) -> None:
        self._points, self._tree = points, KDTree(points[:, :2])

    def is_level_with(self, point: np.ndarray) -> bool:
        """Whether a point is about as high as the nearest place on the path."""
        return not on_other_levels(point[2] - self._points[self._tree.query(point[:2])[1], 2])

    def slopes_to(self, point: np.ndarray) -> bool:
        """Whether a slope could lead from a point to one of the places on the path that are about the nearest."""
        distance = np.hypot(*(self._points[:, :2] - point[:2]).T)
        near = distance < distance.min() + _WIDEST_HALF_LANE
        return not on_other_levels(self._points[near, 2] - point[2], distance[near]).all()

    def is_met_by(self, way: np.ndarray) -> bool:
        """Whether any of some points is beside the path and on its level. The path may pass a place on two."""
        pairs = self._tree.sparse_distance_matrix(KDTree(way[:, :2]), _MEETING, output_type="ndarray")
        return not on_other_levels(self._points[pairs["i"], 2] - way[pairs["j"], 2]).all()


def _is_apart(graph: LaneGraph, ground: _Ground, track: Track, state: np.ndarray, elevation: float) -> bool:
    point = np.array([*state[:2], elevation])
    if not np.isnan(elevation) and ground.is_level_with(point):
        return False
    beneath = _lanes_beneath(graph, track.kind, state, elevation) if graph.has_elevation else []
    if beneath and (track.kind != Kind.PEDESTRIAN or np.isnan(elevation)):
        return all(_leads_elsewhere(graph, ground, match) for match in beneath)
    return not np.isnan(elevation) and not ground.slopes_to(point)


def _lanes_beneath(graph: LaneGraph, kind: Kind, state: np.ndarray, elevation: float) -> list[Match]:
    """The lanes that an agent may be on. Without its height, a vehicle's heading tells which of two levels it is."""
    found, aligned = [], []
    for name in graph.near(shapely.Point(state[:2]), _WIDEST_HALF_LANE):
        lane, match = graph.lanes[name], graph.match(name, state[:2], state[3])
        inside = abs(match.offset) < lane.width(match.station) / 2 + _VERGE
        if inside and not on_other_levels(lane.elevation_at(match.station) - elevation):
            found.append(match)
            aligned += [match] if np.cos(lane.centre.heading_at(match.station) - state[3]) > _ALIGNED else []
    return aligned if aligned and kind == Kind.VEHICLE else found


def _leads_elsewhere(graph: LaneGraph, ground: _Ground, start: Match) -> bool:
    """Whether a place on a lane is on another level than the path, and no way on from there meets the path."""
    lane = graph.lanes[start.lane]
    if ground.is_level_with(np.array([*lane.centre.at(np.array(start.station)), lane.elevation_at(start.station)])):
        return False
    waiting, seen, ways = [(-start.station, start.lane)], set[str](), []  # from the agent to the start of a lane
    while waiting and len(seen) < _MOST_LANES:
        distance, name = heapq.heappop(waiting)
        if name in seen:
            continue
        seen.add(name)
        lane = graph.lanes[name]
        first, last = max(-distance, 0.0), min(_LOOK_AHEAD - distance, lane.centre.length)
        stations = np.linspace(first, last, int(abs(last - first) / _SPACING) + 2)
        ways.append(np.column_stack([lane.centre.at(stations), lane.elevation_at(stations)]))
        if (onward := distance + lane.centre.length) < _LOOK_AHEAD:
            for other in graph.successors[name]:
                heapq.heappush(waiting, (onward, other))
    return not ground.is_met_by(np.concatenate(ways))
