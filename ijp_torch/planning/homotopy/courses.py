"""Ways across the road: the offset from the path as a function of the station, whatever the speed."""

from dataclasses import dataclass
from enum import IntEnum

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import clamp, square
from ijp_torch.planning.bodies import axle_arm
from ijp_torch.planning.given import ASKING_COURSES, FRESH_COURSES, Agents, Predicted, present
from ijp_torch.planning.reference.lanes import Lanes, blocks
from ijp_torch.planning.reference.mapped_lanes import PRESENT, side_of
from ijp_torch.planning.reference.path import OPEN_ROOM, locate, path_heading, room_at
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes

_STEEPEST_START = 1.0
"""The heading error up to which a course starts along the ego's own heading [rad]."""
_LEAN_DISTANCE = 1.25
"""An ego that leans towards a lane keeps its side this far from that lane's centre [m]."""
_LEAN_TIME, _QUICK = 3.0, 0.7
"""It moves in after this time at its present speed [s]. Either half takes this share of a whole lane change."""
_PASSING_GAP, _LEAST_PASSING_GAP = 0.7, 0.3
_ROW_LENGTH = 25.0
"""Parked things that start within this of the first are passed in one go [m]."""
_SHORTEST = 5.0
_BEYOND_THE_ROAD = 0.05
"""A course borrows the oncoming lane if the ego's side is this far over it [m]."""


class Manoeuvre(IntEnum):
    """What a course does. The first three have the numbers of the lanes that they end in."""

    KEEP = 0
    CHANGE_LEFT = 1
    CHANGE_RIGHT = 2
    PASS_LEFT = 3
    PASS_RIGHT = 4


@dataclass
class Course:
    """A cubic from the ego's pose to the offset `first`, and then up to two smooth steps aside."""

    start: float
    start_slope: float
    first: float
    first_length: float
    step_length: float
    borrows: bool
    """Whether it may use the oncoming lane."""
    step: float = 0.0
    step_at: float = 0.0
    second_step: float = 0.0
    second_step_at: float = 0.0
    manoeuvre: int = Manoeuvre.KEEP
    valid: bool = True
    leader: int = 0
    follower: int = 0
    """If it asks for a gap, the agents between whom that lies; else 0."""
    lined_up_after: float = 0.0
    """When the ego is then in its place [s]."""


class Courses(Table):
    """In order: straight into each of the three lanes; to each side by leaning or passing; with a previous plan, on
    from its end into each lane; and last, straight on at the present offset."""

    all: Array[Course] = fixed("scene course")


@decision
def lane_of(course: Course) -> int:
    """The one of the `Lanes` that it ends in."""
    return course.manoeuvre if course.manoeuvre <= Manoeuvre.CHANGE_RIGHT else PRESENT


@function
def offset_on(course: Course, station: float) -> float:
    """The offset at a station."""
    share = clamp(station / course.first_length, 0.0, 1.0)
    left = (course.start - course.first) * (1.0 + 2.0 * share) + course.start_slope * course.first_length * share
    offset = course.first + square(1.0 - share) * left
    if course.step != 0.0 or course.second_step != 0.0:
        one, two = _shares_of_steps(course, station)
        offset += course.step * square(one) * (3.0 - 2.0 * one) + course.second_step * square(two) * (3.0 - 2.0 * two)
    return offset


@function
def slope_on(course: Course, station: float) -> float:
    """The derivative of the offset."""
    share, rise = clamp(station / course.first_length, 0.0, 1.0), (course.first - course.start) / course.first_length
    one, two = _shares_of_steps(course, station)
    steps = course.step * one * (1.0 - one) + course.second_step * two * (1.0 - two)
    of_cubic = (1.0 - share) * (6.0 * rise * share + course.start_slope * (1.0 - 3.0 * share))
    return of_cubic + 6.0 * steps / course.step_length


@function
def _shares_of_steps(course: Course, station: float) -> tuple[float, float]:
    one = clamp((station - course.step_at) / course.step_length, 0.0, 1.0)
    return one, clamp((station - course.second_step_at) / course.step_length, 0.0, 1.0)


@decision_kernel("scene course")
def plot_courses(b: int, number: int) -> None:
    """Each begins as the course that keeps the lane."""
    course = _keep_lane(b)
    if number == sizes.course - 1:
        course.first = course.start
    elif number >= FRESH_COURSES + ASKING_COURSES:
        course = _continued(b, course, number - FRESH_COURSES - ASKING_COURSES)
    elif number >= FRESH_COURSES:
        course.valid = False  # `asking.py` plots these
    elif number > Manoeuvre.CHANGE_RIGHT:
        lane = number - Manoeuvre.CHANGE_RIGHT
        course = _leaning(b, course, lane) if Lanes.lanes[b, lane].usable else _passing(b, course, lane)
    else:
        target = Lanes.lanes[b, number]
        course.first, course.manoeuvre, course.valid = target.offset, number, target.usable
    Courses.all[b, number] = course


