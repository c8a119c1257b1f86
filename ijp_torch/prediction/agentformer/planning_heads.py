"""What the predictor tells the planner beside futures: each driver's numbers, and the tail."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.constants import constant
from ijp_torch.prediction.agentformer.blocks import keep_what_is_missing, mlp
from ijp_torch.prediction.interface import Prediction

_LEAST = (-0.8, 0.1, 1.5, 0.2, 0.02)
_USUAL = (-0.35, 0.3, 5.0, 0.78, 0.33)
_GREATEST = (1.4, 1.6, 8.0, 2.0, 0.98)
"""In the order of `Prediction.drivers`. The usual one is the planner's by default."""
_HARDEST_TAIL = 2.5
"""Acceleration or braking [m/s^2]."""


class PlanningHeads(nn.Module):
    """Small networks on an agent's embedding. Untrained, they say what the planner assumes without them."""

    def __init__(self, width: int, drivers: bool, tail_seconds: int) -> None:
        super().__init__()
        self.drivers = _silent(width, len(_USUAL)) if drivers else None
        self.tail = _silent(width, tail_seconds) if tail_seconds else None

    def forward(self, prediction: Prediction, embedding: Float[Tensor, "batch agent feature"]) -> Prediction:
        """The prediction with those two."""
        like = prediction.states
        if self.drivers is not None:
            least, usual, greatest = (constant(own, like) for own in (_LEAST, _USUAL, _GREATEST))
            logits = torch.logit((usual - least) / (greatest - least)) + self.drivers(embedding).to(like.dtype)
            prediction = prediction.replace(drivers=least + (greatest - least) * logits.sigmoid())
        if self.tail is not None:
            accelerations = self.tail(embedding).to(like.dtype)
            prediction = prediction.replace(tail=_HARDEST_TAIL * (accelerations / _HARDEST_TAIL).tanh())
        return prediction


def _silent(width: int, outputs: int) -> nn.Sequential:
    network = mlp(width, width, outputs)
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    network.register_load_state_dict_pre_hook(keep_what_is_missing)
    return network
