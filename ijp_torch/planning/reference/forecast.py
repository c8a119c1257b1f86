"""The predictor's forecast of the ego, as a second reference."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.places import Places
from ijp_torch.world.scene import Scene

_WORTH_LEAVING = 20.0
"""The forecast is off once the ego's lane costs this much more than the best."""
_GIVING_WAY = 30.0
"""It is off within this distance of a give-way line, and fades from twice as far [m]."""
_CREEPING, _UNDER_WAY = 1.0, 3.0
_QUEUE_GAP, _RED_LIGHT = 12.0, 40.0
"""A slow ego has a reason to wait if a vehicle is within the first in front of it, or a red light the second [m]."""


@dataclass(frozen=True, eq=False)
class Forecast(TensorDataclass):
    """In the path's frame. The weights are zero over the tail."""

    place: Float[Tensor, "batch time 2"]
    weight: Float[Tensor, "batch time 2"]
    """Both are of the station and of the offset."""

    @classmethod
    def of(cls, places: Places, weight: Float[Tensor, "batch 2"], plan_steps: int) -> "Forecast":
        """From the predicted places of all agents, of which the ego is the first."""
        place = torch.stack([places.station[:, 0, 1:], places.offset[:, 0, 1:]], -1)
        in_plan = torch.arange(place.shape[1], device=place.device) < plan_steps
        return cls(place, weight[:, None] * in_plan[:, None])


@torch.no_grad()
def forecast_applies(
    scene: Scene, lanes: Lanes, now: Places, leads: Bool[Tensor, "batch agent"]
) -> Float[Tensor, "batch 1"]:
    """From 1 where the ego only moves with its traffic, to 0 where it has something to decide.

    A forecast does not know the route, and continues what the ego is doing. So it must never be what keeps the ego
    in a lane that it should leave, before a line at which it gives way, or from setting off.

    Args:
        leads: The vehicles in front of the ego in its lane that are not parked.
    """
    route = scene.route
    stays = (1 - lanes.cost[:, :1] / _WORTH_LEAVING).clamp(min=0) * ~lanes.blockers.any(1, keepdim=True)
    has_the_way = 1.0 if route.rules is None else (route.rules.give_way[:, :1] / _GIVING_WAY - 1).clamp(0, 1)
    moves = ((now.speed[:, :1] - _CREEPING) / (_UNDER_WAY - _CREEPING)).clamp(0, 1)
    queues = (leads & (now.station - now.along - now.along[:, :1] < _QUEUE_GAP)).any(1, keepdim=True)
    waits = queues | (route.stop_distance[:, :1] < _RED_LIGHT)
    return stays * has_the_way * torch.maximum(moves, waits)
