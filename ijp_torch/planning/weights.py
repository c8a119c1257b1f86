"""Cost weights that can be learned."""

from dataclasses import astuple, fields

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.errors import InputError
from ijp_torch.planning.config import CostWeights

TERMS = 8
"""Weights of one body: four on its state error, two on its inputs, two on their change."""
_LOG_RANGE = 3.0
"""Learning moves a weight by at most this in the logarithm, so the safety penalties always dominate."""


class LearnedWeights(nn.Module):
    """The configured weights, times learned positive factors whose overall scale is fixed.

    With `embedding_size`, eta_o also gets a factor for each agent, from the predictor's embedding.
    """

    def __init__(self, start: CostWeights, learn: bool, embedding_size: int | None) -> None:
        super().__init__()
        self.start = start
        self.log_factors = nn.Parameter(torch.zeros(len(fields(start))), requires_grad=learn)
        self.yield_head = None
        if embedding_size is not None and learn:
            self.yield_head = nn.Parameter(torch.zeros(embedding_size))

    def current(self) -> Float[Tensor, " weight"]:
        """The weights, in the order of `CostWeights`."""
        logs = self.log_factors.double()
        centred = torch.cat([part - part.mean() for part in logs.split([TERMS, TERMS, 2])])
        return logs.new_tensor(astuple(self.start)) * _bounded_factor(centred)

    def as_dict(self) -> dict[str, float]:
        """The weights by name."""
        return dict(zip((item.name for item in fields(CostWeights)), self.current().tolist(), strict=True))

    def forward(
        self, factors: Float[Tensor, "batch agent"], embedding: Float[Tensor, "batch agent feature"] | None
    ) -> Float[Tensor, "batch agent term"]:
        """The weights of every agent of a scene, given the factor of its role. Agent 0 is the ego."""
        ego, agent, (eta_e, eta_o) = self.current().to(factors.device).split([TERMS, TERMS, 2])
        if self.yield_head is not None and embedding is not None:
            if embedding.shape[-1] != len(self.yield_head):
                raise InputError(
                    f"Prediction.embedding has {embedding.shape[-1]} features, "
                    f"but the planner was built with embedding_size={len(self.yield_head)}"
                )
            factors = factors * _bounded_factor(embedding @ self.yield_head.double() / len(self.yield_head) ** 0.5)
        others = eta_o * factors[:, 1:, None] * agent
        return torch.cat([(eta_e * ego).expand(len(others), 1, -1), others], 1)


def _bounded_factor(log: Tensor) -> Tensor:
    return (_LOG_RANGE * (log / _LOG_RANGE).tanh()).exp()
