"""Argoverse 2 motion forecasting: `scenario_ID.parquet`, with `log_map_archive_ID.json` beside it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import read_whole, require_small
from ijp_torch.datasets.recording import Recording
from ijp_torch.runtime.text import decode
from ijp_torch.world.lanes import Lane, elevation_between, matched_bounds
from ijp_torch.world.limits import check_counts
from ijp_torch.world.polyline import wrap
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track, from_velocity

SUFFIX = ".parquet"

_OBJECTS = {
    "vehicle": (Kind.VEHICLE, DEFAULT_SIZE[Kind.VEHICLE]),
    "bus": (Kind.VEHICLE, (12.0, 2.6)),
    "motorcyclist": (Kind.CYCLIST, (2.2, 0.8)),
    "cyclist": (Kind.CYCLIST, DEFAULT_SIZE[Kind.CYCLIST]),
    "pedestrian": (Kind.PEDESTRIAN, DEFAULT_SIZE[Kind.PEDESTRIAN]),
    "riderless_bicycle": (Kind.STATIC, DEFAULT_SIZE[Kind.CYCLIST]),
    "construction": (Kind.STATIC, (0.5, 0.5)),
}
"""The data set has no sizes. Every other type (static, background, unknown) is a static obstacle."""
_MOTION = ("position_x", "position_y", "velocity_x", "velocity_y", "heading")
_CLOCK = ("start_timestamp", "end_timestamp", "num_timestamps")
_COLUMNS = ("track_id", "object_type", "observed", "timestep", *_MOTION, *_CLOCK)
_EGO = "AV"
_SOLID_MARKS = ("SOLID_", "DOUBLE_SOLID_")
"""Of a double line, the part on the lane's own side is named first: `SOLID_DASH_YELLOW` may not be crossed."""


def list_argoverse(path: Path) -> list[Recording]:
    """The scenario of a parquet file, with the map of its id, or else the only map in its folder."""
    wanted = f"log_map_archive_{path.stem[len('scenario_') :]}.json"
    found = path.with_name(wanted)
    if not found.exists():
        maps = [other for other in path.parent.iterdir() if other.name.lower().startswith("log_map_archive")]
        named = [other for other in maps if other.name.lower() == wanted.lower()]
        if named:
            found = named[0]
        elif len(maps) == 1:
            found = maps[0]
    return [Recording(path.name, _read_argoverse, (path, found), (path, found), revision=1)]


