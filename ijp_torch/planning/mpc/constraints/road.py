"""Keeping the ego between the edges of the carriageway.

The rows are the distances from its four corners, and from the middle of each side, to the edge on that side [m]. The
middle is what cuts the kerb in a bend.
"""

import math

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec6, decision, decision_kernel, function
from ijp_torch.kernels.maths import clamp, square
from ijp_torch.planning.bodies import Body
from ijp_torch.planning.given import Agents
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference import path
from ijp_torch.planning.sizes import config, sizes

_POINTS = 6
_WELL_OFF, _EASING, _MORE = 0.35, 5.0, 1.5
"""Beyond the first distance off the road, the edges give way at this rate, to at most the last beyond the ego [m]."""
_REAR_PLAY = 0.1
"""The model turns about its centre. Without this, a car at the edge could not steer away from it [m]."""
_FRONT_PLAY, _SLOW = 0.2, 2.0
"""A car that stands askew cannot set off unless its nose may swing out [m]. The play is gone at twice this speed."""


class Outline(Table):
    """Of the egos."""

    segment: Array[int] = fixed(f"problem egos instant {_POINTS}", cleared=False)
    """The path's segment that is nearest to each point."""
    easing: Array[float] = fixed("problem")
    """An ego that is already well off the road may stay as far off, and a little more, while it steers back.
    Otherwise it would swerve at the limit, or stand for good because moving makes matters worse at first."""


@decision
def _point(number: int) -> tuple[float, float]:
    """In half lengths ahead of the ego's centre, and half widths to its left."""
    if number >= 4:
        return 0.0, 1.0 if number == 4 else -1.0
    return 1.0 if number % 2 == 0 else -1.0, 1.0 if number < 2 else -1.0


@function
def _arm(b: int, body: Body, number: int) -> tuple[float, float]:
    end, side = _point(number)
    along, across = end * Agents.size[b, 0].length / 2.0, side * Agents.size[b, 0].width / 2.0
    return body.cos * along - body.sin * across, body.sin * along + body.cos * across


@decision_kernel("problem egos instant")
def _locate_outline(p: int, ego: int, instant: int) -> None:
    """Only segments that are about as near to the centre as its own can be nearest to a point of the outline."""
    b, body = Problems.scene[p], Trajectory.bodies[p, ego, instant]
    diagonal = wp.sqrt(square(Agents.size[b, 0].length) + square(Agents.size[b, 0].width))
    own = Trajectory.segment[p, ego, instant]
    reach, first, last = square(wp.sqrt(path.squared_distance(b, own, body.x, body.y)) + diagonal), own, own
    for segment in range(sizes.waypoint - 1):
        if path.squared_distance(b, segment, body.x, body.y) <= reach:
            first, last = min(first, segment), max(last, segment)
    for number in range(_POINTS):
        x, y = _arm(b, body, number)
        Outline.segment[p, ego, instant, number] = path.nearest_segment_among(
            b, body.x + x, body.y + y, first, last + 1
        )


@decision_kernel("problem")
def _ease(p: int) -> None:
    outside = -math.inf
    for number in range(_POINTS):
        room, _ = _room(p, PLAN, 0, number)
        outside = max(outside, -room)
    Outline.easing[p] = max(min(_EASING * (outside - _WELL_OFF), outside + _MORE), 0.0)


@function
def _room(p: int, ego: int, instant: int, number: int) -> tuple[float, Vec6]:
    b, body, road = Problems.scene[p], Trajectory.bodies[p, ego, instant], Problems.goal[p].road
    arm_x, arm_y = _arm(b, body, number)
    segment = Outline.segment[p, ego, instant, number]
    where = path.project(b, segment, body.x + arm_x, body.y + arm_y)
    room, edges = path.room_around(b, road, segment, where), path.Road.edges[b, road, segment]
    _, side = _point(number)
    widening = edges.left_widening if side > 0.0 else edges.right_widening
    by_x, by_y = widening * where.cos + side * where.sin, widening * where.sin - side * where.cos
    return room.left if side > 0.0 else room.right, by_state(by_x, by_y, 0.0, by_y * arm_x - by_x * arm_y)


@function
def _price(p: int, row: int) -> Price:
    return Price(config.safety.road_penalty, 0.03, row // _POINTS, row // _POINTS)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    room, slopes = _room(p, row // _POINTS, t + 1, row % _POINTS)
    end, _ = _point(row % _POINTS)
    value = room + Outline.easing[p]
    if end < 0.0:
        value += _REAR_PLAY
    elif end > 0.0:
        value += _FRONT_PLAY * clamp(2.0 - Trajectory.bodies[p, PLAN, 0].speed / _SLOW, 0.0, 1.0)
    return Margin(value < path.OPEN_ROOM / 2.0, value, slopes, factor=Clock.steps[t].firmness, reported=room)


ROAD = Constraint(lambda sizes, _: _POINTS * sizes.egos, _price, _margin, (_locate_outline, _ease))
