"""Planar geometry on tensors."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor


def wrap_angle(angle: Float[Tensor, "*batch"]) -> Float[Tensor, "*batch"]:
    """The same direction in [-pi, pi)."""
    return angle - 2 * math.pi * torch.floor(angle.detach() / (2 * math.pi) + 0.5)


def unwrap(angle: Float[Tensor, "..."], start: Float[Tensor, "..."], dim: int) -> Float[Tensor, "..."]:
    """Add whole turns so that a sequence along `dim` continues from `start` without jumps."""
    start = start.unsqueeze(dim)
    return start + wrap_angle(angle.diff(dim=dim, prepend=start)).cumsum(dim)


def with_continuous_heading(
    states: Float[Tensor, "*batch time 4"], start: Float[Tensor, "*batch 4"]
) -> Float[Tensor, "*batch time 4"]:
    """Trajectories of (x, y, speed, heading) whose headings continue from that of `start` without jumps."""
    return torch.cat([states[..., :3], unwrap(states[..., 3], start[..., 3], -1)[..., None]], -1)


def to_frame(x: Tensor, y: Tensor, heading: Tensor) -> tuple[Tensor, Tensor]:
    """The components of a vector along a heading and to its left."""
    cos, sin = heading.cos(), heading.sin()
    return cos * x + sin * y, cos * y - sin * x


def soft_norm(x: Tensor, y: Tensor | float = 0.0, floor: float = 1e-3) -> Tensor:
    """The length of (x, y, floor). Unlike the length of (x, y), it has a gradient at zero."""
    return (x * x + (y * y + floor * floor)).sqrt()


def nearest_waypoint(
    points: Float[Tensor, "*#batch point 2"], waypoints: Float[Tensor, "*#batch waypoint 2"]
) -> Int[Tensor, "*#batch point"]:
    """Index of the waypoint that is closest to each point."""
    origin = waypoints.detach()[..., :1, :]
    points, waypoints = points.detach() - origin, waypoints.detach() - origin
    # Nearness is p . w - |w|^2 / 2, as one product.
    waypoints = torch.cat([waypoints, -0.5 * waypoints.square().sum(-1, keepdim=True)], -1)
    return (torch.nn.functional.pad(points, (0, 1), value=1.0) @ waypoints.mT).max(-1).indices


def box_gap(
    first: Float[Tensor, "*#batch 4"],
    first_size: Float[Tensor, "*#batch 2"],
    second: Float[Tensor, "*#batch 4"],
    second_size: Float[Tensor, "*#batch 2"],
) -> Float[Tensor, "*#batch"]:
    """The widest gap between two boxes along any of their axes [m]; negative exactly where they overlap.

    States are (x, y, speed, heading) and sizes (length, width).
    """
    dx, dy = second[..., 0] - first[..., 0], second[..., 1] - first[..., 1]
    cos_a, sin_a, cos_b, sin_b = (first[..., 3].cos(), first[..., 3].sin(), second[..., 3].cos(), second[..., 3].sin())
    cos, sin = (cos_a * cos_b + sin_a * sin_b).abs(), (cos_a * sin_b - sin_a * cos_b).abs()
    (long_a, wide_a), (long_b, wide_b) = (first_size / 2).unbind(-1), (second_size / 2).unbind(-1)
    along_a = (cos_a * dx + sin_a * dy).abs() - (long_a + long_b * cos + wide_b * sin)
    across_a = (cos_a * dy - sin_a * dx).abs() - (wide_a + long_b * sin + wide_b * cos)
    along_b = (cos_b * dx + sin_b * dy).abs() - (long_b + long_a * cos + wide_a * sin)
    across_b = (cos_b * dy - sin_b * dx).abs() - (wide_b + long_a * sin + wide_a * cos)
    return torch.maximum(torch.maximum(along_a, across_a), torch.maximum(along_b, across_b))


def interpolate(table: Float[Tensor, "batch entry column"], position: Float[Tensor, "batch *query"]) -> Tensor:
    """Rows of a table at fractional indices, linear between rows and beyond both ends."""
    flat = position.flatten(1)[..., None]
    index = flat.detach().floor().clamp(0, table.shape[1] - 2).long()
    gather = index.expand(-1, -1, table.shape[-1])
    rows = torch.lerp(table.gather(1, gather), table.gather(1, gather + 1), flat - index)
    return rows.view(*position.shape, table.shape[-1])
