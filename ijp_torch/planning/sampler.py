"""The spline sampler of ego trajectories."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.config import Limits, PlannerConfig
from ijp_torch.planning.path import Carriageway
from ijp_torch.planning.reference import Reference
from ijp_torch.world.geometry import interpolate
from ijp_torch.world.scene import Scene

_STEEPEST_START = 1.0
"""The heading error up to which a spline starts along the ego's own heading [rad]."""


def steering_gain(length: Tensor, limits: Limits) -> Tensor:
    """The tightest curvature of vehicles of some lengths."""
    return limits.max_steering / (limits.wheelbase_share * length.clamp(min=1.0))


def sample_inputs(
    scene: Scene, reference: Reference, road: Carriageway, config: PlannerConfig
) -> Float[Tensor, "batch sample time 2"]:
    """Ego inputs within the limits. The last sample brakes as hard as possible and keeps its offset.

    Distance is a cubic in time, and the offset from the path a cubic in distance, so a standing car stays put.
    """
    sampler, limits, route, dt = config.sampler, config.limits, scene.route, scene.dt
    state = scene.state[:, 0]
    speed = state[:, 2, None, None]
    times = dt * torch.arange(1, scene.horizon + 1, dtype=state.dtype, device=state.device)
    eased = times * (2 - times / times[-1])
    profiles = torch.cat(
        [reference.states[:, None, :, 2], speed + state.new_tensor(sampler.accelerations)[:, None] * eased], 1
    )

    here = road.locate(state[:, None, :2])
    room = (route.room[:, route.ego_index :].amax(1) - scene.size[:, :1, 1] / 2).clamp(min=0)
    offsets = torch.cat([state.new_tensor(sampler.offsets).clamp(-room[:, 1:], room[:, :1]), here.offset], 1)
    target = torch.cat([offsets.repeat_interleave(profiles.shape[1], 1), here.offset], 1)[..., None]
    wished = torch.cat([profiles.repeat(1, offsets.shape[1], 1), speed - limits.max_braking * times], 1)

    start = speed.expand(-1, wished.shape[1], 1)
    acceleration = wished.clamp(0, limits.max_speed).diff(prepend=start) / dt
    acceleration = acceleration.clamp(-limits.max_braking, limits.max_acceleration)
    after = speed + dt * acceleration.cumsum(-1)
    before = after - dt * acceleration
    station = dt * before.cumsum(-1)
    settled = min(max(round(sampler.steering_time / dt), 1), scene.horizon) - 1
    length = station[..., settled, None].clamp(min=sampler.steering_length)

    # An Euler step keeps its heading throughout, so that heading is the curve's at the middle of the step.
    middle = station + dt * after / 2
    share = (middle / length).clamp(0, 1)
    first_slope = (state[:, 3] - reference.path[:, route.ego_index, 2]).clamp(-_STEEPEST_START, _STEEPEST_START).tan()
    slope = (target - here.offset[..., None]) / length * 6 * share * (1 - share)
    slope = slope + first_slope[:, None, None] * (1 - share) * (1 - 3 * share)
    heading = interpolate(reference.path[..., 2:], route.ego_index + middle / route.spacing)[..., 0] + slope.atan()
    yaw_rate = heading.diff(prepend=state[:, 3, None, None].expand_as(start)) / dt

    steering = steering_gain(scene.size[:, 0, 0], limits)[:, None, None] * before.abs()
    grip = limits.max_lateral_acceleration / before.abs().clamp(min=0.1)
    bound = torch.minimum(steering, grip).clamp(max=limits.max_yaw_rate)
    return torch.stack([acceleration, yaw_rate.clamp(-bound, bound)], -1)
