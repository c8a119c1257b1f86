"""The lane that the ego is in and those next to it, as seen from its path."""

from typing import NamedTuple

import numpy as np

from ijp_torch.world.course import Course
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lane_profile import WIDEST_GAP
from ijp_torch.world.lanes import CAR_ROOM
from ijp_torch.world.route_planner import LaneSequence
from ijp_torch.world.scene import LaneUse

_LOOK_AHEAD = 5.0
"""Lanes are measured this far ahead of the ego, or at their end if that comes first [m]."""
_LEAST_REACH = 25.0
"""The path's lane leads at least this far [m]. It is left only for a lane that opens further on, so to wait before
its end, as the ego does for a gap, would be to wait for ever."""


class LaneChoice(NamedTuple):
    """The lane fields of `RouteRules`."""

    offset: np.ndarray
    use: np.ndarray
    reach: np.ndarray


class _Option(NamedTuple):
    offset: float
    use: LaneUse
    reach: float = np.inf


def single_lane() -> LaneChoice:
    """The path's own lane, and no other."""
    return _choice(_Option(0.0, LaneUse.OWN), None, None)


def lane_choice(graph: LaneGraph, course: Course, sequence: LaneSequence, here: float) -> LaneChoice:
    """For an ego that is abreast of arc length `here`."""
    if not sequence.abreast:
        return single_lane()
    options, own = _own_direction(graph, course, sequence, here)
    (aside,) = (match.offset for match, _ in sequence.abreast if match.lane == sequence.lanes[0])
    now, ahead = course.stations[1:].searchsorted([here, here + _LOOK_AHEAD])
    for side, sign in enumerate((1, -1)):
        inside = 0 < sign * aside - course.edge[now, side] <= course.oncoming_edge[now, side]
        if inside or (course.may_borrow[now, side] and course.may_borrow[ahead, side]):
            row = ahead if course.oncoming_edge[ahead, side] > 0 else now
            offset = sign * float(course.edge[row, side] + course.oncoming_centre[row, side])
            place = 0 if sign > 0 else len(options)
            options.insert(place, _Option(offset, LaneUse.ONCOMING))
            own = place if inside else own + (sign > 0)
    left = options[own - 1] if own > 0 else None
    right = options[own + 1] if own + 1 < len(options) else None
    return _choice(options[own], left, right)


def _own_direction(graph: LaneGraph, course: Course, sequence: LaneSequence, here: float) -> tuple[list[_Option], int]:
    """The lanes of the carriageway from left to right, and which of them the ego is in or nearest to."""
    path = sequence.lanes[0]
    abreast = [own for own in sequence.abreast if own.reach > 0 or own.match.lane == path]
    widths = [float(graph.lanes[match.lane].width(match.station)) for match, _ in abreast]
    nearest = min(range(len(abreast)), key=lambda i: round(abs(abreast[i].match.offset) - widths[i] / 2, 4))
    names = [match.lane for match, _ in abreast]
    needed, row = sorted((nearest, names.index(path))), graph.row(path)
    options, further = {}, max(_LEAST_REACH - abreast[names.index(path)].reach, 0.0)
    for index in range(max(nearest - 1, 0), min(nearest + 2, len(abreast))):
        match, reach = abreast[index]
        lane = graph.lanes[match.lane]
        station = max(min(match.station + _LOOK_AHEAD, lane.usable_length), match.station)
        if not needed[0] <= index <= needed[1]:
            gap = abs(match.offset - abreast[nearest].match.offset) - (widths[index] + widths[nearest]) / 2
            linked = abs(row.index(match.lane) - row.index(names[nearest])) == 1
            narrow = lane.width(station) < CAR_ROOM and not lane.bike_lane
            if gap > WIDEST_GAP or not linked or narrow:
                continue
        offset = (
            0.0 if match.lane == path else _left_of(course, here + station - match.station, lane.centre.at(station))
        )
        options[index] = _Option(offset, LaneUse.OWN, reach + further)
    return list(options.values()), list(options).index(nearest)


def _left_of(course: Course, station: float, point: np.ndarray) -> float:
    """The offset of a point that is about abreast of an arc length. The line may pass the place again later."""
    heading, (x, y) = course.line.heading_at(station), point - course.line.at(station)
    return float(y * np.cos(heading) - x * np.sin(heading))


def _choice(own: _Option, left: _Option | None, right: _Option | None) -> LaneChoice:
    missing = own._replace(use=LaneUse.ABSENT)
    offset, use, reach = zip(own, left or missing, right or missing, strict=True)
    return LaneChoice(np.array(offset), np.array(use, np.int64), np.array(reach))
