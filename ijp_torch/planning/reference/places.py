"""Where the other agents are, relative to the route's path."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.agents.paths import extents
from ijp_torch.planning.reference.path import Carriageway


@dataclass(frozen=True, eq=False)
class Places(TensorDataclass):
    """Predicted boxes in the path's frame, the present first."""

    station: Float[Tensor, "batch agent *instants"]
    offset: Float[Tensor, "batch agent *instants"]
    turn: Float[Tensor, "batch agent *instants"]
    """The heading less the path's; not wrapped."""
    along: Float[Tensor, "batch agent *instants"]
    across: Float[Tensor, "batch agent *instants"]
    """How far the box reaches from its centre."""
    speed: Float[Tensor, "batch agent *instants"]
    """Along the path."""

    @classmethod
    def of(
        cls, road: Carriageway, states: Float[Tensor, "batch agent instant 4"], size: Float[Tensor, "batch agent 2"]
    ) -> "Places":
        """Project the agents onto the path."""
        where = road.locate(states[..., :2])
        tangent_x, tangent_y = where.tangent.unbind(-1)
        turn = states[..., 3] - torch.atan2(tangent_y, tangent_x.where((tangent_x != 0) | (tangent_y != 0), 1.0))
        cos = turn.cos()
        return cls(where.station, where.offset, turn, *extents(cos, turn.sin(), size[:, :, None]), states[..., 2] * cos)

    def at(self, instant: int) -> "Places":
        """The same without the last dimension."""
        return self.map(lambda tensor: tensor[..., instant])
