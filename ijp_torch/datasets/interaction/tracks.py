"""From the rows of a track file to tracks."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.interaction.table import Table
from ijp_torch.datasets.interaction.units import check_sizes, convert_units
from ijp_torch.datasets.recording import naming_part
from ijp_torch.world.limits import MAX_COORDINATE, check_counts, require_at_most
from ijp_torch.world.motion import LaneDirections
from ijp_torch.world.polyline import thinned, wrap
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track, from_velocity

REQUIRED = ("track_id", "timestamp_ms", "x", "y")
DECIMALS = ("x", "y", "vx", "vy", "psi_rad", "length", "width")
COLUMNS = ("track_id", "timestamp_ms", "agent_type", *DECIMALS, "interesting_agent", "track_to_predict")

_KINDS = {
    **dict.fromkeys(("car", "vehicle", "van", "truck", "bus", "truck_bus", "trailer", "tram"), Kind.VEHICLE),
    **dict.fromkeys(("bicycle", "bike", "cyclist", "motorcycle", "motorbike", "scooter", "tricycle"), Kind.CYCLIST),
    **dict.fromkeys(("pedestrian", "person"), Kind.PEDESTRIAN),
}
_WALKS_OR_RIDES = "pedestrian/bicycle"
_RIDING_SPEED, _RIDING_SHARE = 3.0, 0.2
"""A track of that type is a cyclist's if it is this fast [m/s] in this share of its frames."""
_MOVING_SPEED = 2.0
"""From here on, the direction of motion is more than noise [m/s]."""
_LEAST_EVIDENCE = 50
"""Frames in motion that it takes to say that a file's columns contradict its positions."""
_MOST_REVERSING = 0.25
"""Share of the frames in motion in which vehicles can really be going backwards."""
_MOST_CONFLICTS = 0.2
"""Share of the rows that may give a track a second position at one time."""
_STANDING_SPEED, _SPINNING = 1.0, 0.8
"""No vehicle that is slower [m/s] turns by so much [rad] within `_CHORD`."""
_CHORD = 3.0
"""A vehicle's way is taken between positions this far apart [m]."""


class Traffic(NamedTuple):
    """The tracks of a file or of one case."""

    tracks: dict[str, Track]
    ego: str | None
    targets: list[str]
    """The other tracks that the challenge wants predicted."""
    notes: list[str]


class _Rows(NamedTuple):
    """Sorted by track and time."""

    in_table: np.ndarray
    """The index of each row there."""
    track: np.ndarray
    times: np.ndarray
    motion: np.ndarray
    """(x, y, x speed, y speed, heading)."""


def read_traffic(table: Table, lanes: LaneDirections, default_type: str = "") -> Traffic:
    """The tracks of a table, on the file's own clock."""
    names, groups = table.identifiers("track_id")
    check_counts(tracks=len(names))
    if "" in names:
        table.refuse("track_id", groups == names.index(""), "so the row belongs to no track")
    if len(groups) and (groups == groups[-1]).sum() == 1 and names[groups[-1]].isalpha():
        table.refuse("track_id", groups == groups[-1], "and no other row has this id; delete a row of totals")
    notes: list[str] = []
    rows = _sorted_rows(table, groups, notes)
    if not len(rows.in_table):
        return Traffic({}, None, [], notes)
    notes += convert_units(rows.track, rows.times, rows.motion)
    heading_is_axis = _check_directions(rows, notes)

    types, type_of = table.identifiers("agent_type") if "agent_type" in table.columns else ([""], groups * 0)
    sizes = np.column_stack([table.numbers("length"), table.numbers("width")])[rows.in_table]
    check_sizes(sizes[:, 0])
    tracks, unknown, spinning = {}, Counter[str](), 0
    for own in np.split(np.arange(len(rows.in_table)), np.flatnonzero(np.diff(rows.track)) + 1):
        name, times, motion = names[rows.track[own[0]]], rows.times[own], rows.motion[own]
        type_name = types[np.bincount(type_of[rows.in_table[own]]).argmax()].lower() or default_type
        if type_name not in (*_KINDS, _WALKS_OR_RIDES):
            unknown[type_name] += 1
        if heading_is_axis:
            motion[:, 4] = _along_the_way(motion[:, :2], motion[:, 4])
        kind = _kind(type_name, times, motion)
        spinning += kind == Kind.VEHICLE and _steady_while_standing(motion)
        with naming_part(f"track {name}"):
            tracks[name] = _track(kind, times, motion, sizes[own], lanes)
    if spinning:
        notes.append(f"{spinning} vehicles turn on the spot, and keep the heading that they had in motion instead")
    notes += [f"{count} tracks of the unknown type {name!r} are read as vehicles" for name, count in unknown.items()]

    def marked(column: str) -> list[str]:
        return [names[group] for group in np.unique(groups[table.numbers(column) == 1]) if names[group] in tracks]

    ego = next(iter(marked("interesting_agent")), None)
    return Traffic(tracks, ego, [name for name in marked("track_to_predict") if name != ego], notes)


