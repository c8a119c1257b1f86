"""What each sample would cost as a class: the terms and weights of the joint problem, at the coarse instants.

Posing that problem for every sample would take longer than all the rest of a plan.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import soft_norm, square
from ijp_torch.planning.agents.beliefs import Beliefs
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import sight_of
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.agents.weights import consistency_weight
from ijp_torch.planning.agents.yielding import Response, attentive, braking_of, overlaps, watch
from ijp_torch.planning.bodies import Body, axle_arm, body_at
from ijp_torch.planning.given import Agents, Predicted
from ijp_torch.planning.homotopy.asking import shallow_cost
from ijp_torch.planning.homotopy.courses import Courses, lane_of, offset_on, slope_on
from ijp_torch.planning.homotopy.obstacles import liked_beyond_least
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.homotopy.terminal import Welcome, terminal_value
from ijp_torch.planning.horizon import Clock, coarse_time
from ijp_torch.planning.mpc.costs.residual import saturating
from ijp_torch.planning.recent import driven_inputs
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.reference.path import beside_path, path_heading
from ijp_torch.planning.sizes import config, sizes


@dataclass
class _Encounter:
    """What one agent adds to a sample's cost."""

    cut_off: bool = False
    braking_cost: float = 0.0
    overlap: float = 0.0
    unaided_overlap: float = 0.0


class Ranking(Table):
    """Of the samples. The costs of those that are not used are infinite."""

    cost: Array[float] = fixed("scene sample")
    unaided: Array[float] = fixed("scene sample")
    """The cost if nobody yields."""
    overlap: Array[float] = fixed("scene sample")
    """With all agents, summed over the steps [m]."""
    cut_off: Array[bool] = fixed("scene sample agent")
    """The agents that it goes directly in front of."""
    bodies: Array[Body] = fixed("scene sample coarse", cleared=False)
    encounters: Array[_Encounter] = fixed("scene sample agent", cleared=False)


@decision_kernel("scene sample")
def rank_samples(b: int, sample: int) -> None:
    """Price the ego's own motion, the braking that it imposes, and the overlaps that no braking prevents."""
    Ranking.cost[b, sample] = math.inf
    Ranking.unaided[b, sample] = math.inf
    if not Samples.decision[b, sample].used or _repeats(b, sample):
        return
    own, total = _own_cost(b, sample), _Encounter()
    for agent in range(sizes.agent):
        Ranking.encounters[b, sample, agent] = _encounter(b, sample, agent)
    for agent in range(sizes.agent):
        found = Ranking.encounters[b, sample, agent]
        matters = found.cut_off or found.unaided_overlap > 0.0
        if matters and not Queues.follows[b, 0, agent] and not _is_shielded(b, sample, agent):
            Ranking.cut_off[b, sample, agent] = found.cut_off
            total.braking_cost += found.braking_cost
            total.overlap += found.overlap
            total.unaided_overlap += found.unaided_overlap
    Ranking.cost[b, sample] = own + total.braking_cost + config.sampler.overlap_penalty * total.overlap
    Ranking.unaided[b, sample] = own + config.sampler.overlap_penalty * total.unaided_overlap
    Ranking.overlap[b, sample] = total.overlap


@decision_kernel("scene")
def rank_repeats(b: int) -> None:
    """Most thresholds let the same agents go first as the one before, and so give the same sample."""
    for sample in range(sizes.sample):
        if _repeats(b, sample):
            Ranking.cost[b, sample] = Ranking.cost[b, sample - 1]
            Ranking.unaided[b, sample] = Ranking.unaided[b, sample - 1]
            Ranking.overlap[b, sample] = Ranking.overlap[b, sample - 1]
            for agent in range(sizes.agent):
                Ranking.cut_off[b, sample, agent] = Ranking.cut_off[b, sample - 1, agent]


@decision
def _repeats(b: int, sample: int) -> bool:
    if sample == 0:
        return False
    own, before = Samples.decision[b, sample], Samples.decision[b, sample - 1]
    if own.course != before.course or own.factor != before.factor:
        return False
    for agent in range(sizes.agent):
        if Samples.goes_first[b, sample, agent] != Samples.goes_first[b, sample - 1, agent]:
            return False
    return True


@decision
def _share(coarse: int) -> float:
    """The interval before a coarse instant, in steps of the plan."""
    return (coarse_time(coarse) - coarse_time(max(coarse - 1, 0))) / Clock.steps[0].duration


