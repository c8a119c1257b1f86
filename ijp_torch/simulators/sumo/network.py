"""A SUMO `.net.xml` as lanes. Lanes keep SUMO's ids, and its internal lanes are the connectors of junctions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import require
from ijp_torch.world.lanes import Colour, Lane, TrafficLight
from ijp_torch.world.polyline import Polyline

COLOURS: dict[str, Colour] = {"G": "green", "g": "green", "s": "green", "y": "yellow", "Y": "yellow"}
COLOURS |= {"r": "red", "u": "red", "o": "off", "O": "off"}
"""By the letters of a signal's state."""
_GIVE_WAY, _STOP = frozenset("m=swg"), frozenset("sw")
"""Letters of a link's state: minor, right before left, stop, all-way stop, and green without priority."""
_SHORTEST = 0.1
"""Where edges simply meet, SUMO's connector has no length. Ours is this long, so that it has a direction [m]."""
_CURVE_POINTS = 9


@dataclass(frozen=True, eq=False)
class Network:
    """A road network, in the coordinates of its simulation."""

    lanes: Mapping[str, Lane]
    edges: Mapping[str, tuple[str, ...]]
    """The lanes of each edge outside junctions, from the kerb inwards."""
    areas: tuple[np.ndarray, ...]
    """Outlines of the junctions."""
    crossings: tuple[np.ndarray, ...]
    """Outlines of the pedestrian crossings."""
    signals: Mapping[str, tuple[str, int]]
    """For each connector with a light: the id of its signal, and its place in that signal's state."""

    def route(self, edges: Sequence[str], start: str | None = None) -> list[str]:
        """Lane ids along some edges, with the connectors and the fewest changes of lane; perhaps from a given lane."""
        self.check_edges(edges)
        ways = {lane: (0, [lane]) for lane in self._for_cars(edges[0]) if start in (None, lane)}
        for before, edge in pairwise(edges):
            row, onward = self.edges[before], dict[str, tuple[int, list[str]]]()
            for last, (changes, way) in ways.items():
                for lane in self._for_cars(before):
                    for *connectors, target in self.ways_on(lane):
                        count = changes + abs(row.index(lane) - row.index(last))
                        if target in self._for_cars(edge) and (target not in onward or count < onward[target][0]):
                            onward[target] = count, [*way, *([lane] if lane != last else []), *connectors, target]
            if not onward:
                raise InputError(f"no lane leads from edge {before!r} to edge {edge!r}")
            ways = onward
        return min(ways.values(), key=lambda way: way[0])[1]

    def check_edges(self, edges: Sequence[str]) -> None:
        """Raise `InputError` unless a car may use each of them."""
        for edge in edges:
            if not self._for_cars(edge):
                raise InputError(f"the network has no edge {edge!r} that a car may use")

    def _for_cars(self, edge: str) -> list[str]:
        names = self.edges.get(edge, ())
        return [name for name in names if self.lanes[name].drivable and not self.lanes[name].bike_lane]

    def ways_on(self, lane: str) -> list[list[str]]:
        """Each way through the next junction: its connectors, and then the lane that it reaches."""
        return [
            [name, *rest]
            for name in self.lanes[lane].successors
            for rest in (self.ways_on(name) if name.startswith(":") else [[]])
        ]


def read_network(path: str | PathLike[str]) -> Network:
    """Read a `.net.xml`, which may be gzipped. Lights repeat the file's programme, as if none were actuated."""
    sumolib = require("sumolib")
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        net = sumolib.net.readNet(
            str(Path(path).resolve()),
            withInternal=True,
            withPedestrianConnections=True,
            withLatestPrograms=True,
            lxml=False,
        )
        if not net.getEdges():
            raise InputError("it has no edges")
        return _convert(net)
    except Exception as error:  # sumolib raises whatever a damaged file happens to cause
        raise InputError(f"{path}: this is not a usable SUMO network: {error}") from error


def _convert(net: Any) -> Network:
    roads = [edge for edge in net.getEdges() if edge.getFunction() in ("", "normal", "internal")]
    sources = {lane.getID(): lane for edge in roads for lane in edge.getLanes()}
    lanes = {name: _lane(source) for name, source in sources.items()}
    for edge in roads:
        _join_neighbours(lanes, [lane.getID() for lane in edge.getLanes()])
    signals = {}
    for name, source in sources.items():
        links = [link for link in source.getOutgoing() if link.getToLane().getID() in lanes]
        following = [link.getViaLaneID() or link.getToLane().getID() for link in links]
        if not name.startswith(":"):
            following = [_add_connector(lanes, link) for link in links]
            for connector, link in zip(following, links, strict=True):
                _add_rules(lanes, connector, link, net)
                if link.getTLSID():
                    signals[connector] = link.getTLSID(), link.getTLLinkIndex()
        lanes[name] = replace(lanes[name], successors=tuple(following))
    crossings = [lane for edge in net.getEdges() if edge.getFunction() == "crossing" for lane in edge.getLanes()]
    return Network(
        lanes=lanes,
        edges={e.getID(): tuple(lane.getID() for lane in e.getLanes()) for e in roads if e.getFunction() != "internal"},
        areas=tuple(np.array(node.getShape()) for node in net.getNodes() if len(set(node.getShape() or ())) > 2),
        crossings=tuple(_lane(lane).outline for lane in crossings),
        signals=signals,
    )


