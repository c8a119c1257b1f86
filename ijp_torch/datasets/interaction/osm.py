"""The nodes, ways and relations of an OSM file, in the coordinates of the tracks."""

import re
from typing import NamedTuple

import numpy as np
from lxml import etree
from pyproj import Proj

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.text import decode

Origin = tuple[float, float] | None
"""Latitude and longitude from a recording's meta data, if it has any."""

_EQUATOR_RADIUS = 6378137.0
_UTM_ZONE_OF_ZERO = 31
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")


class Way(NamedTuple):
    """A line."""

    points: np.ndarray
    tags: dict[str, str]
    heights: np.ndarray
    """The `ele` of each point; NaN where it has none."""


class Relation(NamedTuple):
    """A lanelet, an area or a rule."""

    members: dict[str, list[str]]
    """The ids of its ways and relations, by their role."""
    tags: dict[str, str]


class Osm(NamedTuple):
    """By id. What an editor marks as deleted is left out, and so are ways that lack a node."""

    ways: dict[str, Way]
    relations: dict[str, Relation]

    def ways_of(self, relation: Relation, role: str) -> list[Way]:
        """The members with a role that exist."""
        return [self.ways[name] for name in relation.members.get(role, ()) if name in self.ways]


def parse_osm(content: bytes, origin: Origin) -> Osm:
    """XML entities are never resolved."""
    text = _DECLARATION.sub("", decode(content))
    try:
        parser = etree.XMLParser(resolve_entities=False, no_network=True)
        root = etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"not well-formed XML: {error.msg}") from error
    if root.tag != "osm":
        raise InputError(f"not a Lanelet2 map: its root element is <{root.tag}>")

    def elements(tag: str) -> dict[str, etree._Element]:
        return {own.get("id", ""): own for own in root.iterchildren(tag) if own.get("action") != "delete"}

    nodes = elements("node")
    degrees = np.array([_degrees(node) for node in nodes.values()]).reshape(-1, 2)
    places = dict(zip(nodes, _project(degrees[:, 0], degrees[:, 1], origin), strict=True))
    heights = {name: _height(node) for name, node in nodes.items()}
    ways = {}
    for name, way in elements("way").items():
        names = [node.get("ref", "") for node in way.iterchildren("nd")]
        if names and all(node in places for node in names):
            points = np.array([places[node] for node in names])
            ways[name] = Way(points, _tags(way), np.array([heights[node] for node in names]))
    relations = {}
    for name, relation in elements("relation").items():
        members: dict[str, list[str]] = {}
        for member in relation.iterchildren("member"):
            members.setdefault(member.get("role", ""), []).append(member.get("ref", ""))
        relations[name] = Relation(members, _tags(relation))
    return Osm(ways, relations)


def _tags(element: etree._Element) -> dict[str, str]:
    return {tag.get("k", "").strip().lower(): tag.get("v", "").strip().lower() for tag in element.iterchildren("tag")}


def _height(node: etree._Element) -> float:
    text = _tags(node).get("ele") or "nan"
    try:
        return float(text.removesuffix("m"))
    except ValueError:
        raise InputError(f"node {node.get('id')} has the ele {text[:40]!r}, which is not a number of metres") from None


def _degrees(node: etree._Element) -> tuple[float, float]:
    try:
        latitude, longitude = float(node.get("lat", "")), float(node.get("lon", ""))
    except ValueError:
        latitude = longitude = np.nan
    if not (abs(latitude) < 90 and abs(longitude) <= 180):
        raise InputError(f"node {node.get('id')} has no valid latitude and longitude")
    return latitude, longitude


def _project(latitudes: np.ndarray, longitudes: np.ndarray, origin: Origin) -> np.ndarray:
    """Metres east and north.

    INTERACTION's maps lie about latitude and longitude 0, in UTM. TAF-BW names an origin, and uses a spherical Mercator
    projection that is true to scale there.
    """
    if origin is None or origin == (0, 0):
        if (np.abs(latitudes) > 1).any() or (np.abs(longitudes) > 1).any():
            raise InputError(
                "it does not lie about latitude and longitude 0, so the tracks need a meta_data.csv beside them, with "
                "originLat and originLon"
            )
        origin, projection = (0.0, 0.0), Proj(proj="utm", zone=_UTM_ZONE_OF_ZERO, ellps="WGS84")
    else:
        projection = Proj(proj="merc", R=_EQUATOR_RADIUS, lat_ts=origin[0], lon_0=origin[1])
    return np.column_stack(projection(longitudes, latitudes)) - projection(origin[1], origin[0])
