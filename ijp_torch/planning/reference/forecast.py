"""The predictor's forecast of the ego, as a second reference."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.places import Places
from ijp_torch.world.scene import Scene

_DECISION_DISTANCE = 40.0
"""The nearness of a line fades over this distance [m]."""
_LANE_END_SHARE = 0.1
"""The ego has to leave its lane once staying costs this share of `Driving.lane_end_cost`."""
_CREEPING, _UNDER_WAY = 1.0, 3.0
_QUEUE_GAP = 12.0
"""The ego is in a queue if a vehicle that is not parked is within this distance in front of it [m]."""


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
def under_way(now: Places, leads: Bool[Tensor, "batch agent"]) -> Float[Tensor, "batch 1"]:
    """1 for an ego that moves or queues, and 0 for one that stands with nobody in front.

    Standing cars are forecast to stay, and that must never be what keeps the ego from setting off.
    """
    gap = now.station - now.along - now.along[:, :1]
    queues = (leads & (gap < _QUEUE_GAP)).any(1, keepdim=True)
    return torch.maximum(((now.speed[:, :1] - _CREEPING) / (_UNDER_WAY - _CREEPING)).clamp(0, 1), queues)


@torch.no_grad()
def decisions_ahead(
    scene: Scene, lanes: Lanes, stop: Float[Tensor, " batch"], config: PlannerConfig
) -> Float[Tensor, "batch 3"]:
    """How near the ego is to leaving a lane that ends or is blocked, to giving way, and to a stop line: 0 to 1."""
    rules = scene.route.rules
    give_way = torch.full_like(stop, torch.inf) if rules is None else rules.give_way[:, 0]
    ends = lanes.cost[:, 0] / max(_LANE_END_SHARE * config.driving.lane_end_cost, 1.0)
    leaving = torch.maximum(ends.clamp(max=1), lanes.blockers.any(1))
    lines = (-torch.stack([give_way, stop], -1).clamp(min=0) / _DECISION_DISTANCE).exp()
    return torch.cat([leaving[:, None], lines], -1)
