"""The spline sampler of ego trajectories."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.reference.idm import Reference
from ijp_torch.guided.terms.limits import steering_gain
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.world.geometry import interpolate
from ijp_torch.world.scene import Scene


class Samples(NamedTuple):
    """Ego trajectories that respect the limits. The last brakes as hard as possible, and keeps its offset."""

    inputs: Float[Tensor, "batch sample time 2"]
    lane: Int[Tensor, "batch sample"]
    """The guide that each belongs to."""


def sample_ego(scene: Scene, reference: Reference, config: PlannerConfig) -> Samples:
    """Each lateral target with each speed profile.

    Distance is a cubic in time, and the offset from the path a cubic in distance, so a standing car stays put.
    """
    sampler, limits, route, dt = config.sampler, config.limits, scene.route, scene.dt
    state, splines = scene.state[:, 0], reference.splines
    speed = state[:, 2, None, None]
    times = dt * torch.arange(1, scene.horizon + 1, dtype=state.dtype, device=state.device)
    shared = speed + constant(sampler.accelerations, state)[:, None] * times * (2 - times / times[-1])
    lanes = constant([0, 1, 2, *[0] * len(sampler.nudges)], state, torch.long)
    profiles = torch.cat([reference.guides[:, lanes, None, :, 2], shared[:, None].expand(-1, len(lanes), -1, -1)], 2)
    wished = torch.cat([profiles.flatten(1, 2), speed - limits.max_braking * times], 1)

    room = (route.room[:, route.ego_index, :, None] - scene.size[:, :1, 1:] / 2).clamp(min=0)
    nudged = (splines.end[:, :1] + constant(sampler.nudges, state)[:, None]).clamp(-room[:, 1:], room[:, :1])
    ends = torch.cat([torch.cat([splines.end, nudged], 1).repeat_interleave(profiles.shape[2], 1), splines.start], 1)
    lane = torch.nn.functional.pad(lanes.repeat_interleave(profiles.shape[2]), (0, 1)).expand(len(state), -1)

    start = speed.expand(-1, wished.shape[1], 1)
    acceleration = wished.clamp(0, limits.max_speed).diff(prepend=start) / dt
    acceleration = acceleration.clamp(-limits.max_braking, limits.max_acceleration)
    after = speed + dt * acceleration.cumsum(-1)
    before = after - dt * acceleration
    middle = dt * (before.cumsum(-1) + after / 2)
    heading = interpolate(reference.path[..., 2:], route.ego_index + middle / route.spacing)[..., 0]
    heading = heading + splines._replace(end=ends).slope(middle).atan()
    yaw_rate = heading.diff(prepend=state[:, 3, None, None].expand_as(start)) / dt

    steering = steering_gain(scene.size[:, 0, 0], limits)[:, None, None] * before.abs()
    grip = limits.max_lateral_acceleration / before.abs().clamp(min=0.1)
    bound = torch.minimum(steering, grip).clamp(max=limits.max_yaw_rate)
    return Samples(torch.stack([acceleration, yaw_rate.clamp(-bound, bound)], -1), lane)
