"""A SUMO `.net.xml` as lanes. Lanes keep SUMO's ids, and its internal lanes are the connectors of junctions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count as count_up
from itertools import pairwise, takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.simulators.sumo.installation import require
from ijp_torch.world.lanes import Colour, Lane, TrafficLight, elevation_between
from ijp_torch.world.polyline import Polyline

COLOURS: dict[str, Colour] = {"G": "green", "g": "green", "s": "stop", "y": "yellow", "Y": "yellow"}
COLOURS |= {"r": "red", "u": "red", "o": "give_way", "O": "off"}
"""By the letters of a signal's state."""
_GIVE_WAY, _STOP = frozenset("m=sw"), frozenset("sw")
"""Letters of the state of a link without a light: minor, right before left, stop, and all-way stop."""
MINOR_GREEN = "g"
CAR = "passenger"
"""SUMO's class of vehicle."""
_SHORTEST = 0.1
"""Where edges simply meet, SUMO's connector has no length. Ours is this long, so that it has a direction [m]."""
_CURVE_POINTS = 9

_Way = tuple[int, list[str]]
"""A number of lane changes, and the lanes that are passed."""


def is_internal(name: str) -> bool:
    """Whether an edge or a lane lies inside a junction."""
    return name.startswith(":")


def edge_of(lane: str) -> str:
    """By its id."""
    return lane.rpartition("_")[0]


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
    junctions: Mapping[str, frozenset[str]]
    """For each lane: the junctions at its ends, or the one that it is in."""
    vehicle_class: str = CAR
    """For which the lanes are drivable."""

    def route(self, edges: Sequence[str], start: str | None = None) -> list[str]:
        """Lane ids along some edges, with the connectors and the fewest changes of lane; perhaps from a given lane.

        The first edge may lie inside a junction, and so may `start`.
        """
        self.check_edges(edges)
        if start is None and is_internal(edges[0]):
            start = self._usable(edges[0])[0]
        roads, entry = [edge for edge in edges if not is_internal(edge)], list[str]()
        if start is not None and is_internal(start):
            # While a vehicle is in a junction, SUMO counts it as on the edge before.
            roads = roads if is_internal(edges[0]) else roads[1:]
            if not roads:
                return [start]
            way = next((way for way in self.ways_on(start) if edge_of(way[-1]) == roads[0]), None)
            if way is None:
                raise InputError(f"no lane leads from edge {edge_of(start)!r} to edge {roads[0]!r}")
            *entry, start = start, *way
        ways = {lane: (0, [*entry, lane]) for lane in self._usable(roads[0]) if start in (None, lane)}
        if not ways:
            raise InputError(f"the vehicle starts on lane {start!r}, which is not open to {self._user}")
        for before, edge in pairwise(roads):
            ways = self._ways_to(edge, before, ways)
        return min(ways.values(), key=lambda way: way[0])[1]

    def _ways_to(self, edge: str, before: str, ways: Mapping[str, _Way]) -> dict[str, _Way]:
        """The best way to each lane of an edge, from those to the lanes of the edge before."""
        row, targets, onward = self.edges[before], self._usable(edge), dict[str, _Way]()
        for last, (changes, way) in ways.items():
            for lane in self._usable(before):
                count = changes + abs(row.index(lane) - row.index(last))
                for through in self.ways_on(lane):
                    target, is_open = through[-1], all(self.lanes[name].drivable for name in through)
                    if is_open and target in targets and (target not in onward or count < onward[target][0]):
                        onward[target] = count, [*way, *([lane] if lane != last else []), *through]
        if not onward:
            raise InputError(f"no lane leads from edge {before!r} to edge {edge!r} for {self._user}")
        return onward

    def check_edges(self, edges: Sequence[str]) -> None:
        """Raise `InputError` unless the vehicle may use each of them."""
        for edge in edges:
            if not self._usable(edge):
                raise InputError(f"the network has no edge {edge!r} that {self._user} may use")

    @property
    def _user(self) -> str:
        return "a car" if self.vehicle_class == CAR else f"a vehicle of class {self.vehicle_class!r}"

    def _usable(self, edge: str) -> list[str]:
        inside = takewhile(self.lanes.__contains__, (f"{edge}_{index}" for index in count_up()))
        names = inside if is_internal(edge) else self.edges.get(edge, ())
        return [name for name in names if self.lanes[name].drivable and not self.lanes[name].bike_lane]

    def ways_on(self, lane: str) -> list[list[str]]:
        """Each way through the next junction: its connectors, and then the lane that it reaches."""
        return [
            [name, *rest]
            for name in self.lanes[lane].successors
            for rest in (self.ways_on(name) if is_internal(name) else [[]])
        ]


def read_network(path: str | PathLike[str], vehicle_class: str = CAR) -> Network:
    """Read a `.net.xml`, which may be gzipped. Lights repeat the file's programme, as if none were actuated.

    Args:
        vehicle_class: SUMO's, such as `bus`. The lanes that allow it are drivable.
    """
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
        return _convert(net, vehicle_class)
    except Exception as error:  # sumolib raises whatever a damaged file happens to cause
        raise InputError(f"{path}: this is not a usable SUMO network: {error}") from error


