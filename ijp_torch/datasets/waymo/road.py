"""Waymo's lanes are centre lines. Their widths come from the lines, kerbs and lanes beside them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import naming_part
from ijp_torch.datasets.waymo.messages import Message
from ijp_torch.world.lanes import Lane
from ijp_torch.world.limits import MAX_COORDINATE, check_counts, require_at_most
from ijp_torch.world.polyline import Polyline

_MPH = 0.44704
_BIKE_LANE = 3
_SOLID_YELLOW = (6, 7)
"""The types of line that forbid overtaking."""
_HALF_WIDTH, _BIKE_HALF_WIDTH = (1.4, 1.85, 2.3), (0.5, 0.8, 1.2)
"""The least, the usual and the greatest [m]."""
_WIDEST_VERGE = 8.0
"""Ground up to a lane's boundary is drivable, if that is no further from its centre line than this [m]."""
_LEAST_VERGE = 0.2
"""A boundary no further than this beyond the lane's bound makes no area of its own [m]."""
_NEIGHBOUR_SHARE = 0.7
"""A neighbour must hold along this share of the stretch on which the two lanes are abreast. Lanes that fork or merge
are listed as neighbours near their common end only."""


class Road(NamedTuple):
    """The map of a record, without its lights and signs."""

    lanes: dict[str, Lane]
    areas: tuple[np.ndarray, ...]
    crossings: tuple[np.ndarray, ...]


class _Side(NamedTuple):
    """What lies to one side of a lane."""

    neighbour: str | None
    reach: np.ndarray
    """From each point to the boundary, or half way to the next lane; NaN where there is neither [m]."""


def read_road(features: Sequence[Message]) -> Road:
    """Lanes keep their ids and their centre lines, so each is equally wide to both sides."""
    entries = {own.id: own.lane for own in features if own.HasField("lane") and own.lane.polyline}
    check_counts(lanes=len(entries))
    centres = {name: points_of(entry.polyline) for name, entry in entries.items()}
    lines = {
        own.id: shapely.LineString(points)
        for own in features
        if len(points := points_of(own.road_line.polyline or own.road_edge.polyline)) > 1
    }
    lanes, areas = {}, [points_of(own.driveway.polygon) for own in features if len(own.driveway.polygon) > 2]
    for name, entry in entries.items():
        with naming_part(f"lane {name}"):
            lanes[str(name)], ground = _lane(entry, centres[name], centres, lines)
        areas += ground
    crossings = [points_of(own.crosswalk.polygon) for own in features if len(own.crosswalk.polygon) > 2]
    return Road(lanes, tuple(areas), tuple(crossings))


def points_of(points: Sequence[Message]) -> np.ndarray:
    """Rows of (x, y)."""
    rows = np.array([(point.x, point.y) for point in points], np.float64).reshape(-1, 2)
    if not np.isfinite(rows).all():
        raise InputError("a point of its map is not finite")
    require_at_most("a coordinate of its map", np.abs(rows).max(initial=0.0), MAX_COORDINATE, " m")
    return rows


def _lane(
    entry: Message, points: np.ndarray, centres: Mapping[int, np.ndarray], lines: Mapping[int, shapely.LineString]
) -> tuple[Lane, list[np.ndarray]]:
    """The lane, and the ground between its boundaries if that is wider."""
    centre = _polyline(points) or _stub(points[0], [centres[name] for name in entry.exit_lanes if name in centres])
    if len(centre.kept) != len(points):
        points = centre.points
    heading = centre.heading(centre.stations[centre.kept.cumsum() - 1])
    leftwards = np.column_stack([-np.sin(heading), np.cos(heading)])
    left = _side(points, entry.left_boundaries, entry.left_neighbors, centres, lines)
    right = _side(points, entry.right_boundaries, entry.right_neighbors, centres, lines)

    least, usual, greatest = _BIKE_HALF_WIDTH if entry.type == _BIKE_LANE else _HALF_WIDTH
    half = np.clip(np.nan_to_num(np.fmin(left.reach, right.reach), nan=usual), least, greatest)
    across = half[:, None] * leftwards
    lane = Lane(
        left=points + across,
        right=points - across,
        successors=tuple(map(str, entry.exit_lanes)),
        left_neighbour=left.neighbour,
        right_neighbour=right.neighbour,
        speed_limit=entry.speed_limit_mph * _MPH if entry.speed_limit_mph > 0 else np.inf,
        bike_lane=entry.type == _BIKE_LANE,
        no_overtaking=any(own.boundary_type in _SOLID_YELLOW for own in entry.left_boundaries),
        elevation=_elevation(entry.polyline, len(points)),
    )
    to_left, to_right = (np.fmax(side.reach, half) for side in (left, right))
    if (np.maximum(to_left, to_right) - half).max() < _LEAST_VERGE:
        return lane, []
    outline = [points + to_left[:, None] * leftwards, (points - to_right[:, None] * leftwards)[::-1]]
    return lane, [np.concatenate(outline)]


def _elevation(polyline: Sequence[Message], count: int) -> np.ndarray | None:
    """For a lane of `count` points: those of the polyline, or the two of a stub."""
    heights = np.array([point.z if point.HasField("z") else np.nan for point in polyline])
    if not np.isfinite(heights).all():
        return None
    return heights if len(heights) == count else np.full(count, heights[0])


def _side(
    points: np.ndarray,
    boundaries: Sequence[Message],
    neighbours: Sequence[Message],
    centres: Mapping[int, np.ndarray],
    lines: Mapping[int, shapely.LineString],
) -> _Side:
    reach = np.full(len(points), np.nan)
    for boundary in boundaries:
        if boundary.boundary_feature_id in lines:
            along = _stretch(boundary.lane_start_index, boundary.lane_end_index)
            distance = shapely.distance(shapely.points(points[along]), lines[boundary.boundary_feature_id])
            reach[along] = np.fmin(reach[along], np.where(distance < _WIDEST_VERGE, distance, np.nan))

    listed: dict[int, np.ndarray] = {}
    for neighbour in neighbours:
        holds = listed.setdefault(neighbour.feature_id, np.zeros(len(points), bool))
        holds[_stretch(neighbour.self_start_index, neighbour.self_end_index)] = True
    chosen, longest = None, 0
    for name, holds in listed.items():
        if name not in centres or not holds.any() or (other := _polyline(centres[name])) is None:
            continue
        station, offset = other.project(points)
        abreast = holds | ((station >= 0) & (station <= other.length))
        if holds.sum() >= _NEIGHBOUR_SHARE * abreast.sum():
            unmarked = holds & np.isnan(reach) & (np.abs(offset) / 2 > _HALF_WIDTH[0])
            reach[unmarked] = np.abs(offset[unmarked]) / 2
            if holds.sum() > longest:
                chosen, longest = str(name), int(holds.sum())
    return _Side(chosen, reach)


def _stretch(first: int, last: int) -> slice:
    return slice(max(first, 0), max(last + 1, 0))


def _polyline(points: np.ndarray) -> Polyline | None:
    try:
        return Polyline(points)
    except ValueError:
        return None


def _stub(point: np.ndarray, following: Sequence[np.ndarray]) -> Polyline:
    """A centimetre of lane for a single point, which the map's edge can leave; it points along what follows."""
    ahead = next(filter(None, map(_polyline, following)), None)
    heading = 0.0 if ahead is None else float(ahead.heading(0.0))
    return Polyline(np.array([point, point + 0.01 * np.array([np.cos(heading), np.sin(heading)])]))
