"""The map as polygons, and which lanes the ego is in."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.evaluation.score.boxes import corners
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.scenario import Scenario

_TOLERANCE = 0.3
"""A point this near to drivable ground is on it [m]."""
_OPEN_END = 500.0
"""Where the map simply ends, its lanes go straight on for this far [m]."""
_SEAM = 0.01
"""Lanes are grown by this, so that no point falls between two that touch [m]."""


class Placement(NamedTuple):
    """Where the ego is in each frame."""

    lanes: list[list[str]]
    """The lanes matched to its centre."""
    in_one_lane: np.ndarray
    in_junction: np.ndarray
    """Whether its rear axle is where lanes overlap."""


class Surface:
    """The drivable ground of a map."""

    def __init__(self, graph: LaneGraph, areas: Sequence[np.ndarray] = ()) -> None:
        self.graph, self.names = graph, list(graph.lanes)
        self._tree = shapely.STRtree([self._polygon(name) for name in self.names])
        self._ground = shapely.STRtree([*self._tree.geometries, *shapely.make_valid([*map(shapely.Polygon, areas)])])

    def _polygon(self, name: str) -> shapely.Geometry:
        graph, lane = self.graph, self.graph.lanes[name]
        parts = [shapely.make_valid(shapely.Polygon(lane.outline))]
        ends = ((graph.successors, -1, lane.centre.length, 1), (graph.predecessors, 0, 0.0, -1))
        for links, end, station, sign in ends:
            if not any(links[other] for other in graph.block(name)):
                heading = lane.centre.heading(station - sign * 2.0, window=4.0)
                edge = np.array([lane.left[end], lane.right[end]])
                away = sign * _OPEN_END * np.array([np.cos(heading), np.sin(heading)])
                parts.append(shapely.MultiPoint([*edge, *(edge + away)]).convex_hull)
        return shapely.union_all(shapely.buffer(parts, _SEAM, join_style="bevel"))

    def lanes_containing(self, points: np.ndarray) -> list[set[str]]:
        """For each of some rows of points, the lanes that hold it."""
        found: list[set[str]] = [set() for _ in points]
        for point, lane in self._tree.query(shapely.points(points), predicate="intersects").T:
            found[point].add(self.names[lane])
        return found

    def is_drivable(self, points: np.ndarray) -> np.ndarray:
        """Whether points are within the tolerance of a lane or an area. Without any lane, all ground is."""
        places = shapely.points(points.reshape(-1, 2))
        on_ground, _ = self._ground.query(places, predicate="dwithin", distance=_TOLERANCE - _SEAM)
        near = np.full(len(places), not self.names)
        near[on_ground] = True
        return near.reshape(points.shape[:-1])

    def place(self, rollout: Rollout) -> Placement:
        """Match the ego to lanes: those of the last frame if it is still in any, else their successors, else all."""
        matched, graph = [], self.graph
        last: set[str] = set()
        for here in self.lanes_containing(rollout.ego[:, :2]):
            onward = {other for name in last for other in graph.successors[name]}
            last = (here & last) or (here & onward) or here
            matched.append(sorted(last))
        at_corners = self.lanes_containing(corners(rollout.ego, rollout.sizes[rollout.own]).reshape(-1, 2))
        in_one = [
            any(self._holds_all(name, at_corners[4 * frame : 4 * frame + 4]) for name in names)
            for frame, names in enumerate(matched)
        ]
        in_junction = [len(names) > 1 for names in self.lanes_containing(rollout.rear_axle)]
        return Placement(matched, np.array(in_one), np.array(in_junction))

    def _holds_all(self, name: str, at_corners: Sequence[set[str]]) -> bool:
        """Whether each corner is in a lane, or in one that comes just before or after it."""
        stretch = {name, *self.graph.successors[name], *self.graph.predecessors[name]}
        return all(lanes & stretch for lanes in at_corners)


@lru_cache(maxsize=8)
def surface_of(scenario: Scenario) -> Surface:
    """The surface of a scenario's map."""
    return Surface(scenario.graph, scenario.areas)