def _lane(source: Any) -> Lane:
    points = np.array(source.getShape(), np.float64)
    if np.ptp(points, axis=0).max() < _SHORTEST / 2:
        after = [link.getToLane().getShape() for link in source.getOutgoing()]
        onward = next((shape for shape in after if len(set(shape)) > 1), [(0.0, 0.0), (1.0, 0.0)])
        points = points[0] + Polyline(np.array(onward)).at(np.array([0.0, _SHORTEST])) - onward[0]
    for_cars = source.allows("passenger")
    bike_lane = not for_cars and source.allows("bicycle") and not source.allows("pedestrian")
    left, right = _bounds(points, source.getWidth())
    return Lane(
        left, right, speed_limit=source.getSpeed() or np.inf, drivable=for_cars or bike_lane, bike_lane=bike_lane
    )


def _bounds(centre: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Mitred at the corners, so that the lane keeps its width."""
    points = Polyline(centre).points
    steps = np.diff(points, axis=0)
    normals = steps[:, ::-1] * (-1, 1) / np.hypot(*steps.T)[:, None]
    before, after = np.concatenate([normals[:1], normals]), np.concatenate([normals, normals[-1:]])
    across = width / 2 * (before + after) / np.maximum(1 + (before * after).sum(1, keepdims=True), 0.5)
    return points + across, points - across


def _join_neighbours(lanes: dict[str, Lane], row: list[str]) -> None:
    """Geometry decides the side, since networks with left-hand traffic count their lanes from the left."""
    for outer, inner in pairwise(row):
        middle = lanes[inner].centre.at(np.array(lanes[inner].centre.length / 2))
        right, left = (outer, inner) if lanes[outer].centre.project(middle)[1] > 0 else (inner, outer)
        lanes[right] = replace(lanes[right], left_neighbour=left)
        lanes[left] = replace(lanes[left], right_neighbour=right)


def _add_connector(lanes: dict[str, Lane], link: Any) -> str:
    """The id of a link's first internal lane. A network built without those gets a curve between the two lanes."""
    if link.getViaLaneID():
        return str(link.getViaLaneID())
    source, target = link.getFromLane().getID(), link.getToLane().getID()
    first, second = lanes[source].centre, lanes[target].centre
    reach = max(float(np.hypot(*(second.points[0] - first.points[-1]))) / 3, _SHORTEST)
    controls = np.array([*first.at(first.length + np.array([0.0, reach])), *second.at(np.array([-reach, 0.0]))])
    share = np.linspace(0.0, 1.0, _CURVE_POINTS)[:, None]
    # A cubic Bezier curve.
    curve = (share ** np.arange(4) * (1 - share) ** np.arange(3, -1, -1) * (1, 3, 3, 1)) @ controls
    left, right = _bounds(curve if reach > _SHORTEST else controls[:2], link.getToLane().getWidth())
    kind = lanes[source] if lanes[source].bike_lane or not lanes[source].drivable else lanes[target]
    name = f":{source}>{target}"
    lanes[name] = Lane(
        left, right, (target,), speed_limit=kind.speed_limit, drivable=kind.drivable, bike_lane=kind.bike_lane
    )
    return name


def _add_rules(lanes: dict[str, Lane], connector: str, link: Any, net: Any) -> None:
    """Lights and priority differ by movement, so they belong to the connector, with the line at its start."""
    letters, lights = {link.getState()}, tuple[TrafficLight, ...]()
    for programme in net.getTLS(link.getTLSID()).getPrograms().values() if link.getTLSID() else ():
        shown = [(phase.state[link.getTLLinkIndex()], float(phase.duration)) for phase in programme.getPhases()]
        letters = {letter for letter, _ in shown}
        phases = tuple((COLOURS.get(letter, "off"), duration) for letter, duration in shown)
        lights = (TrafficLight(phases, float(programme.getOffset())),)
    # A car that turns across oncoming traffic waits inside the junction, where its second internal lane starts.
    onward = net.getLane(connector).getOutgoing() if link.getViaLaneID() else []
    waiting = next((other.getViaLaneID() for other in onward if other.getViaLaneID()), connector)
    stops = link.getState() in _STOP
    if lights or stops:
        lane = lanes[connector]
        lanes[connector] = replace(
            lane, lights=lights, stop_sign=stops, give_way=stops, stop_point=lane.centre.points[0]
        )
    if letters & _GIVE_WAY:
        lanes[waiting] = replace(lanes[waiting], give_way=True, stop_point=lanes[waiting].centre.points[0])
