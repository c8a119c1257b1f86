"""What shows of a driver's habits. A predictor's embedding hardly holds that, since it says little of the next 3 s."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.prediction.distance import masked_mean
from ijp_torch.prediction.lane_following import lane_segments, nearest_segments
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene

HABITS = 8
_LEADER_WIDTH, _LEADER_REACH = 1.8, 40.0
"""A leader is within the first of a driver's axis, and the second of its bumper [m]."""
_NEAR_THE_EGO = 6.0
"""The scale of the distance at which what a driver does may be an answer to the ego [m]."""


@torch.no_grad()
def habits(scene: Scene) -> Float[Tensor, "batch agent habit"]:
    """Each is about one in size, and zero where it is not known.

    They are the headway, and how that compares with the others'; the place in the lane; the acceleration, its size,
    and how it compares with the leader's; that acceleration near the ego; and the vehicle's length.
    """
    state, seen, length = scene.state, scene.history_valid, scene.size[..., 0]
    apart = state[:, None] - state[:, :, None]
    along, across = to_frame(apart[..., 0], apart[..., 1], state[:, :, None, 3])
    is_ahead = (along > 0.1) & (across.abs() < _LEADER_WIDTH) & scene.valid[:, None]
    gap, leader = (along - (length[:, None] + length[..., None]) / 2).where(is_ahead, _LEADER_REACH).min(-1)
    follows = (gap < _LEADER_REACH) & scene.valid
    headway = (gap.clamp(min=0.5) / state[..., 2].clamp(min=2.0)).log()
    unusual = headway - masked_mean(headway, follows, 1)[:, None]

    acceleration = _trend(scene.history[..., 2], seen) / scene.dt
    beyond_leader = keep(follows, acceleration - acceleration.take_along_dim(leader, 1))
    near = (-(along[..., 0].square() + across[..., 0].square()) / _NEAR_THE_EGO**2).exp()
    features = [keep(follows, 1.5 * headway), keep(follows, 2.5 * unusual), 5 * _place_in_lane(scene)]
    features += [2 * acceleration, 2 * acceleration.abs(), 2 * beyond_leader, 4 * near * acceleration]
    features += [(length - 4.5) / 3]
    return keep(scene.valid, 2 * (torch.stack(features, -1) / 2).tanh())


def _trend(values: Float[Tensor, "batch agent past"], seen: Tensor) -> Float[Tensor, "batch agent"]:
    """The least-squares slope per step, shrunk where there are few steps."""
    steps = torch.arange(values.shape[2], device=values.device).to(values).expand_as(values)
    steps = keep(seen, steps - masked_mean(steps, seen, -1)[..., None])
    return (steps * keep(seen, values)).sum(-1) / (steps.square().sum(-1) + 1.0)


def _place_in_lane(scene: Scene) -> Float[Tensor, "batch agent"]:
    """How far left of the nearest centre line of its direction each has kept [m]."""
    x, y, _, heading = scene.history.transpose(1, 2).split(1, -1)
    middle_x, middle_y, cos, sin, length = nearest_segments(x, y, lane_segments(scene.lanes), 3)
    along, offset = cos * (x - middle_x) + sin * (y - middle_y), cos * (y - middle_y) - sin * (x - middle_x)
    distance = (along.abs() - length / 2).clamp(min=0).hypot(offset)
    is_own = (length > 0) & (cos * heading.cos() + sin * heading.sin() > 0.9)
    distance, nearest = distance.where(is_own, torch.inf).min(-1, keepdim=True)
    known = (distance[..., 0] < _LEADER_WIDTH) & scene.history_valid.transpose(1, 2)
    return masked_mean(offset.take_along_dim(nearest, -1)[..., 0], known, 1)
