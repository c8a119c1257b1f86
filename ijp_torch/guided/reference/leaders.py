"""Who the ego would have to follow, on its way into each lane."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.guided.reference.path import Carriageway, Location, OffsetSpline
from ijp_torch.guided.reference.speed_caps import FAR
from ijp_torch.planning.config import ReferenceConfig
from ijp_torch.world.geometry import soft_norm
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_ALIGNED = 0.5
"""Cosine between a vehicle's heading and the path's, above which it goes the ego's way."""
STANDING_SPEED = 0.5
_PULLING_OUT_SPEED = 4.0


class Leaders(NamedTuple):
    """At the start of each step."""

    limit: Float[Tensor, "batch lane mode time"]
    """The arc length of the ego's centre at which it would touch the leader; `FAR` if there is none."""
    speed: Float[Tensor, "batch lane mode time"]


def extents(where: Location, heading: Tensor, half: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor, Tensor]:
    """Cosine and absolute sine of some boxes' angles to the path, and their half extents along and across it."""
    (tangent_x, tangent_y), cos, sin = where.tangent.unbind(-1), heading.cos(), heading.sin()
    cos, sin = tangent_x * cos + tangent_y * sin, soft_norm(tangent_x * sin - tangent_y * cos, floor=0.01)
    length, width = half.unbind(-1)
    return (cos, sin), length * cos.abs() + width * sin, width * cos.abs() + length * sin


def find_leaders(
    scene: Scene,
    futures: Float[Tensor, "batch mode agent time 4"],
    road: Carriageway,
    splines: OffsetSpline,
    settings: ReferenceConfig,
) -> Leaders:
    """The most pressing agent that is in the ego's way, and was ahead of it on getting there.

    A pedestrian who is going to step into the lane leads from now on, until it has left again. So does a crossing
    or oncoming vehicle, unless the ego gets past well before it or can no longer wait in comfort. A slow ego beside
    the road waits for the traffic that is coming up on it.
    """
    present = scene.state[:, None, :, None].expand(-1, futures.shape[1], -1, -1, -1)
    states = torch.cat([present, futures[:, :, :, :-1]], 3)
    where = road.locate(states[..., :2])
    length, width = (scene.size[:, None, :, None] / 2).unbind(-1)
    (cos, sin), along, across = extents(where, states[..., 3], scene.size[:, None, :, None] / 2)
    kind, speed = scene.kind[:, None, :, None], (states[..., 2] * cos).clamp(min=0)
    limit = where.station - along - length[:, :, :1]
    limit = limit - (settings.obstacle_gap - settings.standstill_gap) * (kind == int(Kind.STATIC))

    with torch.no_grad():
        walks = kind == int(Kind.PEDESTRIAN)
        crosses = ~walks & (cos <= _ALIGNED) & (states[..., 2].abs() >= STANDING_SPEED)
        margin = torch.where(crosses, settings.crossing_margin, settings.side_margin)
        reach = across + width[:, :, :1] + margin.masked_fill(walks, settings.pedestrian_margin)
        counts = scene.valid[:, None, :, None].clone()
        counts[:, :, 0] = False
        own = splines.offset((limit + length[:, :, :1]).flatten(1)[:, None]).unflatten(-1, limit.shape[1:])
        in_way = counts[:, None] & ((where.offset[:, None] - own).abs() < reach[:, None])
        # Changing lane is no way round someone who walks across the road.
        in_way = in_way | (in_way[:, :1] & (walks & (sin > _ALIGNED))[:, None])
        times = scene.dt * torch.arange(scene.horizon, device=states.device)
        pace = scene.state[:, 0, 2, None, None, None]
        is_ahead = (where.station > pace * times).where(~walks, limit[..., :1] > 0)
        can_wait = (limit > pace.square() / (2 * settings.following_braking)) & (
            limit > pace * (times - settings.crossing_time)
        )
        is_ahead = can_wait.where(crosses, is_ahead)
        enters = in_way & (in_way.cumsum(-1) == 1)
        anticipates = (enters & (walks | crosses)[:, None]).any(-1, keepdim=True)
        # Of the instants from now on at which it is in the way, the one that leaves the ego least room.
        least, when = (part.flip(-1) for part in limit[:, None].where(in_way, torch.inf).flip(-1).cummin(-1))
        steps = torch.arange(scene.horizon, device=states.device)
        when = (scene.horizon - 1 - when).where(anticipates, steps)
        leads = least.isfinite().where(anticipates, in_way) & (enters & is_ahead[:, None]).any(-1, keepdim=True)
        on_road = (where.room[..., :1, :] > 0).all(-1)
        passes = counts & on_road & ~walks & ~crosses[..., :1] & (speed[..., :1] >= STANDING_SPEED)
        passes &= (limit[..., :1] <= 0) & (where.station[..., -1:] > -length - length[:, :, :1])
        waits = (passes.any(2) & ~on_road[:, :, 0] & (pace[..., 0] < _PULLING_OUT_SPEED))[:, None]
    limit, speed = limit[:, None].take_along_dim(when, -1), speed[:, None] * ~anticipates
    with torch.no_grad():
        stops_at = limit + speed.square() / (2 * settings.following_braking)
        nearest, leader = stops_at.where(leads, torch.inf).min(3, keepdim=True)
    limit, speed = (part.take_along_dim(leader, 3)[:, :, :, 0] for part in (limit, speed))
    return Leaders(limit.where(nearest[:, :, :, 0].isfinite(), FAR).masked_fill(waits, 0.0), speed * ~waits)