def _convert(net: Any, vehicle_class: str) -> Network:
    roads = [edge for edge in net.getEdges() if edge.getFunction() in ("", "normal", "internal")]
    sources = {lane.getID(): lane for edge in roads for lane in edge.getLanes()}
    is_flat = len({z for source in sources.values() for *_, z in source.getShape3D()}) == 1
    lanes = {name: _lane(source, vehicle_class, is_flat) for name, source in sources.items()}
    junctions = {name: _junctions_of(source.getEdge()) for name, source in sources.items()}
    for edge in roads:
        _join_neighbours(lanes, [lane.getID() for lane in edge.getLanes()])
    signals = {}
    for name, source in sources.items():
        links = [link for link in source.getOutgoing() if link.getToLane().getID() in lanes]
        following = [link.getViaLaneID() or link.getToLane().getID() for link in links]
        if not is_internal(name):
            following = [_add_connector(lanes, link) for link in links]
            for connector, link in zip(following, links, strict=True):
                _add_rules(lanes, connector, link, net)
                junctions[connector] = frozenset([source.getEdge().getToNode().getID()])
                if _has_light(link):
                    signals[connector] = link.getTLSID(), link.getTLLinkIndex()
        lanes[name] = replace(lanes[name], successors=tuple(following))
    crossings = [lane for edge in net.getEdges() if edge.getFunction() == "crossing" for lane in edge.getLanes()]
    return Network(
        lanes=lanes,
        edges={e.getID(): tuple(lane.getID() for lane in e.getLanes()) for e in roads if e.getFunction() != "internal"},
        areas=tuple(np.array(node.getShape()) for node in net.getNodes() if len(set(node.getShape() or ())) > 2),
        crossings=tuple(_lane(lane).outline for lane in crossings),
        signals=signals,
        junctions=junctions,
        vehicle_class=vehicle_class,
    )


def _junctions_of(edge: Any) -> frozenset[str]:
    if is_internal(edge.getID()):
        return frozenset([edge.getID()[1:].rpartition("_")[0]])
    return frozenset(node.getID() for node in (edge.getFromNode(), edge.getToNode()))


def _has_light(link: Any) -> bool:
    return bool(link.getTLSID()) and link.getTLLinkIndex() >= 0


def _lane(source: Any, vehicle_class: str = CAR, is_flat: bool = True) -> Lane:
    points = np.array(source.getShape(), np.float64)
    if np.ptp(points, axis=0).max() < _SHORTEST / 2:
        after = [link.getToLane().getShape() for link in source.getOutgoing()]
        onward = next((shape for shape in after if len(set(shape)) > 1), [(0.0, 0.0), (1.0, 0.0)])
        points = points[0] + Polyline(np.array(onward)).at(np.array([0.0, _SHORTEST])) - onward[0]
    is_open = vehicle_class == "ignoring" or source.allows(vehicle_class)
    bike_lane = not is_open and source.allows("bicycle") and not source.allows("pedestrian")
    left, right = _bounds(points, source.getWidth())
    in_space = np.array(source.getShape3D(), np.float64)
    return Lane(
        left,
        right,
        speed_limit=source.getSpeed() or np.inf,
        drivable=is_open or bike_lane,
        bike_lane=bike_lane,
        elevation=None if is_flat else elevation_between(in_space, in_space, ((left + right) / 2,) * 2),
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
    heights = np.linspace(lanes[source].elevation_at(first.length), lanes[target].elevation_at(0.0), len(left))
    lanes[name] = Lane(
        left,
        right,
        (target,),
        speed_limit=kind.speed_limit,
        drivable=kind.drivable,
        bike_lane=kind.bike_lane,
        elevation=None if np.isnan(heights).any() else heights,
    )
    return name


def _add_rules(lanes: dict[str, Lane], connector: str, link: Any, net: Any) -> None:
    """Lights and priority differ by movement, so they belong to the connector, with the line at its start."""
    gives_way, lights = link.getState() in _GIVE_WAY, tuple[TrafficLight, ...]()
    for programme in net.getTLS(link.getTLSID()).getPrograms().values() if _has_light(link) else ():
        shown = [(phase.state[link.getTLLinkIndex()], float(phase.duration)) for phase in programme.getPhases()]
        gives_way = any(letter == MINOR_GREEN for letter, _ in shown)
        phases = tuple((COLOURS.get(letter, "off"), duration) for letter, duration in shown)
        lights = (TrafficLight(phases, float(programme.getOffset())),)
    # A car that turns across oncoming traffic waits inside the junction, where its second internal lane starts.
    onward = net.getLane(connector).getOutgoing() if link.getViaLaneID() else []
    waiting = next((other.getViaLaneID() for other in onward if other.getViaLaneID()), connector)
    stops = link.getState() in _STOP and not lights
    if _has_light(link) or stops:
        lane = lanes[connector]
        lanes[connector] = replace(
            lane, lights=lights, stop_sign=stops, give_way=stops, stop_point=lane.centre.points[0]
        )
    if gives_way:
        lanes[waiting] = replace(lanes[waiting], give_way=True, stop_point=lanes[waiting].centre.points[0])