@decision
def _keep_lane(b: int) -> Course:
    ego, start = present(b, 0), Places.boxes[b, 0, 0].offset
    askew = ego.heading - path_heading(b, -axle_arm(Agents.size[b, 0]))
    slope = wp.tan(clamp(askew, -_STEEPEST_START, _STEEPEST_START))
    length = max(config.reference.steering_time * ego.speed, config.reference.steering_length)
    return Course(start, slope, Lanes.lanes[b, PRESENT].offset, length, length, beyond_the_road(b, 0.0, start))


@decision
def _leaning(b: int, keep: Course, lane: int) -> Course:
    """Towards a lane, and then into it."""
    course, side, target, quick = keep, side_of(lane), Lanes.lanes[b, lane].offset, _QUICK * keep.first_length
    lean = side * max(side * target - Agents.size[b, 0].width / 2.0 - _LEAN_DISTANCE, side * keep.start)
    after_a_while = keep.first_length * _LEAN_TIME / config.reference.steering_time
    move_at = max(min(after_a_while, Lanes.lanes[b, PRESENT].reach - quick), 0.0)
    course.first, course.first_length, course.step_length = lean, quick, quick
    course.step, course.step_at, course.second_step_at = target - lean, move_at, move_at
    course.manoeuvre = lane
    return course


@decision
def _passing(b: int, keep: Course, lane: int) -> Course:
    """Out to one side of what is parked in the lane, and back in behind it."""
    course, side, size = keep, side_of(lane), Agents.size[b, 0]
    clear_at, edge = _row_of_blockers(b, side)
    reached_at = min(Lanes.lanes[b, PRESENT].reach, config.driving.lane_end_time * config.limits.max_speed)
    own, oncoming = room_at(b, reached_at + size.length, side)
    widest = own + oncoming - size.width / 2.0 - config.safety.clearance_across
    offset, out_at = side * min(edge + size.width / 2.0 + _PASSING_GAP, widest), reached_at - keep.step_length
    if out_at < keep.first_length / 2.0:
        course.first, course.first_length = offset, max(reached_at + 1.0, _SHORTEST)
    else:
        course.step = offset - keep.first
    course.step_at, course.second_step, course.second_step_at = out_at, keep.first - offset, clear_at
    course.manoeuvre = Manoeuvre.CHANGE_RIGHT + lane
    course.borrows = keep.borrows or oncoming > 0.0
    course.valid = clear_at < FAR and edge + size.width / 2.0 + _LEAST_PASSING_GAP <= widest
    return course


@decision
def _continued(b: int, keep: Course, lane: int) -> Course:
    """To where the previous plan ends, and from there into a lane."""
    course, last, target = keep, Predicted.previous[b, sizes.plan - 1], Lanes.lanes[b, lane]
    end = locate(b, last.x, last.y)
    clear_at, _ = _row_of_blockers(b, 1.0)
    course.borrows = keep.borrows or beyond_the_road(b, end.station, end.offset)
    course.first, course.first_length = end.offset, max(end.station, 1.0)
    returns_at = max(course.first_length, clear_at if course.borrows and clear_at < FAR else 0.0)
    course.step, course.step_at, course.second_step_at = target.offset - end.offset, returns_at, returns_at
    course.step_length = _QUICK * keep.step_length
    course.manoeuvre, course.valid = lane, target.usable
    return course


@decision
def beyond_the_road(b: int, station: float, offset: float) -> bool:
    """Whether an ego at some place reaches over an oncoming lane that may be borrowed."""
    for turn in range(2):
        side = 1.0 if turn == 0 else -1.0
        own, oncoming = room_at(b, station, side)
        if side * offset + Agents.size[b, 0].width / 2.0 > own + _BEYOND_THE_ROAD and oncoming > 0.0:
            return True
    return False


@decision
def _row_of_blockers(b: int, side: float) -> tuple[float, float]:
    """Of the first few things parked in the ego's lane: where they end, or `FAR`, and how far they reach to a side."""
    offset, first = Lanes.lanes[b, PRESENT].offset, FAR
    for agent in range(sizes.agent):
        if blocks(b, agent, offset):
            first = min(first, Places.boxes[b, agent, 0].station - Places.boxes[b, agent, 0].along)
    front, edge = -FAR, -OPEN_ROOM
    for agent in range(sizes.agent):
        place = Places.boxes[b, agent, 0]
        if blocks(b, agent, offset) and place.station - place.along < first + _ROW_LENGTH:
            front, edge = max(front, place.station + place.along), max(edge, side * place.offset + place.across)
    return front if first < FAR else FAR, edge
