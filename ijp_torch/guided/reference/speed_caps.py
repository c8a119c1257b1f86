"""How fast the road lets the ego go, and where its lights make it stop."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.config import PlannerConfig, ReferenceConfig
from ijp_torch.world.scene import RoutePath, Scene
from ijp_torch.world.tracks import Kind

FAR = 1e4
"""Stands in for the distance to something that does not exist, so that arithmetic on it stays finite [m]."""
_FLOW_RADIUS, _FLOW_ALIGNMENT = 60.0, 0.8
"""Vehicles count as the ego's traffic within this distance and this cosine of heading."""
_CURVATURE_SPAN = 2
"""Waypoints to each side over which curvature is measured; maps have kinks."""


def speed_caps(
    scene: Scene, heading: Float[Tensor, "batch waypoint"], factor: Tensor | float, config: PlannerConfig
) -> Float[Tensor, "batch ahead"]:
    """At each waypoint from the ego on, the highest speed from which all later limits and curves can be met.

    The ego wants `factor` times the limit, but no more than a posted one.
    """
    route, settings = scene.route, config.reference
    limit = route.speed_limit.where(route.speed_limit.isfinite(), traffic_speed(scene, scene.valid, settings)[:, None])
    limit = (limit * factor).where(limit * factor <= route.speed_limit, limit).clamp(max=config.limits.max_speed)
    limit = torch.minimum(limit, curve_speeds(route, heading, settings))
    return approach_speeds(limit, route.spacing, settings.braking)[:, route.ego_index :]


def curve_speeds(
    route: RoutePath, heading: Float[Tensor, "batch waypoint"], settings: ReferenceConfig
) -> Float[Tensor, "batch waypoint"]:
    """The speed at which each waypoint's curve takes the reference's lateral acceleration."""
    index = torch.arange(heading.shape[1], device=heading.device)
    later, earlier = ((index + span).clamp(0, len(index) - 1) for span in (_CURVATURE_SPAN, -_CURVATURE_SPAN))
    curvature = (heading[:, later] - heading[:, earlier]).abs() / (2 * _CURVATURE_SPAN * route.spacing)
    return (settings.lateral_acceleration / curvature.clamp(min=1e-6)).sqrt()


def approach_speeds(
    limit: Float[Tensor, "batch waypoint"], spacing: float, braking: float
) -> Float[Tensor, "batch waypoint"]:
    """The highest speeds from which some braking meets all later limits."""
    gain = 2 * braking * spacing * torch.arange(limit.shape[1], dtype=limit.dtype, device=limit.device)
    return ((limit.square() + gain).flip(1).cummin(1).values.flip(1) - gain).clamp(min=1e-12).sqrt()


def traffic_speed(
    scene: Scene, counts: Bool[Tensor, "batch agent"], settings: ReferenceConfig
) -> Float[Tensor, " batch"]:
    """The speed of the fastest vehicle that counts and drives the ego's way nearby, or the default speed if more."""
    state, ego = scene.state, scene.state[:, :1]
    flowing = counts & (scene.kind == int(Kind.VEHICLE)) & ((state[..., 3] - ego[..., 3]).cos() > _FLOW_ALIGNMENT)
    flowing &= (state[..., :2] - ego[..., :2]).square().sum(-1) < _FLOW_RADIUS**2
    return (state[..., 2] * flowing).amax(1).clamp(min=settings.default_speed)


def light_stop(scene: Scene, config: PlannerConfig) -> Float[Tensor, "batch 1"]:
    """How far the ego's centre may go before it waits for a light. It drives on if it cannot stop."""
    settings, line = config.reference, scene.route.stop_distance
    energy = scene.state[:, :1, 2].square() / 2
    possible = energy <= line * constant([config.limits.max_braking, settings.yellow_braking], line)
    distance = line.where(possible, FAR).amin(1, keepdim=True).clamp(max=FAR)
    return distance - scene.size[:, :1, 0] / 2 - settings.stop_margin
