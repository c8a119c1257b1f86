"""The terminal value: what it costs to be where a class ends."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.courses import Courses, beyond_the_road
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.reference.speed_caps import FAR

_IN_LANE = 1.6
"""A lane change counts as made if it ends this near to the lane's centre [m]."""
_UNFINISHED = 60.0
"""What one that is not made costs more than staying."""
_PASSING_SPEED, _SPARE = 2.0, 12.0
"""An ego in the oncoming lane must keep up this speed [m/s], and be back in its own with this to spare [m]."""


@torch.no_grad()
def _stranded(joint: JointScene, courses: Courses, station: Tensor, offset: Tensor, speed: Tensor) -> Tensor:
    """Whether the ego is left in the oncoming lane: too slow, or with a car coming before it can be back."""
    last = joint.places.at(-1).map(lambda tensor: tensor[:, None])
    remaining = (courses.step_at.amax(-1) + courses.step_length / 2 - station).clamp(min=0)[..., None]
    meets_after = remaining * (1 - last.speed / speed.clamp(min=_PASSING_SPEED)[..., None]) + _SPARE
    distance, width = last.station - station[..., None], joint.scene.size[:, :1, None, 1]
    comes = joint.others[:, None] & (last.speed < 0) & (distance > 0) & (distance < meets_after)
    comes &= (last.offset - offset[..., None]).abs() < last.across + width
    return beyond_the_road(joint, station, offset) & (comes.any(-1) | (speed < _PASSING_SPEED))


def terminal_value(
    joint: JointScene,
    courses: Courses,
    station: Float[Tensor, "batch course"],
    offset: Float[Tensor, "batch course"],
    speed: Float[Tensor, "batch course"],
    config: PlannerConfig,
) -> Float[Tensor, "batch course"]:
    """The cost of the lane that the ego has reached at the end of the tail, and of a give-way line still to cross."""
    lanes, lane = joint.lanes, courses.lane
    made = (lane == 0) | ((offset - lanes.offset.gather(1, lane)).abs() < _IN_LANE)
    cost = lanes.cost.gather(1, lane)
    cost = cost.where(made, torch.maximum(cost, lanes.cost[:, :1]) + _UNFINISHED)
    cost = cost + config.driving.lane_end_cost * _stranded(joint, courses, station, offset, speed)
    return cost + config.driving.waiting_cost * _still_to_give_way(joint, station)


def _still_to_give_way(joint: JointScene, station: Tensor) -> Tensor:
    """The share of the next conflict area that is still ahead. Waiting only puts its price off."""
    rules = joint.scene.route.rules
    if rules is None:
        return torch.zeros_like(station)
    line, end = rules.give_way.clamp(-FAR, FAR).split(1, 1)
    return ((end - station) / (end - line).clamp(min=1.0)).clamp(0, 1) * (line < FAR)
