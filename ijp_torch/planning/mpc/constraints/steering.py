"""What follows from the time that steering takes.

The yaw rate is an input of the model, and so could leap. A real car's changes at `Driving.yaw_acceleration` at most,
and a row cannot join two steps. So two kinds of row stand in for that bound. The first steps' yaw rates must be within
reach of the present one. And an ego that turns towards a car beside it must keep the room to straighten out again, as
it keeps the room to stop behind a leader. Each plan then starts from a state in which it can do so.
"""

import warp as wp

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import at_least, clamp, sign, square
from ijp_torch.planning.agents.in_line import same_direction
from ijp_torch.planning.bodies import axle_arm
from ijp_torch.planning.given import Agents, walks
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.costs.effort import effort_of
from ijp_torch.planning.mpc.fallback import is_shared
from ijp_torch.planning.mpc.pairs import Pairs
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_inputs, by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.lanes import Lanes, must_merge
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes

_STRAIGHTENING_TIME = 0.6
"""A car counts as beside the ego if it is so after about the time that straightening out takes [s]."""
_LEAST_SPEED = 0.5
"""A slower ego is given the room of one at this speed [m/s]."""


@function
def _rate_price(p: int, row: int) -> Price:
    return Price(config.driving.steering_penalty, 0.02, row // 2, row // 2)


@decision
def _rate_applies(p: int, t: int, row: int) -> bool:
    return t < sizes.plan and (row // 2 == PLAN or not is_shared(t)) and not sizes.judging


@function
def _rate(p: int, t: int, row: int) -> Margin:
    """|yaw rate - the present one| <= yaw acceleration * time, in the middle of a step [rad/s]."""
    ego, side = row // 2, 1.0 if row % 2 == 0 else -1.0
    reach = config.driving.yaw_acceleration * (Clock.times[t] + Clock.times[t + 1]) / 2.0
    value = reach - side * (Trajectory.inputs[p, t, ego].yaw_rate - Problems.goal[p].yaw_rate)
    return Margin(True, value, by_inputs(0.0, 0.0, -side))


@decision
def _merges_beside(p: int, agent: int) -> bool:
    """Whether the ego changes lane or has to, and a vehicle goes its way with the ego's rear axle outside its strip."""
    b = Problems.scene[p]
    straddles = abs(Places.boxes[b, 0, 0].offset - Lanes.lanes[b, PRESENT].offset) > Agents.size[b, 0].width / 2.0
    merges = Problems.lane[p] != PRESENT or must_merge(b) or straddles
    return merges and agent > 0 and not walks(b, agent) and same_direction(b, 0, agent) and _gap(p, agent, 0) > 0.0


@decision
def _side(p: int, agent: int) -> float:
    """1 for an agent that is at present on the ego's left, else -1."""
    return sign(Places.boxes[Problems.scene[p], agent, 0].offset - Trajectory.on_path[p, PLAN, 0].offset)


@function
def _turn(p: int, instant: int) -> float:
    return Trajectory.bodies[p, PLAN, instant].heading - Trajectory.on_path[p, PLAN, instant].heading


@function
def _gap(p: int, agent: int, instant: int) -> float:
    """From the ego's side at its rear axle to the strip that an agent sweeps [m]."""
    b = Problems.scene[p]
    size, axle = Agents.size[b, 0], Trajectory.on_path[p, PLAN, instant].offset
    axle = axle - axle_arm(size) * wp.sin(_turn(p, instant))
    apart = _side(p, agent) * (Places.boxes[b, agent, instant].offset - axle)
    return apart - (Agents.size[b, agent].width + size.width) / 2.0


@function
def _time_to_peak(speed: float, turn: float, yaw_rate: float, arm: float) -> float:
    """For how long a point some way ahead of the axle goes on moving over, while the ego steers back at its limit."""
    steering = config.driving.yaw_acceleration
    angle, rate = turn + arm * yaw_rate / speed, yaw_rate - arm * steering / speed
    discriminant = square(rate) + 2.0 * steering * angle
    if discriminant < 1e-6:
        return 0.0
    return at_least((rate + wp.sqrt(discriminant)) / steering, 0.0)


@decision
def _has_shown_its_answer(p: int, ec: int, t: int) -> bool:
    """With a contingency the ego relies only on braking that it has had the shared time to see."""
    return sizes.egos == 1 or Clock.times[t] > Yielders.start[p, ec] + config.contingency.shared_time - 1e-6


@function
def _room_price(p: int, ec: int) -> Price:
    return Price(config.driving.steering_penalty, 0.05, PLAN, sizes.egos + ec if Pairs.all[p, ec].moves else PLAN)


@decision
def _room_applies(p: int, t: int, ec: int) -> bool:
    return t < sizes.plan and not sizes.judging and Pairs.all[p, ec].valid and _merges_beside(p, Pairs.all[p, ec].agent)


@function
def _room(p: int, t: int, ec: int) -> Margin:
    """gap at the axle >= clearance + max over s of (v * integral of the angle up to s + arm * angle at s) [m].

    The angle is the ego's to the path, towards the agent, while it steers back at its limit. The arm reaches from the
    axle to where the agent's bumper is. For as long as the plan is also its fallback, the agent is taken not to yield.
    """
    b, pair = Problems.scene[p], Pairs.all[p, ec]
    path, place, size = Trajectory.on_path[p, PLAN, t + 1], Places.boxes[b, pair.agent, t + 1], Agents.size[b, 0]
    own_speed, delay = Trajectory.bodies[p, PLAN, t + 1].speed, Trajectory.delays[p, ec, t + 1]
    yields = 1.0 if pair.moves and _has_shown_its_answer(p, ec, t) else 0.0
    ahead = place.station + yields * delay.lag - path.station
    soon = ahead + _STRAIGHTENING_TIME * (place.speed + yields * delay.speed_change - own_speed)
    touching = place.along + size.length / 2.0
    if soon > touching or soon < -touching - config.safety.clearance_along:
        return Margin()

    side, speed, steering = _side(p, pair.agent), at_least(own_speed, _LEAST_SPEED), config.driving.yaw_acceleration
    turn, yaw_rate = side * _turn(p, t + 1), side * effort_of(p, t, PLAN).yaw_rate
    may_leap = yaw_rate < 0.0 and not is_shared(t)
    yaw_rate = 0.0 if may_leap else yaw_rate
    to_bumper, to_nose = ahead + place.along + axle_arm(size), size.length / 2.0 + axle_arm(size)
    arm = clamp(to_bumper, 0.0, to_nose)
    time = _time_to_peak(speed, turn, yaw_rate, arm)
    swept = time * (turn + time * (yaw_rate / 2.0 - steering * time / 6.0))
    last_turn = turn + time * (yaw_rate - steering * time / 2.0)
    if speed * swept + arm * last_turn <= 0.0:
        return Margin()

    clearance = Pairs.clearance[p, ec].across
    value = _gap(p, pair.agent, t + 1) - clearance - speed * swept - arm * last_turn
    value += tolerated(_gap(p, pair.agent, 0) - clearance, config.recovery.distance, Clock.times[t + 1])
    by_arm = last_turn if to_bumper > 0.0 and to_bumper < to_nose else 0.0
    by_turn = side * (axle_arm(size) * wp.cos(turn) - speed * time - arm)
    by_yaw_rate = 0.0 if may_leap else -side * time * (speed * time / 2.0 + arm)
    by_speed = (-swept if own_speed > _LEAST_SPEED else 0.0) - path.curvature * by_yaw_rate
    by_station = by_arm - path.curvature * by_turn
    by_place = by_state(by_station * path.cos + side * path.sin, by_station * path.sin - side * path.cos, 0.0, by_turn)
    agent = Trajectory.bodies[p, sizes.egos + ec, t + 1]
    by_agent = by_state(agent.cos, agent.sin, 0.0, 0.0) * (-yields * by_arm)
    return Margin(True, value, by_place + by_inputs(by_speed, 0.0, by_yaw_rate), by_agent)


STEERING_RATE = Constraint(lambda sizes, _: 2 * sizes.egos, _rate_price, _rate, applies=_rate_applies)
ROOM_TO_STRAIGHTEN = Constraint(lambda sizes, _: sizes.ec, _room_price, _room, applies=_room_applies)
