"""How fast the ego wants to go along the path, and how fast it may."""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import decision, function, kernel
from ijp_torch.kernels.maths import at_least, at_most, larger, lerp, smaller, square
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, Learned, Map, present
from ijp_torch.planning.reference.lanes import merging_speed
from ijp_torch.planning.reference.path import Road, between_waypoints
from ijp_torch.planning.sizes import config, sizes
from ijp_torch.world.tracks import Kind

_FLOW_RADIUS, _FLOW_ALIGNMENT = 60.0, 0.8
"""Vehicles count as the ego's traffic within this distance and this cosine of heading."""
_CURVATURE_SPAN = 2
"""Waypoints to each side over which curvature is measured; maps have kinks."""
_LEGAL_BRAKING = 2.5
"""The speed limit's row lets the ego approach a lower limit with this braking [m/s^2]."""


@dataclass
class Caps:
    """Both slow down in time for what lies further on."""

    desired: float
    legal: float


class Speeds(Table):
    """At each waypoint."""

    caps: Array[Caps] = smooth("scene waypoint")
    squared: Array[Caps] = smooth("scene waypoint")


@kernel("scene")
def cap_speeds(b: int) -> None:
    """From the path's end backwards: the highest speeds from which gentle braking meets all later ones."""
    traffic, last = _traffic_speed(b), sizes.waypoint - 1
    gentle = 2.0 * config.reference.braking * sizes.spacing
    firm = 2.0 * max(_LEGAL_BRAKING, config.reference.braking) * sizes.spacing
    for back in range(sizes.waypoint):
        w = last - back
        desired, legal = square(_wanted(b, w, traffic)), square(min(Map.speed_limit[b, w], config.limits.max_speed))
        if w < last:
            later = Speeds.squared[b, w + 1]
            desired, legal = at_most(desired, later.desired + gentle), at_most(legal, later.legal + firm)
        Speeds.squared[b, w] = Caps(desired, legal)
        Speeds.caps[b, w] = Caps(wp.sqrt(at_least(desired, 1e-12)), wp.sqrt(at_least(legal, 1e-12)))


@function
def _wanted(b: int, w: int, traffic: float) -> float:
    """The learned factor is never applied to the ego's own speed, or it would feed back on itself."""
    factor, posted = Learned.style[b].speed, min(Map.speed_limit[b, w], config.limits.max_speed)
    wanted = factor * posted
    if Map.speed_limit[b, w] == math.inf:
        wanted = larger(factor * traffic, at_least(present(b, 0).speed, 0.0))
    station = sizes.spacing * float(w - sizes.ego_index)
    return smaller(at_most(wanted, posted), min(_curve_speed(b, w), merging_speed(b, station)))


@decision
def _curve_speed(b: int, w: int) -> float:
    turn = Road.heading[b, min(w + _CURVATURE_SPAN, sizes.waypoint - 1)] - Road.heading[b, max(w - _CURVATURE_SPAN, 0)]
    curvature = abs(turn) / (float(2 * _CURVATURE_SPAN) * sizes.spacing)
    return wp.sqrt(config.reference.lateral_acceleration / max(curvature, 1e-6))


@decision
def _traffic_speed(b: int) -> float:
    """That of the fastest vehicle nearby that drives the ego's way and does not follow it, or the default if more."""
    ego, fastest = present(b, 0), config.reference.default_speed
    for agent in range(sizes.agent):
        own = present(b, agent)
        counts = is_other(b, agent) and Agents.kind[b, agent] == Kind.VEHICLE and not Queues.follows[b, 0, agent]
        near = square(own.x - ego.x) + square(own.y - ego.y) < square(_FLOW_RADIUS)
        if counts and near and wp.cos(own.heading - ego.heading) > _FLOW_ALIGNMENT:
            fastest = max(fastest, own.speed)
    return fastest


@function
def caps_at(b: int, station: float) -> Caps:
    """Beyond the path's end they stay as they are."""
    w, share = between_waypoints(station)
    first, second = Speeds.caps[b, w], Speeds.caps[b, w + 1]
    return Caps(lerp(first.desired, second.desired, share), lerp(first.legal, second.legal, share))
