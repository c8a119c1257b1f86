"""Steering agents along the lanes that they are in."""

import torch
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.world.geometry import soft_norm
from ijp_torch.world.scene import LanePieces

_LOOK_TIME, _LOOK_DISTANCE = 0.9, 5.0
"""A driver turns towards the direction that the lanes have this far ahead: a time at speed, and a least length."""
_LANE_REACH = (2.5, 1.5, 0.5)
"""Standard deviations with which a lane segment's pull fades: along it, across it [m], and in heading [rad]."""
_NO_LANE_WEIGHT = 0.01


def lane_segments(lanes: LanePieces) -> tuple[Tensor, ...]:
    """Middle x and y, direction cosine and sine, and length of every segment, each (batch, 1, 1, segment)."""
    middle, step = (lanes.points[:, :, 1:] + lanes.points[:, :, :-1]) / 2, lanes.points.diff(dim=2)
    length = soft_norm(step[..., :1], step[..., 1:])
    table = torch.cat([middle, step / length, keep(lanes.valid, length)], -1).flatten(1, 2)
    return table.movedim(-1, 0).contiguous()[:, :, None, None].unbind(0)


def lane_yaw_rate(state: Tensor, segments: tuple[Tensor, ...]) -> Tensor:
    """The yaw rate that turns each agent into the mean direction of the lanes ahead of it; exact on a circle."""
    x, y, speed, heading = state.split(1, -1)
    middle_x, middle_y, lane_cos, lane_sin, length = segments
    look, cos, sin = (_LOOK_TIME * speed).clamp(min=_LOOK_DISTANCE), heading.cos(), heading.sin()
    dx, dy = x + look * cos - middle_x, y + look * sin - middle_y
    along, across = (lane_cos * dx + lane_sin * dy) / _LANE_REACH[0], (lane_cos * dy - lane_sin * dx) / _LANE_REACH[1]
    turn_cos, turn_sin = cos * lane_cos + sin * lane_sin, cos * lane_sin - sin * lane_cos
    weight = (
        length * ((turn_cos - 1) / _LANE_REACH[2] ** 2 - (along.square() + across.square()) / 2).clamp(min=-30).exp()
    )
    turn = torch.atan2((weight * turn_sin).sum(-1), (weight * turn_cos).sum(-1) + _NO_LANE_WEIGHT)
    return turn * (speed / look)[..., 0]
