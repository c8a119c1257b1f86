"""The second branch of each class: the future that its fallback must be safe in, and where the fallback starts.

If the class counts on a driver to yield, that future is the one in which nobody does more than any driver must: carry
on, and brake late for what is really in the path. Otherwise it is the other prediction mode that threatens most.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least, larger
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.hazards import Hazards, hazardous_future
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import delayed, sight_of
from ijp_torch.planning.agents.roles import Roles, reluctance_of
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.agents.yielding import Response, concluded, distance_lost, inattentive, watch
from ijp_torch.planning.bodies import Body, Inputs, body_of, drive
from ijp_torch.planning.given import Agents, Predicted, present, walks
from ijp_torch.planning.homotopy.courses import Courses, Manoeuvre
from ijp_torch.planning.homotopy.steering import (
    Steered,
    Steering,
    accelerated,
    heading_along,
    steering_start,
    turned_towards,
)
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.problem import FALLBACK, Problems
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.lanes import drives_in_lane
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.separation import signed_distance
from ijp_torch.planning.sizes import config, sizes

_CARRY_ON, _ABORT = 0, 1
"""The fallback's two possible seeds."""
_THREAT_DISTANCE = 1.0
"""A mode threatens a seed by the exponential of their gap over this [m]."""
_RELUCTANCE = 0.05
"""The fallback aborts only if that lessens its overlaps, summed over the steps, by more than this [m]."""


@dataclass
class _Branch:
    option: int
    mode: int
    """The prediction mode of its future; -1 if that is the one in which nobody yields."""


class Fallback(Table):
    """Agents are the `near` ones of `Selected`."""

    steering: Array[Steering] = smooth("problem instant")
    aborting: Array[Inputs] = smooth("problem step")
    aborted: Array[Body] = fixed("problem instant")
    late: Array[Response] = fixed("problem 2 near")
    """Each agent's response to each of the two options."""
    branch: Array[_Branch] = fixed("problem")
    avoided: Array[bool] = fixed("problem near")
    futures: Array[Body] = smooth("problem near instant")
    """Up to the instant after the plan's end."""


@decision
def is_shared(t: int) -> bool:
    """Whether the plan and its fallback have the same inputs at step t."""
    return Clock.times[t] < config.contingency.shared_time - 1e-6


@kernel("problem")
def abort_seeds(p: int) -> None:
    """The seed's inputs for the shared steps; then brake, and steer back into the present lane."""
    if sizes.egos == 1:
        return
    b = Problems.scene[p]
    Fallback.steering[p, 0] = steering_start(b)
    for t in range(sizes.step):
        before, duration = Fallback.steering[p, t], Clock.steps[t].duration
        acceleration = Steered.inputs[b, Problems.slot[p], t].acceleration
        if not is_shared(t):
            acceleration = (at_least(before.speed - _hardest_braking() * duration, 0.0) - before.speed) / duration
        after, wanted = accelerated(before, acceleration, t), Problems.seed[p, t + 1].heading
        if not is_shared(t):
            wanted = heading_along(b, Courses.all[b, Manoeuvre.KEEP], after)
        heading = turned_towards(b, before, after, wanted, t)
        Fallback.steering[p, t + 1] = Steering(after.travelled, after.speed, heading)
        Fallback.aborting[p, t] = Inputs(acceleration, (heading - before.heading) / duration)


