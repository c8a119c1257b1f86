"""Random trips, for a network that comes without traffic."""

import gzip
from functools import cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

_DEPARTURES = {"passenger": 1.0, "truck": 0.05, "bicycle": 0.3, "tram": 0.02, "pedestrian": 0.3}
"""By SUMO's class, in the whole network [1/s]."""
_DURATION = 600.0
"""Trips depart for this long [s]."""


class _Streets(NamedTuple):
    """The edges that one class may use."""

    names: list[str]
    lengths: np.ndarray
    times: csr_matrix
    """From an edge to each that follows without turning round: the time to pass the latter."""

    def draw(self, random: np.random.Generator, among: np.ndarray | bool = True) -> int:
        """The longer an edge, the likelier."""
        weights = self.lengths * among
        return int(random.choice(len(weights), p=weights / weights.sum()))

    def draw_route(self, random: np.random.Generator) -> list[str]:
        """The quickest way from any edge to any that it leads to."""
        times, before = dijkstra(self.times, indices=self.draw(random), return_predecessors=True)
        way = [self.draw(random, np.isfinite(times))]
        while before[way[-1]] >= 0:
            way.append(before[way[-1]])
        return [self.names[edge] for edge in reversed(way)]


def read_xml(network: Path) -> ElementTree.Element:
    """It may be gzipped."""
    content = network.read_bytes()
    return ElementTree.fromstring(gzip.decompress(content) if network.suffix == ".gz" else content)


def write_random_trips(network: Path, random: np.random.Generator, path: Path) -> Path:
    """Vehicles get whole routes, since one for which SUMO finds none would block the end of its first edge."""
    root, streets, departures = ElementTree.Element("routes"), _streets(network), []
    for kind in streets:
        ElementTree.SubElement(root, "vType", id=kind, vClass=kind)
        departures += [(time, kind) for time in random.uniform(0, _DURATION, round(_DEPARTURES[kind] * _DURATION))]
    for number, (time, kind) in enumerate(sorted(departures)):
        who, own = {"id": f"{kind}{number}", "type": kind, "depart": f"{time:.1f}"}, streets[kind]
        if kind == "pedestrian":
            ends = {end: own.names[own.draw(random)] for end in ("from", "to")}
            ElementTree.SubElement(ElementTree.SubElement(root, "person", who), "walk", ends)
        else:
            vehicle = ElementTree.SubElement(root, "vehicle", who, departLane="best")
            ElementTree.SubElement(vehicle, "route", edges=" ".join(own.draw_route(random)))
    path.write_bytes(ElementTree.tostring(root))
    return path


@cache
def _streets(network: Path) -> dict[str, _Streets]:
    root = read_xml(network)
    return {kind: own for kind in _DEPARTURES if (own := _streets_for(root, kind)).names}


def _streets_for(root: ElementTree.Element, kind: str) -> _Streets:
    lanes = {lane.attrib["id"]: lane.attrib for lane in root.iterfind("edge/lane") if _allows(lane, kind)}
    edges = {name.rpartition("_")[0]: lane for name, lane in lanes.items() if not name.startswith(":")}
    place = {edge: index for index, edge in enumerate(edges)}
    lengths, speeds = (np.array([float(lane[key]) for lane in edges.values()]) for key in ("length", "speed"))
    times = np.zeros((len(edges), len(edges)))
    for link in (own.attrib for own in root.iterfind("connection") if own.get("dir") != "t"):
        start, end = (f"{link[side]}_{link[side + 'Lane']}" for side in ("from", "to"))
        if {link["from"], link["to"]} <= place.keys() and {start, end, link.get("via", end)} <= lanes.keys():
            following = place[link["to"]]
            times[place[link["from"]], following] = lengths[following] / speeds[following]
    return _Streets(list(edges), lengths, csr_matrix(times))


def _allows(lane: ElementTree.Element, kind: str) -> bool:
    allowed, banned = lane.get("allow", "all").split(), lane.get("disallow", "").split()
    return not {kind, "all"}.isdisjoint(allowed) and {kind, "all"}.isdisjoint(banned)
