"""The sampler of ego trajectories. A sample is a decision: a course, and which agents go first where they meet it.

Every agent that comes onto a course does so at some time. The ego lets those go first that come before a threshold,
and drives as fast as it may behind them. So each threshold stands for one gap in the traffic.
"""

import math
from dataclasses import dataclass

import torch

from ijp_torch.core.constants import constant
from ijp_torch.kernels.arrays import Array, Data, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least, clamp, larger, smaller
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.agents.yielding import acceleration_to_stay_behind
from ijp_torch.planning.given import ASKING_COURSES, FRESH_COURSES, Predicted, present
from ijp_torch.planning.homotopy.asking import lining_up
from ijp_torch.planning.homotopy.courses import Courses, Manoeuvre, lane_of
from ijp_torch.planning.homotopy.obstacles import Obstacles, find_obstacles, limit_behind
from ijp_torch.planning.horizon import Clock, coarse_time
from ijp_torch.planning.reference.lanes import Lanes, drives_in_lane
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.reference.speeds import caps_at
from ijp_torch.planning.reference.stops import Stops
from ijp_torch.planning.sizes import FAR, config, sizes

_DROPPING_BACK = 1.0
"""A driver behind the ego whom the previous plan counted on may fall back at this speed [m/s]."""


@dataclass
class Decision:
    """All that makes one sample."""

    course: int
    used: bool
    threshold: float = 0.0
    factor: float = 1.0
    """On the reference's acceleration."""
    continues: bool = False
    """Whether it is the previous plan, carried on over the tail."""
    brakes: bool = False
    """Whether it brakes as hard as it can."""
    may_ask: bool = True
    """Whether its class may count on others to yield."""


@dataclass
class Motion:
    """At one coarse instant."""

    station: float
    speed: float
    acceleration: float
    """Over the interval before."""


class Samples(Table):
    """All samples at first. Once some are chosen, those alone."""

    thresholds: Array[float] = fixed("threshold")
    decision: Array[Decision] = fixed("scene sample")
    goes_first: Array[bool] = fixed("scene sample agent")
    """The agents that the ego stays behind."""
    furthest: Array[float] = fixed("scene sample coarse")
    """Where it would be with nobody in its way."""
    limit: Array[float] = smooth("scene sample coarse")
    """How far its centre may go."""
    has_leader: Array[bool] = fixed("scene sample coarse")
    """Whether it is an agent that sets that limit, and not the end of the course."""
    motion: Array[Motion] = smooth("scene sample coarse")


@decision
def patient_sample() -> int:
    """The one that keeps its lane, and stays behind all that comes onto it."""
    return sizes.threshold


@decision
def braking_sample() -> int:
    """The one that brakes as hard as it can."""
    return sizes.sample - 1


def continuing_samples(samples: Data) -> slice:
    """Where among all samples those of the previous plan stand."""
    return slice(FRESH_COURSES * (1 + samples.sizes.threshold) + ASKING_COURSES, samples.sizes.sample - 1)


@decision_kernel("scene sample")
def list_decisions(b: int, sample: int) -> None:
    """Each fresh course briskly, and with each threshold; the previous plan into each lane; and last, hard braking."""
    each = 1 + sizes.threshold
    course = sample // each if sample < FRESH_COURSES * each else sample - FRESH_COURSES * sizes.threshold
    choice = Decision(course, Courses.all[b, course].valid)
    if course == sizes.course - 1:
        choice.threshold, choice.brakes = math.inf, True
    elif course >= FRESH_COURSES + ASKING_COURSES:
        choice.continues = True
    elif course >= FRESH_COURSES or sample % each == 0:
        choice.factor = config.driving.brisk_acceleration
    else:
        choice.threshold = Samples.thresholds[sample % each - 1]
    Samples.decision[b, sample] = choice


@decision_kernel("scene sample")
def order_agents(b: int, sample: int) -> None:
    """An agent goes first if the ego could not be there before it, or waits for it."""
    choice, top = Samples.decision[b, sample], max(present(b, 0).speed, 0.0)
    if not choice.used:
        return
    for instant in range(1, sizes.instant):
        top = max(top, Pace.progress[b, instant].speed)
    for k in range(sizes.coarse - 1):
        speed = (_fastest(b, choice, k, top) + _fastest(b, choice, k + 1, top)) / 2.0
        Samples.furthest[b, sample, k + 1] = Samples.furthest[b, sample, k] + speed * (
            coarse_time(k + 1) - coarse_time(k)
        )
    course = Courses.all[b, choice.course]
    centre = Lanes.lanes[b, lane_of(course)].centre
    for agent in range(sizes.agent):
        entry = Obstacles.entry[b, choice.course, agent]
        if entry.enters:
            time, station = coarse_time(entry.coarse), Places.boxes[b, agent, Clock.coarse[entry.coarse]].station
            waited_for = time < choice.threshold and station > 0.0
            if choice.continues and Places.boxes[b, agent, 0].station < 0.0:
                station = station - _DROPPING_BACK * time
            Samples.goes_first[b, sample, agent] = waited_for or station > Samples.furthest[b, sample, entry.coarse]
        if course.leader > 0 and is_other(b, agent) and drives_in_lane(b, agent, centre):
            leads = Places.boxes[b, agent, 0].station >= Places.boxes[b, course.leader, 0].station
            Samples.goes_first[b, sample, agent] = leads
    for coarse in range(sizes.coarse):
        Samples.has_leader[b, sample, coarse] = _leader(b, sample, coarse) > 0


