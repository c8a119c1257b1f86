"""The lanes that the ego may take, how far each leads, and what it is worth to end up in it."""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import clamp, smaller, square
from ijp_torch.planning.agents.parked import Parked
from ijp_torch.planning.given import Agents, Learned, exists, present
from ijp_torch.planning.reference.mapped_lanes import PRESENT, mapped_lane
from ijp_torch.planning.reference.nudging import nudged
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes
from ijp_torch.world.scene import LaneUse

SAME_REACH = 10.0
"""No lane is changed for one that leads less than this further [m]."""
_TRAFFIC_AHEAD, _IN_LANE, _ALIGNED = 35.0, 1.5, 0.9
"""A lane's traffic is within the first ahead and the second of its centre [m], at this cosine to the path."""
_MERGE_LENGTH, _MERGE_TIME = 12.0, 7.0
"""A merge is given this length [m], and this time at the traffic's speed [s]."""
_FASTER, _EASING_OFF = 1.0, 0.8
"""By then the ego is only so much faster than the traffic [m/s], after slowing at this rate [m/s^2]."""


@dataclass
class Lane:
    """One of the three."""

    centre: float
    offset: float
    """Where the ego would drive: at the centre, or a little aside for something that stands at the edge."""
    reach: float
    """How far the ego's centre can go before its bumper meets the lane's end or a blocker; about `FAR` for neither."""
    usable: bool
    """Whether it exists and runs the ego's way."""


class Lanes(Table):
    """The ego's present lane, the one to its left and the one to its right."""

    lanes: Array[Lane] = fixed("scene 3")
    traffic: Array[float] = fixed("scene")
    """Where the ego must leave its lane for one with traffic, that traffic's speed; else -1."""
    cost: Array[float] = smooth("scene 3")
    """The terminal value of a class that ends in each."""


@decision_kernel("scene")
def survey_lanes(b: int) -> None:
    """From the map, and from what stands in them."""
    for lane in range(3):
        mapped = mapped_lane(b, lane)
        offset, reach = nudged(b, mapped.centre), min(mapped.reach, FAR)
        for agent in range(sizes.agent):
            if blocks(b, agent, offset):
                reach = min(reach, Places.boxes[b, agent, 0].station - Places.boxes[b, agent, 0].along)
        usable = lane == PRESENT or mapped.use == LaneUse.OWN
        Lanes.lanes[b, lane] = Lane(mapped.centre, offset, reach - Agents.size[b, 0].length / 2.0, usable)
    Lanes.traffic[b] = -1.0
    if _must_leave(b, PRESENT):
        Lanes.traffic[b] = _traffic_speed(b, Lanes.lanes[b, _longest_lane(b)].centre)


@decision
def blocks(b: int, agent: int, offset: float) -> bool:
    """Whether an agent is parked in the way of an ego that drives at some offset."""
    place, own = Places.boxes[b, agent, 0], Agents.size[b, 0]
    in_way = abs(place.offset - offset) < place.across + own.width / 2.0 + config.reference.side_margin
    return Parked.evidently[b, agent] and in_way and place.station + place.along > -own.length / 2.0


@decision
def must_merge(b: int) -> bool:
    """Whether the ego must leave its lane for one with traffic."""
    return Lanes.traffic[b] >= 0.0


@decision
def _longest_lane(b: int) -> int:
    longest = PRESENT
    for lane in range(1, 3):
        if Lanes.lanes[b, lane].usable and Lanes.lanes[b, lane].reach > Lanes.lanes[b, longest].reach:
            longest = lane
    return longest


@decision
def _must_leave(b: int, lane: int) -> bool:
    return Lanes.lanes[b, lane].reach < Lanes.lanes[b, _longest_lane(b)].reach - SAME_REACH


@decision
def drives_in_lane(b: int, agent: int, centre: float) -> bool:
    """Whether an agent is at present in the lane with some offset, and faces along it."""
    place = Places.boxes[b, agent, 0]
    return abs(place.offset - centre) < _IN_LANE and place.cos > _ALIGNED


@decision
def _traffic_speed(b: int, centre: float) -> float:
    fastest = -1.0
    for agent in range(sizes.agent):
        place = Places.boxes[b, agent, 0]
        ahead = place.station > Agents.size[b, 0].length and place.station < _TRAFFIC_AHEAD
        if exists(b, agent) and ahead and drives_in_lane(b, agent, centre):
            fastest = max(fastest, max(place.speed, 0.0))
    return fastest


@decision
def merging_speed(b: int, station: float) -> float:
    """The speed that brings the ego to that of the traffic in time. Gaps can only be judged and asked for at that."""
    traffic = Lanes.traffic[b]
    if traffic < 0.0:
        return math.inf
    before_merging = max(Lanes.lanes[b, PRESENT].reach - _MERGE_LENGTH - _MERGE_TIME * traffic - station, 0.0)
    return wp.sqrt(square(traffic + _FASTER) + 2.0 * _EASING_OFF * before_merging)


@kernel("scene")
def price_lanes(b: int) -> None:
    """The cheapest lane costs nothing."""
    least = _cost_of(b, PRESENT)
    for other in range(1, 3):
        if Lanes.lanes[b, other].usable:
            least = smaller(least, _cost_of(b, other))
    for lane in range(3):
        Lanes.cost[b, lane] = _cost_of(b, lane) - least


@function
def _cost_of(b: int, lane: int) -> float:
    """A lane costs for what the map says of it, and for the way there."""
    way = abs(Lanes.lanes[b, lane].centre - Places.boxes[b, 0, 0].offset)
    return _mapped_cost(b, lane) + config.reference.lane_change_cost * Learned.style[b].lane_change_cost * way


@decision
def _mapped_cost(b: int, lane: int) -> float:
    """For ending before another lane does, and for lying off the route's path."""
    own, cost = Lanes.lanes[b, lane], 0.0
    if _must_leave(b, lane):
        looks_ahead = config.driving.lane_end_time * max(present(b, 0).speed, config.reference.default_speed)
        cost = config.driving.lane_end_cost * clamp(1.0 - own.reach / looks_ahead, 0.0, 1.0)
    if own.reach < Lanes.lanes[b, PRESENT].reach + SAME_REACH:
        cost = cost + config.reference.off_path_cost * abs(own.centre)
    return cost