def _read_argoverse(path: Path, map_path: Path) -> Scenario:
    columns = _read_columns(path)
    start, end, count = (float(columns[name][0]) for name in _CLOCK)
    step = round((end - start) / 1e9 / (count - 1), 6) if count > 1 else np.nan
    if not 0 < step < np.inf:
        raise InputError(f"its timestamps run from {start:g} to {end:g} in {count:g} frames, which gives no time step")
    names, first, group = np.unique(columns["track_id"], return_index=True, return_inverse=True)
    check_counts(tracks=len(names))
    rows = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    tracks = {str(names[index]): _track(columns, rows[index], step) for index in np.argsort(first)}
    observed = columns["timestep"][columns["observed"] != 0]
    try:
        lanes, areas, crossings = _read_map(map_path)
    except OSError as error:
        raise InputError(f"its map {map_path.name} cannot be read: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"its map {map_path.name} is not an Argoverse 2 map: {cause}") from error
    return Scenario(
        path.name,
        step,
        tracks,
        lanes,
        ego=_EGO if _EGO in tracks else None,
        areas=areas,
        crossings=crossings,
        present=round(float(observed.max()) * step, 9) if len(observed) else None,
        future_withheld=len(observed) == len(group) and bool(observed.max() < count - 1),
    )


def _read_columns(path: Path) -> dict[str, np.ndarray]:
    try:
        file = parquet.ParquetFile(pa.BufferReader(read_whole(path)))
        if missing := [name for name in _COLUMNS if name not in file.schema_arrow.names]:
            raise InputError(f"not an Argoverse 2 scenario: it has no column {missing[0]}")
        about = file.metadata
        unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        require_small(max(unpacked, 8 * len(_COLUMNS) * about.num_rows), "its unpacked size")
        table = file.read(list(_COLUMNS), use_threads=False)
        table.validate(full=True)
        if not table.num_rows:
            raise InputError("it has no rows")
        columns = {name: table[name].cast(pa.string()).fill_null("").to_numpy() for name in _COLUMNS[:2]}
        return columns | {name: table[name].cast(pa.float64(), safe=False).to_numpy() for name in _COLUMNS[2:]}
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        raise InputError(f"not a parquet file, or a damaged one: {error}") from error


def _track(columns: dict[str, np.ndarray], rows: np.ndarray, step: float) -> Track:
    name, type_name = columns["track_id"][rows[0]], columns["object_type"][rows[0]]
    kind, size = _OBJECTS.get(type_name.lower(), (Kind.STATIC, DEFAULT_SIZE[Kind.STATIC]))
    rows = rows[np.unique(columns["timestep"][rows], return_index=True)[1]]
    times = (columns["timestep"][rows] * step).round(9)
    states = from_velocity(kind, times, np.column_stack([columns[key][rows] for key in _MOTION]))
    try:
        return Track(kind, *size, times, states, fleeting=True)
    except InputError as error:
        raise InputError(f"track {name}: {error}") from error


def _read_map(path: Path) -> tuple[dict[str, Lane], tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    content = json.loads(decode(read_whole(path)))
    segments = {str(name): segment for name, segment in content["lane_segments"].items()}
    check_counts(lanes=len(segments))
    lanes = {name: _lane(segment) for name, segment in segments.items()}
    for name, segment in segments.items():
        beside = {f"{side}_neighbour": _id(segment.get(f"{side}_neighbor_id")) for side in ("left", "right")}
        along = {side: other for side, other in beside.items() if other in lanes and _alike(lanes[name], lanes[other])}
        solid = "left_neighbour" not in along and str(segment.get("left_lane_mark_type")).startswith(_SOLID_MARKS)
        lanes[name] = replace(lanes[name], no_overtaking=solid, **along)  # type: ignore[arg-type]
    areas = tuple(_points(area["area_boundary"]) for area in (content.get("drivable_areas") or {}).values())
    crossings = [
        np.concatenate([_points(crossing["edge1"]), _points(crossing["edge2"])[::-1]])
        for crossing in (content.get("pedestrian_crossings") or {}).values()
    ]
    return lanes, areas, tuple(crossings)


def _lane(segment: dict[str, Any]) -> Lane:
    left, right = (
        np.array([(point["x"], point["y"], point.get("z")) for point in segment[side]], np.float64).reshape(-1, 3)
        for side in ("left_lane_boundary", "right_lane_boundary")
    )
    lane = Lane(
        *matched_bounds(left[:, :2], right[:, :2]),
        successors=tuple(map(_id, segment.get("successors") or ())),
        bike_lane=segment.get("lane_type") == "BIKE",
    )
    return replace(lane, elevation=elevation_between(left, right, (lane.left, lane.right)))


def _id(value: object) -> str:
    """A map that went through a data frame has 7.0 for 7, wherever the column also holds nulls."""
    return str(value).removesuffix(".0")


def _points(points: list[dict[str, Any]]) -> np.ndarray:
    return np.array([(point["x"], point["y"]) for point in points], np.float64).reshape(-1, 2)


def _alike(lane: Lane, other: Lane) -> bool:
    """Whether two lanes run the same way. The data set also names oncoming lanes as neighbours."""
    middle = lane.centre.length / 2
    beside = other.centre.project(lane.centre.at(middle))[0]
    return bool(abs(wrap(lane.centre.heading(middle) - other.centre.heading(beside))) < np.pi / 2)
