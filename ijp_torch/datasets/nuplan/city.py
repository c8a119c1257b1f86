"""A city's map: found, loaded once, and cropped to each scenario."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.nuplan.database import opened
from ijp_torch.datasets.nuplan.elements import Element
from ijp_torch.datasets.nuplan.geopackage import Feature, GeoPackage, reference
from ijp_torch.datasets.nuplan.stops import stops_of

_DRIVABLE_LAYERS = ("road_segments", "intersections", "generic_drivable_areas", "carpark_areas")
_SIDES = ("left", "right")
_MAP_FILE, _VERSIONS_FILE = "map.gpkg", "nuplan-maps-v1.0.json"
_BIKE_LANE, _SOLID_LINE = "1", "2"
"""Values of `lane_type_fid` and of `boundary_type_fid`."""
_SINGAPORE = 32648
"""The coordinate system of the one city that drives on the left."""
_REACH = 180.0
"""A scenario holds the map this far around its ego's drive, which is beyond the path that the planner sees [m]."""


def find_map(name: str, log: Path, root: Path | None = None) -> Path:
    """The `map.gpkg` of a city: under `root`, else under `$NUPLAN_MAPS_ROOT` or a `maps` folder above the log."""
    if Path(name).name != name or name in ("", ".."):
        raise InputError(f"its map's name {name!r} is not that of a city")
    named = [Path(folder)] if (folder := root or os.environ.get("NUPLAN_MAPS_ROOT")) else []
    for maps in named + ([] if root else [parent / "maps" for parent in log.resolve().parents]):
        versions = sorted((maps / name).glob(f"*/{_MAP_FILE}"))
        with suppress(OSError, ValueError, KeyError, TypeError):
            wanted = json.loads((maps / _VERSIONS_FILE).read_bytes())[name]["version"]
            versions = [path for path in versions if path.parent.name == wanted] or versions
        if versions:
            return versions[-1]
    where = f"in {named[0]}" if named else "in a `maps` folder above it; set NUPLAN_MAPS_ROOT"
    raise InputError(f"its map {name}/VERSION/{_MAP_FILE} is not {where}")


class City:
    """All of one map."""

    def __init__(self, package: GeoPackage) -> None:
        self.epsg = package.projection.to_epsg()
        lanes, connectors = package.layer("lanes_polygons", required=True), package.layer("lane_connectors")
        self._elements = _elements(package, lanes, connectors)
        self._blocks = defaultdict(list)
        for features, column in ((lanes, "lane_group_fid"), (connectors, "lane_group_connector_fid")):
            for name, feature in features.items():
                self._blocks[reference(feature.get(column))].append(name)
        self._names = list(self._elements)
        self._lanes = shapely.STRtree([shapely.LineString(own.baseline) for own in self._elements.values()])
        for name, stop in stops_of(package.layer("stop_polygons").values(), self._elements, self._lanes).items():
            self._elements[name] = self._elements[name]._replace(stop=stop)
        self._areas, self._crossings = (
            shapely.STRtree([feature["geometry"] for name in names for feature in package.layer(name).values()])
            for names in (_DRIVABLE_LAYERS, ("crosswalks",))
        )

    def lanes_of(self, blocks: Iterable[str]) -> tuple[str, ...]:
        """The lanes of some road blocks and road block connectors. Unknown ids are ignored."""
        return tuple(name for block in blocks for name in self._blocks.get(block, ()))

    def crop(self, drive: np.ndarray) -> tuple[dict[str, Element], tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
        """The elements, and the outlines of drivable areas and of crossings, around some points."""
        box = shapely.box(*(drive.min(0) - _REACH), *(drive.max(0) + _REACH))
        names = [self._names[index] for index in sorted(self._lanes.query(box, predicate="intersects"))]
        areas, crossings = (
            tuple(outline for index in sorted(tree.query(box)) for outline in _outlines(tree.geometries[index]))
            for tree in (self._areas, self._crossings)
        )
        return {name: self._elements[name] for name in names}, areas, crossings


def load_city(path: Path) -> City:
    """The map in a file. The last few stay in memory."""
    try:
        return _load_city(path, path.stat().st_mtime_ns)
    except InputError as error:
        raise InputError(f"its map {path}: {error}") from error


@lru_cache(maxsize=4)
def _load_city(path: Path, modified: int) -> City:
    with opened(path, "a nuPlan map") as connection:
        return City(GeoPackage(connection))


def _elements(package: GeoPackage, lanes: dict[str, Feature], connectors: dict[str, Feature]) -> dict[str, Element]:
    boundaries, paths = (package.layer(name, required=True) for name in ("boundaries", "baseline_paths"))
    baselines = {reference(path["lane_fid"]) or reference(path["lane_connector_fid"]): path for path in paths.values()}
    widths = package.layer("gen_lane_connectors_scaled_width_polygons", required=bool(connectors)).values()
    bounded = lanes | {str(reference(feature["lane_connector_fid"])): feature for feature in widths}
    # nuPlan names the ends from the lanes' side: traffic leaves the exit lane, and enters the entry lane.
    joins = {
        name: (str(reference(own["exit_lane_fid"])), str(reference(own["entry_lane_fid"])))
        for name, own in connectors.items()
    }
    successors = defaultdict(list)
    for name, (before, after) in joins.items():
        successors[before].append(name)
        successors[name].append(after)
    places = {name: (reference(lane["lane_group_fid"]), int(lane["lane_index"])) for name, lane in lanes.items()}
    at = {place: name for name, place in places.items()}
    for_bikes = {name for name, lane in lanes.items() if reference(lane.get("lane_type_fid")) == _BIKE_LANE}
    for_bikes.update([name for name, ends in joins.items() if for_bikes.intersection(ends)])
    oncoming_side = 1 if package.projection.to_epsg() == _SINGAPORE else 0

    elements = {}
    for name, feature in (lanes | connectors).items():
        sides = [boundaries.get(str(reference(bounded.get(name, {}).get(f"{side}_boundary_fid")))) for side in _SIDES]
        if name not in baselines or None in sides:
            continue
        baseline, left, right = (
            shapely.get_coordinates(line["geometry"]) for line in (baselines[name], *sides) if line
        )
        group, index = places.get(name, (None, 0))
        beside = (at.get((group, index - 1)), at.get((group, index + 1))) if group else (None, None)
        limit = feature.get("speed_limit_mps")
        solid = reference((sides[oncoming_side] or {}).get("boundary_type_fid")) == _SOLID_LINE
        elements[name] = Element(
            baseline,
            left,
            right,
            tuple(successors[name]),
            limit,
            beside,
            joins.get(name),
            bike_lane=name in for_bikes,
            no_overtaking=solid and beside[oncoming_side] is None,
        )
    return elements


def _outlines(shape: shapely.Geometry) -> list[np.ndarray]:
    """Of its polygons. One with holes is cut into triangles, since an outline cannot say where they are."""
    outlines = []
    for part in shapely.get_parts(shape):
        if isinstance(part, shapely.Polygon):
            pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(part)) if part.interiors else [part]
            outlines += [shapely.get_coordinates(piece.exterior) for piece in pieces]
    return outlines
