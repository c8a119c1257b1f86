"""The terminal value: what it costs to be where a class ends."""

from enum import IntEnum

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import clamp, larger, smaller
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, Map
from ijp_torch.planning.homotopy.asking import deferred_cost, staying_cost
from ijp_torch.planning.homotopy.courses import Course, beyond_the_road, lane_of
from ijp_torch.planning.reference.lanes import SAME_REACH, Lanes
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes

IN_LANE = 1.6
"""A lane change counts as made if it ends this near to the lane's centre [m]."""
_UNFINISHED = 60.0
"""What one that is not made costs more than staying."""
_PASSING_SPEED, _SPARE = 2.0, 12.0
"""An ego in the oncoming lane must keep up this speed [m/s], and be back in its own with this to spare [m]."""


class Welcome(IntEnum):
    """What the traffic does where a lane change ends."""

    NOT_NEEDED = 0
    YIELDS = 1
    IN_THE_WAY = 2


@function
def terminal_value(b: int, course: Course, station: float, offset: float, speed: float, welcome: int) -> float:
    """The cost of the lane that the ego has reached at the end of the tail, and of a give-way line still to cross.

    A lane change is as good as made once a driver yields. One that is lined up for a gap has the ask still to pay for.
    """
    lane = lane_of(course)
    cost = staying_cost(b, station) if lane == PRESENT else Lanes.cost[b, lane]
    if lane != PRESENT and (abs(offset - Lanes.lanes[b, lane].offset) >= IN_LANE or welcome == Welcome.IN_THE_WAY):
        staying = larger(cost, staying_cost(b, station))
        if welcome != Welcome.YIELDS and course.leader > 0 and config.agents_yield:
            cost = smaller(cost + deferred_cost(b, course, station, speed), staying)
        elif welcome != Welcome.YIELDS:
            cost = staying
        cost = cost + _UNFINISHED
    elif lane != PRESENT and Lanes.lanes[b, lane].reach < Lanes.lanes[b, PRESENT].reach + SAME_REACH:
        cost += staying_cost(b, station) - Lanes.cost[b, PRESENT]  # the ask is still to come
    if _is_stranded(b, course, station, offset, speed):
        cost += config.driving.lane_end_cost
    return cost + config.driving.waiting_cost * _still_to_give_way(b, station)


@decision
def _is_stranded(b: int, course: Course, station: float, offset: float, speed: float) -> bool:
    """Whether the ego is left in the oncoming lane: too slow, or with a car coming before it can be back."""
    if not beyond_the_road(b, station, offset):
        return False
    if speed < _PASSING_SPEED:
        return True
    remaining = max(max(course.step_at, course.second_step_at) + course.step_length / 2.0 - station, 0.0)
    for agent in range(sizes.agent):
        last = Places.boxes[b, agent, sizes.step]
        distance, meets_after = last.station - station, remaining * (1.0 - last.speed / speed) + _SPARE
        comes = is_other(b, agent) and last.speed < 0.0 and distance > 0.0 and distance < meets_after
        if comes and abs(last.offset - offset) < last.across + Agents.size[b, 0].width:
            return True
    return False


@function
def _still_to_give_way(b: int, station: float) -> float:
    """The share of the next conflict area that is still ahead. Waiting only puts its price off."""
    line, end = clamp(Map.give_way[b, 0], -FAR, FAR), clamp(Map.give_way[b, 1], -FAR, FAR)
    if line >= FAR:
        return 0.0
    return clamp((end - station) / max(end - line, 1.0), 0.0, 1.0)
