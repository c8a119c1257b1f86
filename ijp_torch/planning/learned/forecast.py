"""How closely the plan follows the predictor's own forecast of the ego."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.planning.learned.heads import apply_head, new_head

DECISIONS = 3
"""The predictor does not know the route. So the weight is told how near the ego is to each decision that the route
forces: leaving a lane that ends, giving way, and stopping at a line."""
_START, _START_AT_A_DECISION = -2.0, -3.0
"""Before any training: the logit of the weight's share of its range, and what each decision adds."""


class ForecastWeight(nn.Module):
    """Two shares between 0 and 1, along the path and across it. With `embedding_size` they depend on the scene."""

    def __init__(self, embedding_size: int | None) -> None:
        super().__init__()
        self.logit = nn.Parameter(torch.full((2,), _START))
        self.by_decision = nn.Parameter(torch.full((DECISIONS, 2), _START_AT_A_DECISION))
        self.head = None if embedding_size is None else new_head(embedding_size + DECISIONS, 2)

    def forward(
        self, decisions: Float[Tensor, "batch decision"], embedding: Float[Tensor, "batch agent feature"] | None
    ) -> Float[Tensor, "batch 2"]:
        """`decisions` lie between 0 for far away and 1 for here."""
        logit = self.logit.to(decisions) + decisions @ self.by_decision.to(decisions)
        if self.head is not None and embedding is not None:
            logit = logit + apply_head(self.head, torch.cat([embedding[:, 0], decisions], -1))
        return logit.sigmoid()
