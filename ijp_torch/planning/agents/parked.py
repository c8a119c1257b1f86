"""Telling what is parked, and may be driven around, from what only waits."""

import torch
from jaxtyping import Bool, Int
from torch import Tensor

from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.places import Places
from ijp_torch.world.scene import LaneUse, Scene
from ijp_torch.world.tracks import Kind

_AT_THE_KERB = 0.5
"""A car that stands this far off the centre of its lane is not in a queue [m]."""
_QUEUE_GAP, _SAME_LANE = 12.0, 2.5
"""A car is in a queue if another stands behind it, or anyone is in front, this near along and across [m]."""
_LIGHT_REACH, _JUNCTION_REACH = 80.0, 20.0
"""It also waits for a red or yellow light, or for a junction, that is this far ahead at most [m]."""
_STANDING_SPEED = 0.3


@torch.no_grad()
def evidently_parked(scene: Scene, roles: Int[Tensor, "batch agent"], now: Places) -> Bool[Tensor, "batch agent"]:
    """Static obstacles; and on a street with one lane each way, vehicles that stand for no visible reason.

    Where there is a second lane, a standing vehicle is passed like any slow one, so there is no need to know.
    """
    static, rules = (roles == int(Role.PARKED)) & (scene.kind == int(Kind.STATIC)), scene.route.rules
    if rules is None:
        return static
    beside = rules.lane_use[:, 1:]
    two_way = (beside == int(LaneUse.ONCOMING)).any(1, keepdim=True) & (beside != int(LaneUse.OWN)).all(1, keepdim=True)
    has_stood = (scene.history[..., 2].abs() * scene.history_valid).amax(-1) < _STANDING_SPEED

    def near(stations: Tensor, reach: float) -> Tensor:
        distance = stations[:, None] - now.station[..., None]
        return ((distance > 0) & (distance < reach)).any(-1)

    lines = torch.cat([rules.give_way, rules.junction, rules.stop_sign[:, None]], 1)
    gap = (now.station - now.along)[:, None] - (now.station + now.along)[..., None]
    in_front = (now.station[:, None] > now.station[..., None]) & (gap < _QUEUE_GAP) & (roles != int(Role.NONE))[:, None]
    in_front &= (now.offset[:, None] - now.offset[..., None]).abs() < _SAME_LANE
    queues = in_front.any(2) | (in_front & (roles == int(Role.PARKED))[..., None]).any(1)
    waits = queues | near(scene.route.stop_distance, _LIGHT_REACH) | near(lines, _JUNCTION_REACH)

    away_from_oncoming = torch.where(beside[:, :1] == int(LaneUse.ONCOMING), -1.0, 1.0)
    at_kerb = away_from_oncoming * (now.offset - rules.lane_offset[:, :1]) > _AT_THE_KERB
    return static | ((roles == int(Role.PARKED)) & two_way & has_stood & (at_kerb | ~waits))
