"""Bridges in a network without heights, such as most that come from OpenStreetMap.

SUMO's traffic meets only in junctions. So where two roads cross outside one, one of them passes over the other.
"""

import heapq
from collections.abc import Iterable

import shapely

from ijp_torch.simulators.sumo.network import Network, is_internal

_APPROACH = 100.0
"""Traffic this far before a bridge is on its way over it [m]."""
_JOINING = 50.0
"""Traffic that can get to one of the ego's junctions within this distance still counts [m]."""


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
        self._last: tuple[tuple[str, ...], frozenset[str]] = ((), frozenset())

    def lanes_across(self, edges: tuple[str, ...]) -> frozenset[str]:
        """Those that cross the edges or their junctions without meeting them, and those that lead up to these."""
        if edges != self._last[0]:
            own = [lane for edge in edges for lane in self._network.edges.get(edge, ())]
            junctions = {junction for lane in own for junction in self._network.junctions[lane]}
            meeting = {lane for junction in junctions for lane in self._at_junction[junction]}
            lines = [
                shapely.LineString(self._network.lanes[name].centre.points)
                for name in (*own, *filter(is_internal, meeting))
            ]
            crossing = {self._names[index] for line in lines for index in self._tree.query(line, predicate="crosses")}
            across = self._with_approaches(crossing - meeting, _APPROACH)
            self._last = (
                edges,
                frozenset(across - meeting - self._with_approaches(filter(is_internal, meeting), _JOINING)),
            )
        return self._last[1]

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
