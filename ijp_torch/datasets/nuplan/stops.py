"""nuPlan's stop polygons: which lanes and connectors wait in each, and where."""

from collections.abc import Iterable, Mapping

import numpy as np
import shapely

from ijp_torch.datasets.nuplan.elements import Element, Stop
from ijp_torch.datasets.nuplan.geopackage import Feature, reference

_STOP_SIGN, _TURN_STOP, _YIELD = "1", "3", "4"
"""Values of `stop_polygon_type_fid`. A turn stop is where a turning car waits for oncoming traffic."""
_LEAST_OVERLAP = 0.1
"""A baseline that is inside a polygon for less than this only touches it [m]."""


def stops_of(
    polygons: Iterable[Feature], elements: Mapping[str, Element], baselines: shapely.STRtree
) -> dict[str, Stop]:
    """By element, at the far edge of the polygon. `baselines` are those of the elements, in their order."""
    names, stops = list(elements), dict[str, Stop]()
    for polygon in polygons:
        kind = reference(polygon.get("stop_polygon_type_fid"))
        if kind not in (_STOP_SIGN, _TURN_STOP, _YIELD):
            continue
        ground, lines = shapely.make_valid(polygon["geometry"]), {}
        for index in baselines.query(ground, predicate="intersects"):
            baseline = baselines.geometries[index]
            if (inside := baseline.intersection(ground)).length > _LEAST_OVERLAP:
                points = shapely.get_coordinates(inside)
                lines[names[index]] = points[np.argmax(baseline.project(shapely.points(points)))]
        columns = (str(polygon.get(column) or "") for column in ("lane_fids", "lane_connector_fids"))
        listed = {reference(name) for column in columns for name in column.replace(",", " ").split()}
        # A turn stop lies within the junction, where connectors that it is not meant for pass through it.
        waiting = lines.keys() & listed or (set() if kind == _TURN_STOP else set(lines))
        onward = {other for name in waiting for other in elements[name].successors}
        for name in waiting - onward:  # Nobody stops twice in one polygon.
            if name not in stops or kind == _STOP_SIGN:
                stops[name] = Stop(lines[name], halts=kind == _STOP_SIGN)
    return stops