@decision
def _fastest(b: int, choice: Decision, coarse: int, top: float) -> float:
    rise = Pace.manner[b].acceleration * choice.factor
    if not choice.continues:
        return min(max(present(b, 0).speed, 0.0) + rise * coarse_time(coarse), top)
    known = min(coarse, sizes.coarse_in_plan - 1)
    return _previous_speed(b, known) + rise * (coarse_time(coarse) - coarse_time(known))


@decision
def _previous_speed(b: int, coarse: int) -> float:
    if coarse == 0:
        return present(b, 0).speed
    return Predicted.previous[b, Clock.coarse[coarse] - 1].speed


@kernel("scene sample")
def drive_samples(b: int, sample: int) -> None:
    """Head for the desired speed, as far as that keeps the ego within all later limits."""
    if not Samples.decision[b, sample].used:
        return
    for coarse in range(sizes.coarse):
        Samples.limit[b, sample, coarse] = _limit(b, sample, coarse)
    Samples.motion[b, sample, 0] = Motion(0.0, at_least(present(b, 0).speed, 0.0), 0.0)
    for k in range(sizes.coarse - 1):
        now, duration = Samples.motion[b, sample, k], coarse_time(k + 1) - coarse_time(k)
        possible = clamp(_wished(b, sample, k), -config.limits.max_braking, config.limits.max_acceleration)
        acceleration = larger(possible, -now.speed / duration)
        speed = now.speed + duration * acceleration
        Samples.motion[b, sample, k + 1] = Motion(
            now.station + duration * (now.speed + speed) / 2.0, speed, acceleration
        )


@function
def _limit(b: int, sample: int, coarse: int) -> float:
    course, leader = Samples.decision[b, sample].course, _leader(b, sample, coarse)
    if leader == 0:
        return _wall(b, course)
    return limit_behind(Courses.all[b, course], b, leader, coarse, Obstacles.entry[b, course, leader].coarse)


@decision
def _leader(b: int, sample: int, coarse: int) -> int:
    """The agent that leaves the ego least room; 0 if none leaves less than the wall."""
    course = Samples.decision[b, sample].course
    leader, least = 0, _wall(b, course)
    for agent in range(sizes.agent):
        if Samples.goes_first[b, sample, agent] and Obstacles.limit[b, course, agent, coarse] < least:
            leader, least = agent, Obstacles.limit[b, course, agent, coarse]
    return leader


@decision
def _wall(b: int, number: int) -> float:
    """Where a course ends: at the stop, or before the end of the lane that it leads into."""
    course, lane_end = Courses.all[b, number], FAR
    if course.manoeuvre < Manoeuvre.PASS_LEFT and not course.borrows:
        lane_end = Lanes.lanes[b, lane_of(course)].reach - config.driving.lane_end_gap
    return min(lane_end, Stops.station[b] - config.reference.stop_margin)


@function
def _wished(b: int, sample: int, k: int) -> float:
    """The acceleration over the interval that starts at coarse instant k."""
    choice, duration = Samples.decision[b, sample], coarse_time(k + 1) - coarse_time(k)
    if choice.brakes:
        return -config.limits.max_braking
    if choice.continues and k + 1 < sizes.coarse_in_plan:
        return (_previous_speed(b, k + 1) - _previous_speed(b, k)) / duration
    now, manner = Samples.motion[b, sample, k], Pace.manner[b]
    to_desired = (caps_at(b, now.station + duration * now.speed).desired - now.speed) / duration
    wanted = clamp(to_desired, -manner.braking, manner.acceleration * choice.factor)
    leader = Courses.all[b, choice.course].leader
    if leader > 0:
        wanted = smaller(larger(wanted, 0.0), lining_up(b, leader, k, now.station, now.speed))
    return smaller(wanted, _allowed(b, sample, k, _tightest(b, sample, k)))


@function
def _allowed(b: int, sample: int, k: int, later: int) -> float:
    now = Samples.motion[b, sample, k]
    room = Samples.limit[b, sample, later] - now.station
    return acceleration_to_stay_behind(room, now.speed, coarse_time(later) - coarse_time(k))


@decision
def _tightest(b: int, sample: int, k: int) -> int:
    tightest, least = k + 1, math.inf
    for later in range(k + 1, sizes.coarse):
        allowed = _allowed(b, sample, k, later)
        if allowed < least:
            tightest, least = later, allowed
    return tightest


_sample = Operator("sample", [find_obstacles, list_decisions, order_agents, drive_samples], sizes)


@torch.no_grad()
def sample_ego(joint: Data, waits: tuple[float, ...], keeps_distance: bool = False) -> Data:
    """All samples of some surveyed scenes, without gradient."""
    thresholds = (0.0, *waits, math.inf)
    count = joint.sizes.course + FRESH_COURSES * len(thresholds)
    joint = joint.resized(threshold=len(thresholds), sample=count, keeps_distance=keeps_distance)
    return _sample(joint.having({Samples.thresholds: constant(thresholds, joint[Stops.station])}))
