"""The predictor's forecast of the ego, as a second reference."""

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import Vec2, decision, kernel
from ijp_torch.kernels.maths import clamp
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.parked import Parked
from ijp_torch.planning.given import Learned, Map
from ijp_torch.planning.reference.lanes import Lanes, blocks
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes

_WORTH_LEAVING = 20.0
"""The forecast is off once the ego's lane costs this much more than the best."""
_GIVING_WAY = 30.0
"""It is off within this distance of a give-way line, and fades from twice as far [m]."""
_CREEPING, _UNDER_WAY = 1.0, 3.0
_QUEUE_GAP, _RED_LIGHT = 12.0, 40.0
"""A slow ego has a reason to wait if a vehicle is within the first in front of it, or a red light the second [m]."""


class Forecast(Table):
    """The forecast itself is the ego's entry in `Places`."""

    weight: Array[Vec2] = smooth("scene")
    """Along the path and across it."""


@kernel("scene")
def weigh_forecast(b: int) -> None:
    """A forecast does not know the route, and continues what the ego is doing.

    So it must never be what keeps the ego in a lane that it should leave, before a line at which it gives way, or
    from setting off.
    """
    if sizes.has_forecast:
        stays = clamp(1.0 - Lanes.cost[b, PRESENT] / _WORTH_LEAVING, 0.0, 1.0)
        Forecast.weight[b] = Learned.forecast[b] * (config.ranges.forecast_weight * stays * _moves_with_traffic(b))


@decision
def _moves_with_traffic(b: int) -> float:
    """From 1 where that is all that the ego does, to 0 where it has something to decide."""
    ego, waits = Places.boxes[b, 0, 0], Map.stop_distance[b, 0] < _RED_LIGHT
    for agent in range(sizes.agent):
        if blocks(b, agent, Lanes.lanes[b, PRESENT].offset):
            return 0.0
        place, leads = Places.boxes[b, agent, 0], Queues.follows[b, agent, 0] and not Parked.evidently[b, agent]
        if leads and place.station - place.along - ego.along < _QUEUE_GAP:
            waits = True
    has_the_way = clamp(Map.give_way[b, 0] / _GIVING_WAY - 1.0, 0.0, 1.0)
    return has_the_way * (1.0 if waits else clamp((ego.speed - _CREEPING) / (_UNDER_WAY - _CREEPING), 0.0, 1.0))
