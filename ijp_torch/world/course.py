"""One smooth line through a sequence of lanes, with all that the map says along it and that never changes."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ijp_torch.world.conflicts import Stretch, conflict_area, crossings_of, joined
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lane_profile import Profile, profile_of
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tight_bends import swinging_room

_LEAST_STEP = 0.25
"""A smaller step to the side between two lanes is left as it is [m]."""
_EASING_PER_STEP, _LONGEST_EASING = 6.0, 12.0
"""A larger one is spread over so many times its size before and after it, up to this length [m]."""
_LONGEST_JOG, _SAME_HEADING, _STEEP = 12.0, 0.2, 0.1
"""A connector is a mere step if it is this short [m], between lanes this parallel [rad], and shifts at this slope."""
_CHANGE_LENGTH = 30.0
"""The line moves over to another lane within this distance [m]."""
_HALF_LANE = 1.5
"""Easing leaves the line at least this much room to both sides, if it had as much [m]."""
_SEAM = 3
"""The room before and after a step is read so many rows away from it."""
_SWING_SLOPE = 1.0
"""The room for swinging wide tapers this steeply, since the outside of a bend is much longer than its line."""


@dataclass(frozen=True, eq=False)
class Course:
    """Arrays have a row for each of `stations`; those with two columns hold the left side and the right."""

    lanes: tuple[str, ...]
    line: Polyline
    stations: np.ndarray
    marks: list[tuple[np.ndarray, np.ndarray]]
    """For each lane, some of its own arc lengths and those of the line at the same places."""
    room: np.ndarray
    oncoming_room: np.ndarray
    """Both taper where they change in a step. The first is wider on the outside of a tight bend."""
    edge: np.ndarray
    """The room before it is tapered or widened."""
    oncoming_edge: np.ndarray
    oncoming_centre: np.ndarray
    """Both beyond `edge`, whether or not the lane may be borrowed."""
    may_borrow: np.ndarray
    speed_limit: np.ndarray
    elevation: np.ndarray
    """NaN where the map has none."""
    junctions: list[Stretch]
    merges: list[float]
    give_ways: list[Stretch]
    stop_signs: list[float]

    def station(self, index: int, own_station: float) -> float:
        """Arc length along the line of a place on one of the lanes."""
        return _station(self.marks[index], own_station)

    def across(self, values: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """An array with two columns at other arc lengths."""
        return np.column_stack([np.interp(stations, self.stations, column) for column in values.T])


def course_along(graph: LaneGraph, names: tuple[str, ...], cyclist: bool, edge_slope: float) -> Course:
    """Join the lanes' profiles. `LaneGraph.derived` keeps the result for the next scenes."""
    lanes = [graph.lanes[name] for name in names]
    profiles = [graph.derived(profile_of, name, cyclist) for name in names]
    counts = [_rows_before(own, later) for own, later in pairwise(profiles)] + [len(profiles[-1].stations)]
    starts = np.cumsum([0, *counts])
    parts = ([field[:count] for field in profile] for profile, count in zip(profiles, counts, strict=True))
    rows = Profile(*map(np.concatenate, zip(*parts, strict=True)))
    points, shift = _eased(graph, names, rows, starts)
    edge = np.maximum(rows.room + shift[:, None] * (-1, 1), np.minimum(rows.room, _HALF_LANE))
    line = Polyline(points)
    stations = line.stations[line.kept.cumsum() - 1]
    marks = [(rows.stations[start:end], stations[start:end]) for start, end in pairwise(starts)]

    junctions = joined(
        (_station(mark, start), _station(mark, end))
        for name, mark in zip(names, marks, strict=True)
        for start, end in crossings_of(graph, name)
    )
    merges = [float(stations[starts[i]]) for i in range(1, len(names)) if len(graph.predecessors[names[i]]) > 1]
    yielding = [(lane, mark) for lane, mark in zip(lanes, marks, strict=True) if lane.give_way or lane.stop_sign]
    lines = [(_station(mark, lane.stop_station), lane.stop_sign) for lane, mark in yielding]
    may_borrow = rows.may_borrow & (rows.oncoming_edge > 0)
    for start, end in junctions:
        may_borrow[max(stations.searchsorted(start) - 1, 0) : stations.searchsorted(end) + 1] = False
    limits = np.repeat([lane.speed_limit for lane in lanes], counts)
    elevation = np.concatenate([lane.elevation_at(own) for lane, (own, _) in zip(lanes, marks, strict=True)])
    room = _tapered(edge, stations, edge_slope)
    swing = _tapered(swinging_room(graph, line, stations, room, elevation), stations, _SWING_SLOPE)
    return Course(
        lanes=names,
        line=line,
        stations=stations,
        marks=marks,
        room=room + swing,
        oncoming_room=(_tapered(rows.oncoming_edge * may_borrow, stations, edge_slope) - swing).clip(0),
        edge=edge,
        oncoming_edge=rows.oncoming_edge,
        oncoming_centre=rows.oncoming_centre,
        may_borrow=may_borrow,
        # A sign holds until the next one.
        speed_limit=limits[np.maximum.accumulate(np.where(np.isfinite(limits), np.arange(len(limits)), 0))],
        elevation=elevation,
        junctions=junctions,
        merges=merges,
        give_ways=[conflict_area(station, junctions, merges) for station, _ in lines],
        stop_signs=[station for station, stops in lines if stops],
    )