def _sorted_rows(table: Table, groups: np.ndarray, notes: list[str]) -> _Rows:
    """Without the rows that have no position, as a test split's future, and without repeats."""
    stamps = table.numbers("timestamp_ms", whole=True)
    motion = np.column_stack([table.numbers(name) for name in DECIMALS[:5]])
    placed = ~np.isnan(motion[:, :2]).any(1)
    table.refuse("timestamp_ms", placed & ~np.isfinite(stamps), "which is not a time")
    for column, name in enumerate(DECIMALS[:5]):
        if name in table.columns:
            table.refuse(name, np.abs(motion[:, column]) > MAX_COORDINATE, f"above the limit of {MAX_COORDINATE:,.0f}")
    if not placed.all() and "track_to_predict" not in table.columns:
        notes.append(f"{np.count_nonzero(~placed)} rows have no position, and are not used")
    index = np.flatnonzero(placed)
    index = index[np.lexsort((stamps[index], groups[index]))]
    repeats = np.flatnonzero((np.diff(groups[index]) == 0) & (np.diff(stamps[index]) == 0)) + 1
    conflicts = repeats[(motion[index[repeats], :2] != motion[index[repeats - 1], :2]).any(1)]
    if len(conflicts) > _MOST_CONFLICTS * len(index):
        raise InputError(
            f"line {table.lines[index[conflicts[0]]]} and {len(conflicts) - 1} more give a track a second position at "
            "one time; were the timestamps rounded, or several recordings joined?"
        )
    if len(repeats):
        notes.append(f"{len(repeats)} rows repeat a time of their track, and are not used")
    index = np.delete(index, repeats)
    require_at_most("a timestamp", np.abs(stamps[index]).max(initial=0.0), 1e15, " ms")
    return _Rows(index, groups[index], stamps[index] / 1000, motion[index])


def _check_directions(rows: _Rows, notes: list[str]) -> bool:
    """Turn velocities round that point against the motion, and say whether headings are known up to a half turn only.

    Trackers write both: the difference of positions taken the wrong way, and `atan` for `atan2`.
    """
    steps, durations = np.diff(rows.motion[:, :2], axis=0), np.diff(rows.times)
    moving = (np.diff(rows.track) == 0) & (np.hypot(*steps.T) > _MOVING_SPEED * durations)
    steps, motion = steps[moving], rows.motion[1:][moving]

    def share_against(directions: np.ndarray) -> float:
        agreement = (directions * steps).sum(1)
        known = agreement[~np.isnan(agreement)]
        return float((known < 0).mean()) if len(known) >= _LEAST_EVIDENCE else 0.0

    if share_against(motion[:, 2:4]) > 0.5:
        rows.motion[:, 2:4] *= -1
        notes.append("its velocities point against the motion, and are turned round")
    if (backwards := share_against(np.column_stack([np.cos(motion[:, 4]), np.sin(motion[:, 4])]))) > _MOST_REVERSING:
        notes.append(f"{backwards:.0%} of its headings point against the motion, and are turned round")
    return backwards > _MOST_REVERSING


def _along_the_way(positions: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """Of each heading and its opposite, the one that is nearer to the way that the track takes."""
    corners = thinned(positions, _CHORD)
    if len(corners) < 2:
        return headings
    chords = np.diff(corners, axis=0)
    nearest = np.array([np.hypot(*(corners[:-1] + chords / 2 - position).T).argmin() for position in positions])
    way = np.arctan2(chords[nearest, 1], chords[nearest, 0])
    return np.where(np.cos(headings - way) < 0, wrap(headings + np.pi), headings)


def _steady_while_standing(motion: np.ndarray) -> bool:
    """Mend the headings of a vehicle that turns while it stands, and say whether it did.

    Trackers that take the heading from the velocity write such. It keeps that of its last motion, or else of its
    first. One that never moves gets none, and so that of its lane.
    """
    stands, mended = np.hypot(motion[:, 2], motion[:, 3]) < _STANDING_SPEED, False
    edges = np.flatnonzero(np.diff(stands, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        around = motion[max(first - 1, 0) : end + 1, 4]
        on_the_spot = np.hypot(*np.ptp(motion[first:end, :2], axis=0)) < _CHORD
        if on_the_spot and (np.abs(wrap(around - around[0])) > _SPINNING).any():
            motion[first:end, 4] = np.nan if stands.all() else motion[first - 1 if first else end, 4]
            mended = True
    return mended


def _kind(type_name: str, times: np.ndarray, motion: np.ndarray) -> Kind:
    if type_name != _WALKS_OR_RIDES:
        return _KINDS.get(type_name, Kind.VEHICLE)
    speeds = np.hypot(motion[:, 2], motion[:, 3])
    if np.isnan(speeds).any():
        speeds = np.hypot(*np.diff(motion[:, :2], axis=0).T) / np.diff(times)
    rides = np.count_nonzero(speeds > _RIDING_SPEED) > _RIDING_SHARE * len(speeds)
    return Kind.CYCLIST if rides else Kind.PEDESTRIAN


def _track(kind: Kind, times: np.ndarray, motion: np.ndarray, sizes: np.ndarray, lanes: LaneDirections) -> Track:
    """Where a file has velocities and no headings, as for pedestrians and cyclists, they face the way they go."""
    unknown = np.isnan(motion[:, 4]) & (np.hypot(motion[:, 2], motion[:, 3]) > _MOVING_SPEED / 2)
    motion[unknown, 4] = np.arctan2(motion[unknown, 3], motion[unknown, 2])
    length, width = (
        float(np.median(given[given > 0])) if (given > 0).any() else default
        for given, default in zip(sizes.T, DEFAULT_SIZE[kind], strict=True)
    )
    return Track(kind, length, width, times, from_velocity(kind, times, motion, lanes))
