"""The lanes that the ego may take, how far each leads, and what it is worth to end up in it."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import Style
from ijp_torch.planning.reference.nudging import nudged
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.reference.speed_caps import FAR
from ijp_torch.world.scene import LaneUse, RoutePath, Scene

_SAME_REACH = 10.0
"""No lane is changed for one that leads less than this further [m]."""
_TRAFFIC_AHEAD, _IN_LANE, _ALIGNED = 35.0, 1.5, 0.9
"""A lane's traffic is within the first ahead and the second of its centre [m], at this cosine to the path."""
_MERGE_LENGTH, _MERGE_TIME = 12.0, 7.0
"""A merge is given this length [m], and this time at the traffic's speed [s]."""
_FASTER, _EASING_OFF = 1.0, 0.8
"""By then the ego is only so much faster than the traffic [m/s], after slowing at this rate [m/s^2]."""


@dataclass(frozen=True, eq=False)
class Lanes(TensorDataclass):
    """The ego's present lane, the one to its left and the one to its right."""

    offset: Float[Tensor, "batch 3"]
    """Where the ego would drive: at the centre, or a little aside for something that stands at the edge."""
    usable: Bool[Tensor, "batch 3"]
    """Whether it exists and runs the ego's way."""
    blockers: Bool[Tensor, "batch agent"]
    """What is parked in the present lane."""
    reach: Float[Tensor, "batch 3"]
    """How far the ego's centre can go before its bumper meets the lane's end or a blocker; about `FAR` for neither."""
    cost: Float[Tensor, "batch 3"]
    """The terminal value of a class that ends in it."""
    merging_speed: Float[Tensor, "batch waypoint"]
    """Where the ego must leave its lane for one with traffic: the speeds that bring it to that traffic's in time."""


def survey_lanes(
    scene: Scene,
    road: Carriageway,
    now: Places,
    parked: Bool[Tensor, "batch agent"],
    style: Style,
    config: PlannerConfig,
) -> Lanes:
    """A lane costs for lying off the route's path, for the way there, and for ending before another one does."""
    settings, driving = config.reference, config.driving
    centres, usable, reach = _from_map(scene, now.offset[:, :1], settings.lane_width)
    offset = nudged(scene, road, centres, settings)
    half_length, half_width = (scene.size[:, :1] / 2).unbind(-1)

    in_way = (now.offset[:, None] - offset[..., None]).abs() < (now.across + half_width)[:, None] + settings.side_margin
    blocks = in_way & (parked & (now.station + now.along > -half_length))[:, None]
    blocked_at = (now.station - now.along)[:, None].where(blocks, FAR).amin(-1)
    reach = torch.minimum(reach, blocked_at) - half_length

    looks_ahead = driving.lane_end_time * scene.state[:, :1, 2].clamp(min=settings.default_speed)
    must_leave = reach < reach.where(usable, -FAR).amax(1, keepdim=True) - _SAME_REACH
    cost = driving.lane_end_cost * (1 - reach / looks_ahead).clamp(0, 1) * must_leave
    cost = cost + settings.off_path_cost * centres.abs() * (reach < reach[:, :1] + _SAME_REACH)
    cost = cost + settings.lane_change_cost * style.lane_change_cost * (centres - now.offset[:, :1]).abs()
    cost = cost - cost.where(usable, torch.inf).amin(1, keepdim=True)
    better = reach.where(usable, -FAR).argmax(1, keepdim=True)
    merging_speed = _merging_speed(scene, now, centres.gather(1, better), reach[:, :1])
    return Lanes(offset, usable, blocks[:, 0], reach, cost, merging_speed.where(must_leave[:, :1], torch.inf))


def _merging_speed(
    scene: Scene, now: Places, lane: Float[Tensor, "batch 1"], reach: Float[Tensor, "batch 1"]
) -> Tensor:
    """Gaps can only be judged, and asked for, at about the speed of the traffic that has them."""
    route, ahead = scene.route, (now.station > scene.size[:, :1, 0]) & (now.station < _TRAFFIC_AHEAD)
    counts = scene.valid & ahead & ((now.offset - lane).abs() < _IN_LANE) & (now.turn.cos() > _ALIGNED)
    traffic = now.speed.where(counts, -1.0).amax(1, keepdim=True).clamp(min=0)
    station = route.spacing * (torch.arange(route.pose.shape[1], device=lane.device) - route.ego_index)
    before_merging = (reach - _MERGE_LENGTH - _MERGE_TIME * traffic - station).clamp(min=0)
    speed = ((traffic + _FASTER).square() + 2 * _EASING_OFF * before_merging).sqrt()
    return speed.where(counts.any(1, keepdim=True), torch.inf)


def own_lane_first(route: RoutePath) -> RoutePath:
    """An ego that has borrowed the oncoming lane still has the lane that it came from as its present one."""
    rules = route.rules
    if rules is None:
        return route
    use, own = rules.lane_use, int(LaneUse.OWN)
    order = torch.arange(3, device=use.device).expand_as(use)
    for side, as_seen_from_there in ((1, [1, 1, 0]), (2, [2, 0, 2])):
        borrowed = (use[:, :1] == int(LaneUse.ONCOMING)) & (use[:, side, None] == own)
        order = constant(as_seen_from_there, use).where(borrowed, order)
    repeated = (order == order[:, :1]) & (torch.arange(3, device=use.device) > 0)
    offset, use, reach = (part.gather(1, order) for part in (rules.lane_offset, use, rules.lane_reach))
    return route.replace(rules=rules.replace(lane_offset=offset, lane_use=use * ~repeated, lane_reach=reach))


def _from_map(scene: Scene, ego_offset: Float[Tensor, "batch 1"], lane_width: float) -> tuple[Tensor, Tensor, Tensor]:
    """Centres, which lanes are usable, and their reach. A scene without rules gets lanes of one width."""
    route, is_present = scene.route, torch.arange(3, device=ego_offset.device) == 0
    if route.rules is not None:
        return route.rules.lane_offset, is_present | (route.rules.lane_use == int(LaneUse.OWN)), route.rules.lane_reach
    room = route.room[:, route.ego_index] - lane_width / 2
    room = room.where(room.isfinite() & (room > lane_width / 2), 0.0)
    lanes = (ego_offset / lane_width).round() + constant([0.0, 1.0, -1.0], ego_offset)
    centres = (lane_width * lanes).clamp(-room[:, 1:], room[:, :1])
    usable = is_present | ((centres - centres[:, :1]).abs() > lane_width / 2)
    return centres, usable, torch.full_like(centres, FAR)
