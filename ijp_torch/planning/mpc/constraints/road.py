"""Keeping the ego between the edges of the carriageway.

The rows are the distances from each of its sides to the edge on that side: at the nose, in the middle and at the rear
axle [m]. The last two are what cuts the kerb in a bend. The tail follows the axle to within a few centimetres, and a
car at the edge could not steer away from it unless its tail swung out by those.
"""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec6, decision, decision_kernel, function
from ijp_torch.kernels.maths import square
from ijp_torch.planning.bodies import Body, axle_arm
from ijp_torch.planning.given import Agents
from ijp_torch.planning.homotopy.steering import steering_gain
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference import path
from ijp_torch.planning.sizes import config, sizes

_POINTS = 6


class Outline(Table):
    """Of the egos."""

    segment: Array[int] = fixed(f"problem egos instant {_POINTS}", cleared=False)
    """The path's segment that is nearest to each point."""
    at_start: Array[float] = fixed("problem 2")
    """The margin on the left and on the right, for the rule of recovery."""
    regains: Array[bool] = fixed("problem")
    """Not if the ego's centre is off the road. It must then give way to get on, and no row may push it into traffic."""


@decision
def _side(number: int) -> float:
    """1 for a point on the ego's left, and -1 for one on its right."""
    return 1.0 if number % 2 == 0 else -1.0


@function
def _arm(b: int, body: Body, number: int) -> tuple[float, float]:
    """From the ego's centre to a point."""
    size, along = Agents.size[b, 0], 0.0
    if number < 2:
        along = size.length / 2.0
    elif number >= 4:
        along = -axle_arm(size)
    across = _side(number) * size.width / 2.0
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
def _measure_start(p: int) -> None:
    """An ego that is over an edge and still heads out gets further off before it can have turned back."""
    b, ego, place = Problems.scene[p], Trajectory.bodies[p, PLAN, 0], Trajectory.on_path[p, PLAN, 0]
    radius = max(1.0 / steering_gain(b), square(ego.speed) / config.reference.lateral_acceleration)
    Outline.regains[p] = True
    for side in range(2):
        nose, _ = _room(p, PLAN, 0, side)
        middle, _ = _room(p, PLAN, 0, 2 + side)
        axle, _ = _room(p, PLAN, 0, 4 + side)
        room, outwards = min(nose, min(middle, axle)), max(_side(side) * (ego.heading - place.heading), 0.0)
        if room < 0.0:
            Outline.at_start[p, side] = room - min(radius * (1.0 - wp.cos(outwards)), -room)
        if middle < -Agents.size[b, 0].width / 2.0:
            Outline.regains[p] = False


@function
def _room(p: int, ego: int, instant: int, number: int) -> tuple[float, Vec6]:
    b, body, road = Problems.scene[p], Trajectory.bodies[p, ego, instant], Problems.goal[p].road
    arm_x, arm_y = _arm(b, body, number)
    segment = Outline.segment[p, ego, instant, number]
    where = path.project(b, segment, body.x + arm_x, body.y + arm_y)
    room, edges = path.room_around(b, road, segment, where), path.Road.edges[b, road, segment]
    side = _side(number)
    widening = edges.left_widening if side > 0.0 else edges.right_widening
    by_x, by_y = widening * where.cos + side * where.sin, widening * where.sin - side * where.cos
    return room.left if side > 0.0 else room.right, by_state(by_x, by_y, 0.0, by_y * arm_x - by_x * arm_y)


@function
def _price(p: int, row: int) -> Price:
    return Price(config.safety.road_penalty, 0.03, row // _POINTS, row // _POINTS)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    room, slopes = _room(p, row // _POINTS, t + 1, row % _POINTS)
    rate = config.recovery.distance if Outline.regains[p] else 0.0
    value = room + tolerated(Outline.at_start[p, row % 2], rate, Clock.times[t + 1])
    return Margin(value < path.OPEN_ROOM / 2.0, value, slopes, factor=Clock.steps[t].firmness, reported=room)


ROAD = Constraint(lambda sizes, _: _POINTS * sizes.egos, _price, _margin, (_locate_outline, _measure_start))
