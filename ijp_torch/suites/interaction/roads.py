"""Road networks, which SUMO's `netconvert` builds from nodes and edges. Traffic keeps right.

`interaction` takes each with its default shape, and `negotiation` varies them. A `width` is that of a lane.
"""

import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import shapely

from ijp_torch.simulators.sumo.installation import program
from ijp_torch.simulators.sumo.network import Network, read_network
from ijp_torch.simulators.sumo.process import SimulatorError
from ijp_torch.world.lanes import Lane
from ijp_torch.world.polyline import Polyline

LANE_WIDTH = 3.5
_FAR = 1200.0
"""Edges named `far...` reach out to here. They hold traffic before and after the scene, and are on no map [m]."""
_TOWN, _MAIN_ROAD = 11.11, 13.89
"""Speed limits [m/s]."""
FOOTPATH_END = 0.5
"""From the end of a footpath to the kerb [m]."""
_VERGE = 0.3
"""A corner this near to the road is on it, as in nuPlan's score [m]."""

Point = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Road:
    """A built network."""

    xml: bytes
    network: Network

    @cached_property
    def lanes(self) -> Mapping[str, Lane]:
        """The map that planners get."""
        every = self.network.lanes
        far = {name for name in every if name.startswith("far")}
        far |= {other for name in far for other in every[name].successors}
        far |= {name for name, lane in every.items() if name.startswith(":") and far.issuperset(lane.successors)}
        return {
            name: replace(lane, successors=tuple(other for other in lane.successors if other not in far))
            for name, lane in every.items()
            if name not in far
        }

    @cached_property
    def ground(self) -> shapely.Geometry:
        """Where a car may be."""
        outlines = [*(lane.outline for lane in self.lanes.values() if lane.drivable), *self.network.areas]
        ground = shapely.union_all(shapely.buffer(shapely.make_valid([*map(shapely.Polygon, outlines)]), _VERGE))
        shapely.prepare(ground)
        return ground

    def lanes_along(self, first: str, edges: Sequence[str]) -> list[str]:
        """The lanes from `first` over some further edges, without a change of lane."""
        lanes = [first]
        for edge in edges:
            lanes += next(way for way in self.network.ways_on(lanes[-1]) if way[-1] in self.network.edges[edge])
        return lanes

    def centre_line(self, lanes: Sequence[str]) -> Polyline:
        """Of lanes that follow each other."""
        parts = [self.network.lanes[name].centre.points for name in lanes]
        return Polyline(np.concatenate([*(part[:-1] for part in parts), parts[-1][-1:]]))


