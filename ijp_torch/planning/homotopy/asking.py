"""Asking for a gap as a manoeuvre: line up behind the gap's leader, put the nose in, watch, and then move in.

The course's first step ends just clear of the gap's follower. A car that steps aside turns about its rear axle, so on
the way its nose swings well beyond where the step ends. That is the ask, and it is safe if the follower carries on.
"""

import math

import warp as wp

from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, clamp, larger, rounded, smaller, square
from ijp_torch.planning.agents.beliefs import Beliefs
from ijp_torch.planning.agents.roles import is_other, price_level
from ijp_torch.planning.bodies import axle_arm
from ijp_torch.planning.given import ASKING_COURSES, FRESH_COURSES, Agents, Predicted, present, walks
from ijp_torch.planning.homotopy.courses import Course, Courses, Manoeuvre
from ijp_torch.planning.horizon import Clock, coarse_time
from ijp_torch.planning.reference.lanes import Lanes, drives_in_lane, must_merge
from ijp_torch.planning.reference.mapped_lanes import PRESENT, side_of
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes

_SETTLING_TIME = 1.3
"""The time constant with which the ego closes on its place behind the leader [s]. Its speed has half of it."""
_MOST_SLOWER, _MOST_FASTER = 5.5, 1.5
"""Than the leader, while it does [m/s]."""
_CREEPING = 0.5
"""A slower queue is taken to bring its gaps up at this speed [m/s]."""
_TIGHT = 0.7
"""The share of an ask's shortfall that comes with the first metre by which a gap is too short."""
_URGENT = 0.4
"""From this share of `Driving.lane_end_cost` on, an ask that is put off counts in full."""
_LINED_UP = 0.8
"""The ego is lined up within this of its place [m], and of the leader's speed [m/s]."""
_UNDER_WAY = 0.2
"""Beyond this product of its angle and its distance to that lane, it goes on for as long as its nose is behind [m]."""
_NOSE_IN = 0.45
"""The share of the first step after which the nose is in the other lane."""


@function
def asking_cost(b: int, doubt: float, time: float, station: float) -> float:
    """Of counting on a driver who is to be asked at some time and place."""
    price = config.interaction.asking_price * price_level() * doubt
    used_up = clamp(station / max(Lanes.lanes[b, PRESENT].reach, config.driving.lane_end_gap), 0.0, 1.0)
    at_stake = config.driving.lane_end_cost
    return price + at_stake * config.asking.delay_share * time + at_stake * config.asking.road_share * used_up


@function
def shallow_cost(b: int, leader: int, follower: int) -> float:
    """What an ask is expected to pay for its lack of depth: nothing if the ego fits into the gap, and else most of it.

    An estimate that is too low would make the next gap always seem better than the one at hand.
    """
    ahead, behind = Places.boxes[b, leader, 0], Places.boxes[b, follower, 0]
    lead = ahead.station - ahead.along - spacing_behind(ahead.speed) - behind.station - behind.along
    fits = Agents.size[b, 0].length + config.safety.clearance_along
    lacking = _TIGHT * clamp(fits - lead, 0.0, 1.0) + (1.0 - _TIGHT) * clamp(1.0 - lead / fits, 0.0, 1.0)
    shortfall = lacking * at_least(config.asking.clearance - Beliefs.notice[b, follower], 0.0)
    return config.asking.shallow_price * Beliefs.doubt[b, follower] * shortfall


@function
def deferred_cost(b: int, course: Course, station: float, speed: float) -> float:
    """Of an ask that is left for after the horizon, by an ego that is then at some station and speed."""
    time = Clock.times[sizes.step] + _time_to_come_up(b, course.leader, sizes.coarse - 1, station)
    traffic = at_least(Places.boxes[b, course.follower, 0].speed, 0.0)
    run_up = at_least(square(traffic) - square(speed), 0.0) / (2.0 * config.reference.acceleration)
    asking = asking_cost(b, Beliefs.doubt[b, course.follower], time, station + run_up)
    return asking + shallow_cost(b, course.leader, course.follower) + config.asking.merging_cost