def _station(marks: tuple[np.ndarray, np.ndarray], own_station: float) -> float:
    own, along = marks
    inside = min(max(own_station, own[0]), own[-1])
    return float(np.interp(inside, own, along) + own_station - inside)


def _rows_before(profile: Profile, later: Profile) -> int:
    """How many rows of a lane come before the next lane's first. Ends that overlap then make no zigzag."""
    count, direction = len(profile.points) - 1, profile.points[-1] - profile.points[-2]
    least = max(count - int(_LONGEST_EASING), 1)
    while count > least and (later.points[0] - profile.points[count - 1]) @ direction <= 0:
        count -= 1
    return count


def _tapered(room: np.ndarray, stations: np.ndarray, slope: float) -> np.ndarray:
    """The most room, within the given, that changes no faster than `slope`."""
    rise = slope * stations[:, None]
    widening = np.minimum.accumulate(room - rise) + rise
    narrowing = np.minimum.accumulate((room + rise)[::-1])[::-1] - rise
    return np.asarray(np.minimum(room, np.minimum(widening, narrowing)).clip(0))


def _eased(
    graph: LaneGraph, names: tuple[str, ...], rows: Profile, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points with each step to the side spread out, and how far to the left that has moved them."""
    points, shift = rows.points.copy(), np.zeros(len(rows.points))
    centres = [graph.lanes[name].centre for name in names]
    for index in range(1, len(names)):
        first = last = int(starts[index])
        step, _ = _step(centres[index - 1], centres[index])
        if index + 1 < len(names) and centres[index].length < _LONGEST_JOG:
            jog, turn = _step(centres[index - 1], centres[index + 1])
            if abs(turn) < _SAME_HEADING and abs(jog) > _STEEP * centres[index].length:
                step, last = jog, int(starts[index + 1])
        if abs(step) < _LEAST_STEP:
            continue
        half_width = float(graph.lanes[names[index]].width(0.0)) / 2
        length = 2 * min(_EASING_PER_STEP * abs(step), _LONGEST_EASING)
        spare = rows.room[[max(first - _SEAM, 0), min(last + _SEAM, len(points) - 1)]] - half_width
        before = length * _share_before(step, *spare.clip(0))
        after = length - before
        if names[index] not in graph.successors[names[index - 1]]:
            # The lane to be reached does not exist earlier. If it is too short for a change, both ends give a little.
            before = max(_LONGEST_EASING - centres[index].length, 0.0) / 2
            after = min(_CHANGE_LENGTH, centres[index].length + before)
        along = np.concatenate([[0.0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
        start = max(min(int(along.searchsorted(along[first - 1] - before)), first - 1), 0)
        end = min(int(along.searchsorted(along[last] + after)), len(points) - 1)
        # Both sides are moved sideways to meet, by a share of the step that grows smoothly, so bends keep their shape.
        share = np.linspace(0.0, 1.0, end - start + 1)
        taken = np.interp(np.arange(start, end + 1), [first - 1, last], [0.0, 1.0])
        heading = centres[index - 1].heading_at(centres[index - 1].length)
        left = np.array([-math.sin(heading), math.cos(heading)])
        if last > first:
            taken[first - start : last - start] = (points[first:last] - centres[index - 1].points[-1]) @ left / step
        moved = step * (share**2 * (3 - 2 * share) - taken)
        points[start : end + 1] += moved[:, None] * left
        shift[start : end + 1] += moved
        if last > first:  # the seam at the connector's far end has been closed too
            centres[index] = Polyline(centres[index + 1].at(np.array([-1.0, 0.0])))
    return points, shift


def _share_before(step: float, spare_before: np.ndarray, spare_after: np.ndarray) -> float:
    """Of the length over which a step is eased: half, unless one side of it lacks the road to move over on.

    The spare room is that beyond the lane, on the left and on the right.
    """
    towards = 0 if step > 0 else 1
    most = min(float(spare_before[towards]) / abs(step), 1.0)
    least = max(1.0 - float(spare_after[1 - towards]) / abs(step), 0.0)
    taken = min(max(0.5, least), most) if least <= most else (least + most) / 2
    return 0.5 - math.sin(math.asin(1.0 - 2.0 * taken) / 3.0)  # the inverse of the cubic that eases


def _step(first: Polyline, second: Polyline) -> tuple[float, float]:
    """How far to the left of one line's end the next begins, and by what angle it turns."""
    heading = first.heading_at(first.length)
    turn = math.remainder(second.heading_at(0.0) - heading, math.tau)
    x, y = second.points[0] - first.points[-1]
    return float(y * math.cos(heading + turn / 2) - x * math.sin(heading + turn / 2)), turn
