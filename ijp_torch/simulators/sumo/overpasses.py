"""Bridges in a network without heights, such as most that come from OpenStreetMap.

SUMO's traffic meets only in junctions. So where two roads cross outside one, one of them passes over the other.
"""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.simulators.sumo.network import Network, is_internal

_APPROACH = 100.0
"""Traffic this far before a bridge is on its way over it [m]."""
_JOINING = 50.0
"""Traffic that can get to one of the ego's junctions within this distance still counts [m]."""
_OUTSIDE = 20.0
"""Roads that also share a junction make a bridge only if they cross further than this from it [m]."""


class _Loop(NamedTuple):
    """A road that meets the ego's at one place and crosses it at another, as a motorway does its own ramp."""

    lanes: frozenset[str]
    junction: np.ndarray
    bridge: np.ndarray


class _Found(NamedTuple):
    edges: tuple[str, ...] = ()
    across: frozenset[str] = frozenset()
    loops: tuple[_Loop, ...] = ()


def own_crossings(network: Network, edges: Iterable[str]) -> np.ndarray:
    """The places at which a route passes over or beneath itself, as a ramp does its motorway. They are rows of x, y."""
    lanes = [lane for edge in set(edges) for lane in network.edges.get(edge, ())]
    lines = np.array([shapely.LineString(network.lanes[lane].centre.points) for lane in lanes], object)
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    return np.asarray(shapely.get_coordinates(shapely.intersection(lines[first], lines[second])))


class Overpasses:
    """Finds the lanes whose traffic passes over or beneath some edges."""

    def __init__(self, network: Network) -> None:
        self._network, self._names = network, list(network.lanes)
        self._tree = shapely.STRtree([shapely.LineString(lane.centre.points) for lane in network.lanes.values()])
        self._before: dict[str, list[str]] = {name: [] for name in network.lanes}
        self._at_junction: dict[str, list[str]] = {}
        for name, lane in network.lanes.items():
            for other in lane.successors:
                self._before[other].append(name)
            for junction in network.junctions[name]:
                self._at_junction.setdefault(junction, []).append(name)
        self._last = _Found()

    def lanes_across(self, edges: tuple[str, ...], position: tuple[float, float]) -> frozenset[str]:
        """Those that cross the edges or their junctions without meeting them, and those that lead up to these.

        One that does both counts while the ego is nearer to the bridge than to the junction.
        """
        if edges != self._last.edges:
            self._last = self._find(edges)
        near = (own for own in self._last.loops if math.dist(position, own.bridge) < math.dist(position, own.junction))
        return self._last.across.union(*(own.lanes for own in near))

    def _find(self, edges: tuple[str, ...]) -> _Found:
        own = [lane for edge in edges for lane in self._network.edges.get(edge, ())]
        junctions = {junction for lane in own for junction in self._network.junctions[lane]}
        meeting = {lane for junction in junctions for lane in self._at_junction[junction]}
        inside = [*filter(is_internal, meeting)]
        across = self._with_approaches(self._crossing((*own, *inside)) - meeting, _APPROACH)
        loops = [
            loop
            for lane in own
            for other in sorted(self._crossing([lane]) & meeting)
            for loop in self._loops(lane, other, own, meeting)
        ]
        return _Found(edges, frozenset(across - meeting - self._with_approaches(inside, _JOINING)), tuple(loops))

    def _line(self, lane: str) -> shapely.LineString:
        return shapely.LineString(self._network.lanes[lane].centre.points)

    def _crossing(self, lanes: Iterable[str]) -> set[str]:
        return {self._names[index] for lane in lanes for index in self._tree.query(self._line(lane), "crosses")}

    def _loops(self, lane: str, other: str, own: list[str], meeting: set[str]) -> list[_Loop]:
        ends = np.concatenate([self._network.lanes[name].centre.points[[0, -1]] for name in own])
        others = self._network.lanes[other].centre.points[[0, -1]]
        junction = min(others, key=lambda end: np.hypot(*(ends - end).T).min())
        lanes = frozenset(self._with_approaches([other], _APPROACH) - meeting | {other})
        bridges = shapely.get_coordinates(self._line(lane).intersection(self._line(other)))
        return [_Loop(lanes, junction, bridge) for bridge in bridges if math.dist(bridge, junction) > _OUTSIDE]

    def _with_approaches(self, lanes: Iterable[str], reach: float) -> set[str]:
        """Some lanes, and all that end within a distance before one of them starts."""
        found, waiting = set[str](), sorted((0.0, name) for name in lanes)  # with the distance from a lane's start
        while waiting:
            distance, name = heapq.heappop(waiting)
            if name not in found:
                found.add(name)
                for earlier in self._before[name] if distance < reach else ():
                    heapq.heappush(waiting, (distance + self._network.lanes[earlier].centre.length, earlier))
        return found
