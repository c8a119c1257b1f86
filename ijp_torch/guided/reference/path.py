"""Positions relative to the route's path and to the edges of its carriageway."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.world.geometry import nearest_waypoint, soft_norm
from ijp_torch.world.scene import RoutePath

OPEN_ROOM = 1e3
"""Stands in for the distance to an edge that does not exist, so that arithmetic on it stays finite [m]."""


class Location(NamedTuple):
    """Where some points lie. Every field starts with the shape of the points."""

    station: Tensor
    """Arc length from the ego's foot point."""
    offset: Tensor
    """Left of the path."""
    tangent: Tensor
    room: Tensor
    """From the point to the left and to the right edge; negative beyond it."""
    widening: Tensor
    """How fast each edge moves away from the path, per metre along it."""


class OffsetSpline(NamedTuple):
    """The offset from the path as a cubic in arc length, which levels off at `end`. All shapes broadcast."""

    start: Tensor
    start_slope: Tensor
    end: Tensor
    length: Tensor

    def offset(self, station: Tensor) -> Tensor:
        """The offset at some arc lengths."""
        share = (station / self.length).clamp(0, 1)
        return self.end + (1 - share).square() * (
            (self.start - self.end) * (1 + 2 * share) + self.start_slope * self.length * share
        )

    def slope(self, station: Tensor) -> Tensor:
        """Its derivative."""
        share = (station / self.length).clamp(0, 1)
        return (1 - share) * ((self.end - self.start) / self.length * 6 * share + self.start_slope * (1 - 3 * share))


@dataclass(frozen=True, eq=False)
class Carriageway(TensorDataclass):
    """The segments between waypoints."""

    segments: Float[Tensor, "batch segment 9"]
    """Middle, tangent, room to both sides at the middle, its slope, and the middle's arc length."""

    @classmethod
    def of(cls, route: RoutePath) -> "Carriageway":
        """Cut a path into segments."""
        ends = torch.cat([route.pose[..., :2], route.room.clamp(max=OPEN_ROOM)], -1)
        middle, change = (ends[:, 1:] + ends[:, :-1]) / 2, ends.diff(dim=1)
        slope = change / soft_norm(change[..., :1], change[..., 1:2], 1e-6)
        number = torch.arange(middle.shape[1], device=middle.device, dtype=middle.dtype)[:, None]
        station = (route.spacing * (number + 0.5 - route.ego_index)).expand_as(middle[..., :1])
        return cls(torch.cat([middle[..., :2], slope[..., :2], middle[..., 2:], slope[..., 2:], station], -1))

    def locate(self, points: Float[Tensor, "batch *points 2"]) -> Location:
        """Project each point onto the nearest segment, which reaches past both ends of the path."""
        index = nearest_waypoint(points.flatten(1, -2), self.segments[..., :2])
        rows = self.segments.gather(1, index[..., None].expand(-1, -1, 9)).view(*points.shape[:-1], 9)
        middle, tangent, room, widening, station = rows.split(2, -1)
        (dx, dy), (cos, sin) = (points - middle).unbind(-1), tangent.unbind(-1)
        along, offset = cos * dx + sin * dy, cos * dy - sin * dx
        room = room + widening * along[..., None] + torch.stack([-offset, offset], -1)
        return Location(station[..., 0] + along, offset, tangent, room, widening)