@decision
def _keeping_distance(b: int, sample: int, coarse: int) -> float:
    """A sample stays close behind its leader. This is its station once the optimiser has let it drop back."""
    motion, limit = Samples.motion[b, sample, coarse], Samples.limit[b, sample, coarse]
    liked = limit - liked_beyond_least(motion.speed, coarse_time(coarse))
    if sizes.keeps_distance or liked > motion.station or not Samples.has_leader[b, sample, coarse]:
        return motion.station
    return liked


@decision
def _jerk_and_change(b: int, sample: int, coarse: int) -> float:
    """The costs of changing the acceleration over the interval before an instant, and of leaving the previous plan."""
    if coarse == 0 or sizes.keeps_distance:  # the sampling planner has both at every step
        return 0.0
    before = Samples.motion[b, sample, coarse - 1].acceleration if coarse > 1 else driven_inputs(b, 0).acceleration
    change = Samples.motion[b, sample, coarse].acceleration - before
    cost = Roles.weights[b, 0].acceleration_change * square(change) / _share(coarse)
    if Clock.coarse[coarse] <= sizes.previous:
        body, previous = Ranking.bodies[b, sample, coarse], Predicted.previous[b, Clock.coarse[coarse] - 1]
        distance = soft_norm(body.x - previous.x, body.y - previous.y, 0.0)
        cost += consistency_weight(b) * distance * _share(coarse) / float(sizes.previous)
    return cost


@decision
def _own_cost(b: int, sample: int) -> float:
    """It also notes where the ego is."""
    course, weights, cost = Courses.all[b, Samples.decision[b, sample].course], Roles.weights[b, 0], 0.0
    target, station = Lanes.lanes[b, lane_of(course)].offset, 0.0
    for coarse in range(sizes.coarse):
        motion, reference = Samples.motion[b, sample, coarse], Pace.progress[b, Clock.coarse[coarse]]
        offset = offset_on(course, motion.station)
        state = beside_path(b, motion.station, offset, motion.speed)
        axle = motion.station - axle_arm(Agents.size[b, 0])
        heading = path_heading(b, axle) + wp.atan(slope_on(course, axle))
        Ranking.bodies[b, sample, coarse] = body_at(state.x, state.y, state.speed, heading)
        station = _keeping_distance(b, sample, coarse)
        cost += _jerk_and_change(b, sample, coarse) + _share(coarse) * (
            weights.along * saturating(station - reference.station, config.driving.lag_scale)
            + weights.speed * saturating(motion.speed - reference.speed, config.driving.speed_scale)
            + weights.across * saturating(offset - target, config.driving.offset_scale)
            + weights.acceleration * square(motion.acceleration)
        )
    last = Samples.motion[b, sample, sizes.coarse - 1]
    welcome = Welcome.YIELDS if course.leader > 0 and config.agents_yield else Welcome.NOT_NEEDED
    if welcome == Welcome.YIELDS:
        cost += shallow_cost(b, course.leader, course.follower)
    return cost + terminal_value(b, course, last.station, offset_on(course, last.station), last.speed, welcome)


@decision
def _encounter(b: int, sample: int, agent: int) -> _Encounter:
    found, response, driver = _Encounter(), Response(), attentive(b, agent)
    if not is_other(b, agent):
        return found
    can_yield, waits = Roles.yield_factor[b, agent] > 0.0 and config.agents_yield, Samples.goes_first[b, sample, agent]
    for coarse in range(sizes.coarse):
        instant, sight = Clock.coarse[coarse], sight_of(b, agent, Ranking.bodies[b, sample, coarse])
        response = watch(response, b, agent, instant, sight, driver, can_yield, waits)
        overlap, unaided = overlaps(b, agent, instant, sight, response, driver.braking)
        if unaided > 0.0:
            found.overlap += _share(coarse) * overlap
            found.unaided_overlap += _share(coarse) * unaided
        if response.braking > 0.0 and response.binding == instant:
            braking, duration = braking_of(b, agent, response, sight, driver.braking)
            steps = duration / Clock.steps[0].duration
            found.braking_cost = Roles.weights[b, agent].acceleration * square(braking) * steps
    found.cut_off = response.cut_off
    if response.cut_off and response.braking > 0.0:
        found.braking_cost += config.interaction.asking_price * (Beliefs.doubt[b, agent] - 1.0)
    return found


@decision
def _is_shielded(b: int, sample: int, agent: int) -> bool:
    """One who is in line behind an agent that the ego cuts off reacts to that one, and never reaches the ego."""
    for other in range(sizes.agent):
        if Ranking.encounters[b, sample, other].cut_off and Queues.follows[b, other, agent]:
            return True
    return False