@function
def staying_cost(b: int, station: float) -> float:
    """Of ending in the present lane. Where that must be left for a queue, it only puts off an ask, for a poor gap."""
    cost = Lanes.cost[b, PRESENT]
    if not (must_merge(b) and config.agents_yield):
        return cost
    shallow = config.asking.shallow_price * at_least(config.asking.clearance - config.interaction.sight_margin, 0.0)
    later = asking_cost(b, 1.0, Clock.times[sizes.step], station) + shallow + config.asking.merging_cost
    urgency = clamp(cost / max(_URGENT * config.driving.lane_end_cost, 1.0), 0.0, 1.0)
    return larger(cost, urgency * later)


@function
def _time_to_come_up(b: int, leader: int, coarse: int, station: float) -> float:
    """Until a gap that is still behind has reached an ego that waits for it."""
    speed = at_least(Places.boxes[b, leader, Clock.coarse[coarse]].speed, _CREEPING)
    return at_least(-_short_of_place(b, leader, coarse, station), 0.0) / speed


@function
def spacing_behind(speed: float) -> float:
    """From the ego's nose to the rear of a gap's leader that has some speed [m]."""
    return config.asking.spacing + config.asking.spacing_time * at_least(speed, 0.0)


@function
def _short_of_place(b: int, leader: int, coarse: int, station: float) -> float:
    """How far the ego's centre is behind its place in a gap [m]."""
    place = Places.boxes[b, leader, Clock.coarse[coarse]]
    return place.station - place.along - spacing_behind(place.speed) - Agents.size[b, 0].length / 2.0 - station


@function
def lining_up(b: int, leader: int, coarse: int, station: float, speed: float) -> float:
    """The acceleration that brings the ego to its place behind a leader."""
    short = _short_of_place(b, leader, coarse, station)
    fastest = config.reference.acceleration * config.driving.brisk_acceleration
    regainable = wp.sqrt(fastest * at_least(-short, 1.0))  # at half that acceleration, before the gap is there
    catching_up = clamp(short / _SETTLING_TIME, -smaller(regainable, _MOST_SLOWER), _MOST_FASTER)
    wanted = at_least(Places.boxes[b, leader, Clock.coarse[coarse]].speed + catching_up, 0.0)
    return clamp((wanted - speed) / (_SETTLING_TIME / 2.0), -config.reference.following_braking, fastest)


@decision_kernel("scene gap")
def plot_asking_courses(b: int, gap: int) -> None:
    """Into the gap behind the nearest car ahead in the lane that the ego wants, the next, and the best later one."""
    course, lane = Courses.all[b, Manoeuvre.KEEP], _wanted_lane(b)
    leader = _next_behind(b, lane, 0)
    for _ in range(gap):
        leader = _next_behind(b, lane, leader) if leader > 0 else 0
    if gap == ASKING_COURSES - 1:
        leader = _leader_of_best_gap(b, lane, leader)
    follower = _next_behind(b, lane, leader) if leader > 0 else 0
    course.valid = lane != PRESENT and follower > 0
    if course.valid:
        course = _asking(b, course, lane, leader, follower)
    Courses.all[b, FRESH_COURSES + gap] = course


@decision
def _leader_of_best_gap(b: int, lane: int, first: int) -> int:
    """From some leader's gap on. A wider gap is worth some waiting, since an ask that fails uses up the road."""
    best, least, leader = first, math.inf, first
    while leader > 0:
        follower = _next_behind(b, lane, leader)
        if follower > 0:
            waiting = asking_cost(b, Beliefs.doubt[b, follower], _time_to_come_up(b, leader, 0, 0.0), 0.0)
            cost = waiting + shallow_cost(b, leader, follower)
            if rounded(cost, 1.0) < least:
                best, least = leader, rounded(cost, 1.0)
        leader = follower
    return best