def element(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    """Add an XML element. A trailing underscore, as in `from_`, is dropped."""
    return ElementTree.SubElement(parent, tag, {key.rstrip("_"): str(value) for key, value in attributes.items()})


def _shape(points: Sequence[Point] | np.ndarray) -> str:
    return " ".join(f"{x:.3f},{y:.3f}" for x, y in points)


class _Sketch:
    """What `netconvert` reads. An edge's lanes lie to the right of the line between its nodes."""

    def __init__(self, speed_limit: float, width: float, **nodes: Point) -> None:
        self.files = {kind: ElementTree.Element(f"{kind}s") for kind in ("node", "edge", "connection")}
        self.speed_limit, self.width = speed_limit, width
        self.nodes = {
            name: element(self.files["node"], "node", id=name, x=x, y=y, type="priority")
            for name, (x, y) in nodes.items()
        }

    def edge(self, name: str, start: str, end: str, lanes: int = 1, **more: Any) -> ElementTree.Element:
        usual = {"numLanes": lanes, "speed": self.speed_limit, "width": self.width, "priority": 2, "allow": "passenger"}
        return element(self.files["edge"], "edge", id=name, from_=start, to=end, **usual | more)

    def connect(self, start: str, end: str, from_lane: int = 0, to_lane: int = 0, **more: Any) -> None:
        element(self.files["connection"], "connection", from_=start, to=end, fromLane=from_lane, toLane=to_lane, **more)

    def build(self, *options: str) -> Road:
        with tempfile.TemporaryDirectory() as folder:
            command = [program("netconvert"), "--no-turnarounds", "--offset.disable-normalization", *options]
            command += ["--xml-validation", "never", "--output-file", "road.net.xml"]
            command += ["--junctions.corner-detail", "8", "--junctions.internal-link-detail", "13"]
            for kind, root in self.files.items():
                Path(folder, f"{kind}.xml").write_bytes(ElementTree.tostring(root))
                command += [f"--{kind}-files", f"{kind}.xml"]
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
            if result.returncode:
                raise SimulatorError(f"netconvert failed: {' '.join(result.stderr.split()) or result.returncode}")
            path = Path(folder, "road.net.xml")
            return Road(path.read_bytes(), read_network(path))


@cache
def lane_drop(width: float = LANE_WIDTH) -> Road:
    """Two lanes along x, of which the right one ends just before x = 0."""
    sketch = _Sketch(_MAIN_ROAD, width, a=(-_FAR, 0), b=(-190, 0), centre=(0, 0), c=(130, 0), d=(_FAR, 0))
    sketch.edge("far_in", "a", "b", 2)
    sketch.edge("before", "b", "centre", 2)
    sketch.edge("after", "centre", "c")
    sketch.edge("far_out", "c", "d")
    sketch.connect("before", "after", 1, 0)
    return sketch.build()


@cache
def exit_ramp(width: float = LANE_WIDTH) -> Road:
    """Three lanes along x, of which the right one leaves at x = 0."""
    nodes = {"e": (110, -29), "f": (_FAR, -29)}
    sketch = _Sketch(_MAIN_ROAD, width, a=(-_FAR, 0), b=(-190, 0), centre=(0, 0), c=(110, 0), d=(_FAR, 0), **nodes)
    sketch.nodes["centre"].set("shape", _shape([(-2, 0), (2, 0), (2, -3 * width), (-2, -3 * width)]))
    sketch.edge("far_in", "a", "b", 3)
    sketch.edge("before", "b", "centre", 3)
    sketch.edge("after", "centre", "c", 2)
    sketch.edge("far_out", "c", "d", 2)
    along = np.linspace(0.0, 110.0, 23)
    ramp = np.column_stack([along, -2 * width - 11 * (1 - np.cos(np.pi * along / 110))])
    sketch.edge("ramp", "centre", "e", shape=_shape(ramp))
    sketch.edge("far_ramp", "e", "f")
    sketch.connect("before", "ramp")
    sketch.connect("before", "after", 1, 0)
    sketch.connect("before", "after", 2, 1)
    return sketch.build()


def _street(width: float, **more_nodes: Point) -> _Sketch:
    """One lane each way along x, through the node `centre`."""
    sketch = _Sketch(_TOWN, width, a=(-_FAR, 0), b=(-100, 0), centre=(0, 0), c=(100, 0), d=(_FAR, 0), **more_nodes)
    for way, nodes in (("east", ["a", "b", "centre", "c", "d"]), ("west", ["d", "c", "centre", "b", "a"])):
        for part, start, end in zip(("far_{}_in", "{}_in", "{}_out", "far_{}_out"), nodes, nodes[1:], strict=False):
            sketch.edge(part.format(way), start, end)
    return sketch


@cache
def t_junction(width: float = LANE_WIDTH, radius: float = 5.5, skew: float = 0) -> Road:
    """A street along x with priority, and a side road that leaves it southwards and ends at x = `skew`."""
    sketch = _street(width, e=(skew, -80))
    sketch.nodes["centre"].set("radius", str(radius))
    sketch.edge("side_in", "e", "centre", priority=1)
    sketch.edge("side_out", "centre", "e", priority=1)
    return sketch.build()


@cache
def two_way_street(width: float = LANE_WIDTH) -> Road:
    """A street along x on which cars may overtake."""
    sketch = _Sketch(_TOWN, width, b=(-110, 0), c=(110, 0), a=(-_FAR, 0), d=(_FAR, 0))
    for name, start, end in (("east", "b", "c"), ("far_in", "d", "c"), ("west", "c", "b"), ("far_out", "b", "a")):
        sketch.edge(name, start, end)
    for node in "bc":
        sketch.nodes[node].set("radius", "0")
    return sketch.build("--opposites.guess")


@cache
def three_lanes(width: float = LANE_WIDTH) -> Road:
    """A one-way street along x."""
    sketch = _Sketch(_TOWN, width, a=(-_FAR, 0), b=(-120, 0), c=(120, 0), d=(_FAR, 0))
    for name, start, end in (("far_in", "a", "b"), ("street", "b", "c"), ("far_out", "c", "d")):
        sketch.edge(name, start, end, 3)
    return sketch.build()


@cache
def zebra_crossing(width: float = LANE_WIDTH) -> Road:
    """A street along x, which a footpath crosses at x = 0 with priority."""
    sketch = _street(width, north=(0, 70), south=(0, -70))
    end = width + FOOTPATH_END
    sketch.nodes["centre"].set("shape", _shape([(-2, -end), (2, -end), (2, end), (-2, end)]))
    for name in ("north", "south"):
        sketch.edge(f"{name}_path", name, "centre", allow="pedestrian", width=4, spreadType="center", priority=1)
    # The shape must run as SUMO's crossing does, or people walk back over it.
    across = _shape([(0, width), (0, -width)])
    element(sketch.files["connection"], "crossing", node="centre", edges="east_in west_out", priority=1, shape=across)
    return sketch.build("--walkingareas")


@cache
def roundabout(width: float = LANE_WIDTH, ring_radius: float = 16.0) -> Road:
    """One lane round the origin, with four arms."""
    angles = {"east": 0.0, "north": np.pi / 2, "west": np.pi, "south": 3 * np.pi / 2}
    nodes = {
        f"{arm}{suffix}": (round(radius * np.cos(angle), 3), round(radius * np.sin(angle), 3))
        for arm, angle in angles.items()
        for suffix, radius in (("", ring_radius), ("_end", 90.0), ("_far", _FAR))
    }
    sketch, arms = _Sketch(_TOWN, width, **nodes), list(angles)
    for arm, following in zip(arms, [*arms[1:], arms[0]], strict=True):
        arc = angles[arm] + np.linspace(0.0, np.pi / 2, 17)
        shape = _shape(ring_radius * np.column_stack([np.cos(arc), np.sin(arc)]))
        sketch.edge(f"ring_{arm}", arm, following, shape=shape, priority=3, width=4.5, speed=8.33, spreadType="center")
        sketch.nodes[arm].set("radius", "7")
        sketch.edge(f"{arm}_in", f"{arm}_end", arm)
        sketch.edge(f"{arm}_out", arm, f"{arm}_end")
        sketch.edge(f"far_{arm}_in", f"{arm}_far", f"{arm}_end")
        sketch.edge(f"far_{arm}_out", f"{arm}_end", f"{arm}_far")
        # Drivers who see the ring from afar enter an empty one without slowing.
        sketch.connect(f"{arm}_in", f"ring_{arm}", visibility=100)
    return sketch.build()
