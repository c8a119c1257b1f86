"""From a track file and its map to scenarios: one for a recording, or one for each case of the challenge."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.interaction.lanelets import Road, read_road
from ijp_torch.datasets.interaction.layout import Files, files_of, named_as_people, named_as_tracks
from ijp_torch.datasets.interaction.osm import Origin, parse_osm
from ijp_torch.datasets.interaction.table import Header, Span, group_lines, read_header, read_table
from ijp_torch.datasets.interaction.tracks import COLUMNS, DECIMALS, REQUIRED, Traffic, read_traffic
from ijp_torch.datasets.limits import MAX_DURATION, read_whole
from ijp_torch.datasets.recording import Recording, naming_part
from ijp_torch.world.motion import LaneDirections
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import SAME_TIME, Track

SUFFIX = ".csv"
_REVISION = 1
_CASE = "case_id"
_META_COLUMNS = ("id", "originlat", "originlon", "speedlimit_kmh")
_PEOPLE_TYPE = "pedestrian/bicycle"
_USUAL_STEP = 0.1
_OBSERVED_FRAMES = 10
"""Of a case; the challenge asks for the rest."""
_FURTHEST_FROM_MAP = 200.0
"""Tracks that all keep further than this from the map's extent are in other coordinates [m]."""


def is_recording(path: Path) -> bool:
    """Whether a CSV file in a folder is a recording, by its name or else by its columns."""
    if named_as_tracks(path):
        return True
    try:
        return not named_as_people(path) and path.is_file() and set(REQUIRED) <= set(read_header(path, COLUMNS).names)
    except OSError:
        return False


def list_track_file(path: Path) -> list[Recording]:
    """The recording; or the cases of a file with a `case_id` column, named `FILE:CASE`."""
    _header(path)  # so that another kind of table is not said to lack a map
    files = files_of(path)
    header, name = _header(files.tracks), files.tracks.name
    watched = tuple(file for file in files if file is not None)
    if _CASE not in header.names:
        return [Recording(name, _read_recording, (files,), watched, _REVISION)]
    cases = group_lines(files.tracks, header, _CASE)
    if not cases:
        raise InputError("it has no rows")
    return [
        Recording(f"{name}:{case}", _read_case, (files, header, case, tuple(spans)), watched, _REVISION)
        for case, spans in cases.items()
    ]


def _header(path: Path) -> Header:
    header = read_header(path, COLUMNS)
    if missing := [name for name in REQUIRED if name not in header.names]:
        raise InputError(f"not an INTERACTION track file: it has no column {', '.join(missing)}")
    return header


def _read_recording(files: Files) -> Scenario:
    road = _read_road(files)

    def read(path: Path) -> Traffic:
        table = read_table(path, _header(path), COLUMNS, DECIMALS)
        return read_traffic(table, LaneDirections(road.lanes), _PEOPLE_TYPE if named_as_people(path) else "")

    traffic = read(files.tracks)
    if files.people is not None and files.people.exists():
        with naming_part(f"its pedestrian file {files.people.name}"):
            people = read(files.people)
        # Where both files count from 1, people get the prefix that INTERACTION gives them.
        prefix = ""
        while any(prefix + name in traffic.tracks for name in people.tracks):
            prefix += "P"
        tracks = traffic.tracks | {prefix + name: track for name, track in people.tracks.items()}
        traffic = traffic._replace(tracks=tracks, notes=traffic.notes + people.notes)
    return _scenario(files, traffic, road)


def _read_case(files: Files, header: Header, case: str, spans: tuple[Span, ...]) -> Scenario:
    with naming_part(f"case {case}"):
        table, road = read_table(files.tracks, header, COLUMNS, DECIMALS, spans), _read_road(files)
        traffic = read_traffic(table, LaneDirections(road.lanes))
        scenario = _scenario(files, traffic, road)
    tracks = scenario.tracks
    start = min(float(track.times[0]) for track in tracks.values())
    present = round(start + (_OBSERVED_FRAMES - 1) * scenario.frame_step, 9)
    # The conditional test split gives the ego's future, and withholds that of the targets.
    withheld = all(tracks[name].times[-1] < present + SAME_TIME for name in traffic.targets or tracks)
    return replace(scenario, present=present, future_withheld=withheld)


def _read_road(files: Files) -> Road:
    with naming_part(f"its {files.meta_data.name}"):
        origin, speed_limit = _read_meta_data(files)
    with naming_part(f"its map {files.map.name}"):
        return _road(read_whole(files.map), origin, speed_limit)


def _scenario(files: Files, traffic: Traffic, road: Road) -> Scenario:
    if not traffic.tracks:
        raise InputError("it has no rows with a position")
    with naming_part(f"its map {files.map.name}"):
        _require_on_map(traffic.tracks.values(), road)
    tracks = _from_the_start(traffic.tracks)
    steps = np.concatenate([np.diff(track.times) for track in tracks.values()])
    return Scenario(
        files.tracks.name,
        round(float(np.median(steps)), 6) if len(steps) else _USUAL_STEP,
        tracks,
        road.lanes,
        ego=traffic.ego,
        areas=road.areas,
        notes=(*traffic.notes, *road.notes),
    )


def _from_the_start(tracks: Mapping[str, Track]) -> Mapping[str, Track]:
    """Timestamps count from the recording's start. Those that count from 1970 or from midnight are made to."""
    start = min(track.times[0] for track in tracks.values())
    if 0 <= start < MAX_DURATION / 2:
        return tracks
    return {name: replace(track, times=(track.times - start).round(6)) for name, track in tracks.items()}


def _read_meta_data(files: Files) -> tuple[Origin, float]:
    """The origin and the speed limit [m/s], from the row with the track file's number, or else from the first."""
    if not files.meta_data.exists():
        return None, math.inf
    header = read_header(files.meta_data, _META_COLUMNS)
    if not set(header.names).intersection(_META_COLUMNS[1:]):
        return None, math.inf
    table = read_table(files.meta_data, header, _META_COLUMNS, _META_COLUMNS[1:3])
    if not len(table.lines):
        raise InputError("it has no rows")
    number = re.search(r"\d+$", files.tracks.stem)
    names, rows = table.identifiers("id") if "id" in table.columns else ([], np.empty(0, int))
    own = (index for index, row in enumerate(rows) if number and names[row].lstrip("0") == number[0].lstrip("0"))
    row = next(own, 0)
    latitude, longitude, limit = (float(table.numbers(name)[row]) for name in _META_COLUMNS[1:])
    speed_limit = limit / 3.6 if limit > 0 else math.inf
    if math.isnan(latitude) and math.isnan(longitude):
        return None, speed_limit
    if not (abs(latitude) < 89 and abs(longitude) <= 180):
        raise InputError(f"the origin {latitude:g}, {longitude:g} is not a latitude and a longitude")
    return (latitude, longitude), speed_limit


@lru_cache(maxsize=4)
def _road(content: bytes, origin: Origin, speed_limit: float) -> Road:
    """Thousands of cases share one map."""
    return read_road(parse_osm(content, origin), speed_limit)


def _require_on_map(tracks: Iterable[Track], road: Road) -> None:
    corners = np.concatenate([lane.outline for lane in road.lanes.values()])
    positions = np.concatenate([track.states[:, :2] for track in tracks])
    distance = np.hypot(*(positions - np.clip(positions, corners.min(0), corners.max(0))).T).min()
    if not distance < _FURTHEST_FROM_MAP:
        raise InputError(f"it lies {distance:,.0f} m from the tracks; is it another site's, or is the origin wrong?")