@decision
def _wanted_lane(b: int) -> int:
    wanted = PRESENT
    for lane in range(1, 3):
        if Lanes.lanes[b, lane].usable and Lanes.cost[b, lane] < Lanes.cost[b, wanted]:
            wanted = lane
    return wanted


@decision
def _next_behind(b: int, lane: int, leader: int) -> int:
    """The car in a lane that follows a leader; with none, the last one whose rear is ahead of the ego's nose."""
    found, least = 0, math.inf
    for agent in range(sizes.agent):
        if is_other(b, agent) and not walks(b, agent) and drives_in_lane(b, agent, Lanes.lanes[b, lane].centre):
            place = Places.boxes[b, agent, 0]
            distance = Places.boxes[b, leader, 0].station - place.station
            if leader == 0:
                distance = place.station - place.along - Agents.size[b, 0].length / 2.0
            if distance > 0.0 and distance < least:
                found, least = agent, distance
    return found


@decision
def _lined_up_at(b: int, leader: int, follower: int) -> tuple[float, float]:
    """The station of the ego's centre from which it is in its place, or anywhere clear of both cars; and the time.

    If it cannot catch up with its place in time, that is `FAR`.
    """
    station, speed, too_near = 0.0, max(present(b, 0).speed, 0.0), _LINED_UP
    if Places.boxes[b, 0, 0].sin * (Places.boxes[b, leader, 0].offset - Places.boxes[b, 0, 0].offset) > _UNDER_WAY:
        too_near = spacing_behind(Places.boxes[b, leader, 0].speed)
    for k in range(sizes.coarse - 1):
        short, behind = _short_of_place(b, leader, k, station), Places.boxes[b, follower, Clock.coarse[k]]
        is_clear = station - Agents.size[b, 0].length / 2.0 > behind.station + behind.along
        if short > -too_near and (short < _LINED_UP or is_clear) and speed > behind.speed - _LINED_UP:
            return station, coarse_time(k)
        duration = coarse_time(k + 1) - coarse_time(k)
        after = max(speed + duration * lining_up(b, leader, k, station, speed), 0.0)
        station, speed = station + duration * (speed + after) / 2.0, after
    last = sizes.coarse - 1
    time = coarse_time(last) + rounded(_time_to_come_up(b, leader, last, station), 0.1)
    return station if _short_of_place(b, leader, last, station) < _LINED_UP else FAR, time


@decision
def waiting_offset(b: int, target: float) -> float:
    """Where the ego waits for a gap in the lane at some offset. Both are counted towards that lane [m]."""
    return target - Agents.size[b, 0].width / 2.0 - config.asking.line_up


@decision
def _asking(b: int, keep: Course, lane: int, leader: int, follower: int) -> Course:
    course, side, own, other = keep, side_of(lane), Agents.size[b, 0], Places.boxes[b, follower, 0]
    target, speed = Lanes.lanes[b, lane].offset, max(other.speed, 0.0)
    clear = side * other.offset - other.across - own.width / 2.0 - config.asking.clearance
    length = max(config.asking.step_time * speed, config.asking.step_length)
    lined_up_at, after = _lined_up_at(b, leader, follower)
    course.lined_up_after = after
    step_at, course.valid = rounded(lined_up_at, 0.1) - _NOSE_IN * length - axle_arm(own), lined_up_at < FAR
    course.manoeuvre, course.leader, course.follower, course.step_length = lane, leader, follower, length
    if step_at > config.asking.step_length / 2.0:
        course.first, course.first_length = side * min(waiting_offset(b, side * target), clear), step_at
        course.step, course.step_at = side * clear - course.first, step_at
        beside_at = step_at + length
    else:
        left = clamp((clear - side * keep.start) / (clear - side * keep.first), 0.25, 1.0)
        beside_at = length * wp.sqrt(left) + max(step_at, 0.0)
        course.first, course.first_length = side * clear, beside_at
    course.second_step = target - side * clear
    course.second_step_at = beside_at + speed * rounded(Predicted.drivers[b, follower].reaction_time, 0.01)
    return course