@decision_kernel("problem")
def choose_branches(p: int) -> None:
    """The future to be safe in, and the seed that overlaps it less."""
    if sizes.egos == 1:
        return
    b = Problems.scene[p]
    Fallback.aborted[p, 0] = body_of(present(b, 0))
    for t in range(sizes.step):
        Fallback.aborted[p, t + 1] = drive(Fallback.aborted[p, t], Agents.size[b, 0], Fallback.aborting[p, t], t)
    for entry in range(2 * sizes.near):
        Fallback.late[p, entry % 2, entry // 2] = _late_response(p, entry % 2, Selected.near[p, entry // 2])
    branch = _Branch(_CARRY_ON, -1 if Yielders.most_reluctant[p] > 0 else _most_threatening_mode(p))
    carrying_on = _overlap(p, branch)
    if carrying_on > _RELUCTANCE and _overlap(p, _Branch(_ABORT, branch.mode)) - carrying_on < -_RELUCTANCE:
        branch.option = _ABORT
    Fallback.branch[p] = branch
    for near in range(sizes.near):
        Fallback.avoided[p, near] = _is_avoided(p, branch.option, near)


@decision
def _ego(p: int, option: int, instant: int) -> Body:
    return Problems.seed[p, instant] if option == _CARRY_ON else Fallback.aborted[p, instant]


@decision
def _late_response(p: int, option: int, agent: int) -> Response:
    b, response = Problems.scene[p], Response()
    if agent == 0:
        return response
    driver, brakes = inattentive(b, agent), Roles.yield_factor[b, agent] > 0.0 and not walks(b, agent)
    for instant in range(sizes.instant):
        sight = sight_of(b, agent, _ego(p, option, instant))
        response = watch(response, b, agent, instant, sight, driver, brakes, waits=False)
    return concluded(response, must_be_seen=True)


@decision
def _is_avoided(p: int, option: int, near: int) -> bool:
    """Not one who is in line behind an agent that the ego cuts off."""
    b, agent = Problems.scene[p], Selected.near[p, near]
    for other in range(sizes.near):
        if Fallback.late[p, option, other].cut_off and Queues.follows[b, Selected.near[p, other], agent]:
            return False
    return agent > 0


@decision
def _counts(p: int, option: int, near: int) -> bool:
    return _is_avoided(p, option, near) and not Queues.follows[Problems.scene[p], 0, Selected.near[p, near]]


@decision
def _gap(p: int, branch: _Branch, near: int, instant: int) -> float:
    ego, other = _ego(p, branch.option, instant), _future(p, branch, near, instant)
    return signed_distance(Problems.scene[p], ego, Selected.near[p, near], other)


@decision
def _most_threatening_mode(p: int) -> int:
    """Other than the likeliest, unless there is no other. Gaps are taken at every second instant of the plan."""
    b, worst, most = Problems.scene[p], 0, -1.0
    for mode in range(sizes.mode):
        if mode != Predicted.mode[b]:
            threat = 1e-6
            for near in range(sizes.near):
                if _counts(p, _CARRY_ON, near):
                    least = math.inf
                    for instant in range(min(2, sizes.plan), sizes.plan + 1, 2):
                        least = min(least, _gap(p, _Branch(_CARRY_ON, mode), near, instant))
                    threat += wp.exp(-least / _THREAT_DISTANCE)
            if threat * Predicted.probabilities[b, mode] > most:
                worst, most = mode, threat * Predicted.probabilities[b, mode]
    return worst


@decision
def _overlap(p: int, branch: _Branch) -> float:
    total = 0.0
    for near in range(sizes.near):
        if _counts(p, branch.option, near):
            for instant in range(min(2, sizes.plan), sizes.plan + 1, 2):
                total += max(config.safety.clearance_across - _gap(p, branch, near, instant), 0.0)
    return total


@decision
def _is_hazard(p: int, agent: int) -> bool:
    """Not so one into whose lane the class leads."""
    b = Problems.scene[p]
    in_target_lane = Problems.lane[p] != PRESENT and drives_in_lane(b, agent, Problems.goal[p].target)
    return Hazards.speed[b, agent] > 0.0 and not in_target_lane


@function
def _future(p: int, branch: _Branch, near: int, instant: int) -> Body:
    """An agent that the fallback cuts off brakes to a stop from its late start.

    One that the plan cuts off does not brake before, even if it is predicted to: it may have begun to yield, and think
    better of it.
    """
    b, agent, late = Problems.scene[p], Selected.near[p, near], Fallback.late[p, branch.option, near]
    if _is_hazard(p, agent):
        return hazardous_future(b, agent, instant)
    if branch.mode >= 0 and instant > 0:
        return body_of(Predicted.states[b, branch.mode, agent, min(instant, sizes.plan) - 1])
    keeps_up = Fallback.late[p, _CARRY_ON, near].cut_off
    if branch.mode >= 0 or not (late.cut_off or keeps_up):
        return Futures.bodies[b, agent, instant]
    speed, gained = at_least(Futures.bodies[b, agent, instant].speed, 0.0), 0.0
    if keeps_up:
        speed = speed + _kept_up(b, agent, instant)
        gained = _gained(b, agent, instant)
    lost = distance_lost(max(Clock.times[instant] - late.start, 0.0), speed, config.contingency.late_braking)
    return delayed(b, agent, instant, gained - lost, 0.0)


@function
def _kept_up(b: int, agent: int, instant: int) -> float:
    """How much slower than at present an agent is predicted to be."""
    now, then = Futures.bodies[b, agent, 0].speed, Futures.bodies[b, agent, instant].speed
    return at_least(at_least(now, 0.0) - at_least(then, 0.0), 0.0)


@function
def _gained(b: int, agent: int, instant: int) -> float:
    total = 0.0
    for t in range(instant):
        total += (_kept_up(b, agent, t) + _kept_up(b, agent, t + 1)) / 2.0 * Clock.steps[t].duration
    return total


@kernel("problem near")
def trace_second_futures(p: int, near: int) -> None:
    """Of the agents that the fallback avoids."""
    if Fallback.avoided[p, near]:
        for instant in range(min(sizes.plan + 2, sizes.instant)):
            Fallback.futures[p, near, instant] = _future(p, Fallback.branch[p], near, instant)


@decision_kernel("problem step")
def bound_fallbacks(p: int, t: int) -> None:
    """It leaves some braking in reserve."""
    if sizes.egos > 1 and not is_shared(t):
        Problems.lower[p, t, FALLBACK] = Inputs(-_hardest_braking(), -config.limits.max_yaw_rate)


@decision
def _hardest_braking() -> float:
    return min(config.contingency.braking, config.limits.max_braking)


@kernel("problem step")
def seed_fallbacks(p: int, t: int) -> None:
    """With the option that was chosen."""
    if sizes.egos == 1:
        return
    inputs = Steered.inputs[Problems.scene[p], Problems.slot[p], t]
    if Fallback.branch[p].option == _ABORT:
        inputs = Fallback.aborting[p, t]
    acceleration = larger(inputs.acceleration, Problems.lower[p, t, FALLBACK].acceleration)
    Problems.inputs[p, t, FALLBACK] = Inputs(acceleration, inputs.yaw_rate)


@function
def fallback_penalty(p: int, agent: int) -> float:
    """Per metre and step of an overlap in the second future."""
    mode, refusal = Fallback.branch[p].mode, Predicted.drivers[Problems.scene[p], agent].refusal
    if _is_hazard(p, agent):
        return config.contingency.hazard_penalty * refusal / config.interaction.usual_refusal + 1e-6
    if mode < 0:
        return config.contingency.penalty * reluctance_of(Problems.scene[p], Yielders.most_reluctant[p])
    return config.risk_penalty * Predicted.probabilities[Problems.scene[p], mode] + 1e-6
