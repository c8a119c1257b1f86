"""Carrying a prediction on over the tail of the horizon."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.horizon import Horizon
from ijp_torch.prediction.lane_following import lane_segments, lane_yaw_rate
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_STEPS_PER_STEERING = 2


def with_tail(
    scene: Scene, states: Float[Tensor, "batch agent known 4"], horizon: Horizon
) -> Float[Tensor, "batch agent instant 4"]:
    """Everyone keeps their last speed. Vehicles follow the lanes, and pedestrians go straight on.

    The states are those of the scene's first agents.
    """
    pieces, tail = [states], horizon.steps[horizon.plan :]
    if len(tail) == 0:
        return states
    segments, steers = lane_segments(scene.lanes), scene.kind[:, : states.shape[1]] != int(Kind.PEDESTRIAN)
    yaw_rate = (states[:, :, -1, 3] - states[:, :, -2, 3]) / scene.dt
    for steps in tail.split(_STEPS_PER_STEERING):
        last = pieces[-1][:, :, -1]
        yaw_rate = steers * lane_yaw_rate(last[:, None], yaw_rate[:, None], segments)[:, 0]
        turn = steps * yaw_rate[..., None]
        x, y, speed, heading = last.split(1, -1)
        heading, distance = heading + turn.cumsum(-1), steps * speed
        facing = heading - turn / 2
        x, y = x + (distance * facing.cos()).cumsum(-1), y + (distance * facing.sin()).cumsum(-1)
        pieces.append(torch.stack([x, y, speed.expand_as(x), heading], -1))
    return torch.cat(pieces, 2)
