"""The trajectory that the ego would drive on an empty road."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig, ReferenceConfig
from ijp_torch.prediction.distance import masked_mean
from ijp_torch.world.geometry import interpolate, unwrap
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_FLOW_RADIUS, _FLOW_ALIGNMENT, _FLOW_SPEED = 60.0, 0.8, 1.0
"""Vehicles count as the ego's traffic within this distance, cosine of heading, and above this speed."""
_CURVATURE_SPAN = 2
"""Waypoints to each side over which curvature is measured; maps have kinks."""


class Reference(NamedTuple):
    """The path with continuous headings, and the states along it."""

    path: Float[Tensor, "batch waypoint 3"]
    states: Float[Tensor, "batch time 4"]


def reference_trajectory(scene: Scene, config: PlannerConfig) -> Reference:
    """Follow the path from the ego's foot point, towards the speed limit, slower for curves and lights."""
    route, dt, settings = scene.route, scene.dt, config.reference
    heading = unwrap(route.pose[..., 2], route.pose[:, 0, 2], 1)
    turns = ((scene.state[:, 0, 3] - heading[:, route.ego_index]) / (2 * torch.pi)).round()
    path = torch.cat([route.pose[..., :2], (heading + 2 * torch.pi * turns[:, None])[..., None]], -1)
    caps = _speed_caps(scene, heading, config)
    to_stop, stop_braking = _stop(scene, config)

    speed = scene.state[:, :1, 2].clamp(min=0)
    station, last, stations, speeds = torch.zeros_like(speed), caps.shape[1] - 1, [], []
    for _ in range(scene.horizon):
        station = station + dt * speed
        index = (station / route.spacing).clamp(max=last)
        lower = index.long()
        cap = torch.lerp(caps.gather(1, lower), caps.gather(1, (lower + 1).clamp(max=last)), index - lower)
        speed = cap.clamp(speed - dt * settings.braking, speed + dt * settings.acceleration)
        speed = torch.minimum(speed, (2 * stop_braking * (to_stop - station)).clamp(min=1e-12).sqrt())
        stations.append(station)
        speeds.append(speed)
    pose = interpolate(path, route.ego_index + torch.cat(stations, 1) / route.spacing)
    return Reference(path, torch.cat([pose[..., :2], torch.cat(speeds, 1)[..., None], pose[..., 2:]], -1))


def _speed_caps(scene: Scene, heading: Tensor, config: PlannerConfig) -> Tensor:
    """At each waypoint from the ego on, the highest speed from which all later limits and curves can be met."""
    route, settings = scene.route, config.reference
    limit = route.speed_limit.where(route.speed_limit.isfinite(), _free_speed(scene, settings)[:, None])
    index = torch.arange(heading.shape[1], device=heading.device)
    later, earlier = ((index + span).clamp(0, len(index) - 1) for span in (_CURVATURE_SPAN, -_CURVATURE_SPAN))
    curvature = (heading[:, later] - heading[:, earlier]).abs() / (2 * _CURVATURE_SPAN * route.spacing)
    squares = torch.minimum(
        limit.clamp(max=config.limits.max_speed).square(), settings.lateral_acceleration / curvature.clamp(min=1e-6)
    )
    gain = 2 * settings.braking * route.spacing * index.to(heading.dtype)
    return ((squares + gain).flip(1).cummin(1).values.flip(1) - gain).sqrt()[:, route.ego_index :]


def _free_speed(scene: Scene, settings: ReferenceConfig) -> Tensor:
    state, ego = scene.state, scene.state[:, :1]
    flowing = scene.valid & (scene.kind == Kind.VEHICLE) & (state[..., 2] > _FLOW_SPEED)
    flowing &= (state[..., 3] - ego[..., 3]).cos() > _FLOW_ALIGNMENT
    flowing &= (state[..., :2] - ego[..., :2]).square().sum(-1) < _FLOW_RADIUS**2
    return torch.maximum(masked_mean(state[..., 2], flowing, 1), ego[:, 0, 2]).clamp(min=settings.default_speed)


def _stop(scene: Scene, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    """Distance to where the ego is to wait, and the braking that it takes. It drives on if it cannot stop."""
    settings, line = config.reference, scene.route.stop_distance
    energy = scene.state[:, :1, 2].square() / 2
    possible = energy <= line * line.new_tensor([config.limits.max_braking, settings.yellow_braking])
    distance = line.where(possible, torch.inf).amin(1, keepdim=True).clamp(max=1e6)
    distance = torch.maximum(
        distance - scene.size[:, :1, 0] / 2 - settings.stop_margin, energy / config.limits.max_braking
    )
    return distance, (energy / distance.clamp(min=1e-6)).clamp(min=settings.braking)
