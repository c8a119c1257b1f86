"""What the predictor tells the planner beside futures: each driver's numbers, and the tail."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.constants import constant
from ijp_torch.prediction.agentformer.blocks import keep_what_is_missing, mlp
from ijp_torch.prediction.agentformer.habits import HABITS, habits
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene

_LEAST = (-0.8, 0.1, 1.5, 0.2, 0.02)
_USUAL = (-0.35, 0.3, 5.0, 0.78, 0.33)
_GREATEST = (1.4, 1.6, 8.0, 2.0, 0.98)
"""In the order of `Prediction.drivers`. The usual one is the planner's by default."""
_TAIL_RANGE = 2.5
"""Of acceleration or braking [m/s^2]."""
_HABIT_GAIN, _EMBEDDING_GAIN = 5.0, 0.1
"""Few drivers are asked. So the few weights on their habits learn quickly, and the many on the embedding slowly."""


class PlanningHeads(nn.Module):
    """Small networks on an agent's embedding and habits. Untrained, they say what the planner assumes without them."""

    def __init__(self, width: int, drivers: bool, tail_seconds: int) -> None:
        super().__init__()
        self.drivers = _silent(mlp(width, width, len(_USUAL))) if drivers else None
        self.from_habits = _silent(nn.Sequential(nn.Linear(HABITS, len(_USUAL)))) if drivers else None
        self.tail = _silent(mlp(width, width, tail_seconds)) if tail_seconds else None

    def forward(
        self, scene: Scene, prediction: Prediction, embedding: Float[Tensor, "batch agent feature"]
    ) -> Prediction:
        """The prediction with those two."""
        like = prediction.states
        if self.drivers is not None and self.from_habits is not None:
            least, usual, greatest = (constant(own, like) for own in (_LEAST, _USUAL, _GREATEST))
            learned = _EMBEDDING_GAIN * self.drivers(embedding) + _HABIT_GAIN * self.from_habits(habits(scene))
            logits = torch.logit((usual - least) / (greatest - least)) + learned.to(like.dtype)
            prediction = prediction.replace(drivers=least + (greatest - least) * logits.sigmoid())
        if self.tail is not None:
            accelerations = self.tail(embedding).to(like.dtype)
            prediction = prediction.replace(tail=_TAIL_RANGE * (accelerations / _TAIL_RANGE).tanh())
        return prediction


def _silent(network: nn.Sequential) -> nn.Sequential:
    for parameter in network[-1].parameters():
        nn.init.zeros_(parameter)
    network.register_load_state_dict_pre_hook(keep_what_is_missing)
    return network
