"""How closely the plan follows the predictor's own forecast of the ego."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.planning.learned.heads import apply_head, new_head

_START = -2.0
"""Before any training, the logit of each share."""


class ForecastWeight(nn.Module):
    """Two shares between 0 and 1, along the path and across it. With `embedding_size` they depend on the scene."""

    def __init__(self, embedding_size: int | None) -> None:
        super().__init__()
        self.logit = nn.Parameter(torch.full((2,), _START))
        self.head = None if embedding_size is None else new_head(embedding_size, 2)

    def forward(
        self, embedding: Float[Tensor, "batch agent feature"] | None, like: Tensor
    ) -> Float[Tensor, "#batch 2"]:
        """With the dtype and device of `like`."""
        logit = self.logit.to(like)[None]
        if self.head is not None and embedding is not None:
            logit = logit + apply_head(self.head, embedding[:, 0])
        return logit.sigmoid()
