"""Agent-aware attention: one softmax, with separate projections for an agent's own tokens and others'."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

_HIDDEN_SCORE = -1e4
"""Finite, so that a padded agent which sees nothing still gives no NaN, also in half precision."""


class Keys(NamedTuple):
    """Projected tokens, each (batch, head, agent, time, channel)."""

    own: Tensor
    other: Tensor
    value: Tensor

    def extended(self, later: "Keys") -> "Keys":
        """These tokens followed in time by more."""
        return Keys(*(torch.cat(parts, 3) for parts in zip(self, later, strict=True)))


def attention_bias(
    relation: Float[Tensor, "batch head agent agent"], valid: Bool[Tensor, "batch agent time"]
) -> Float[Tensor, "batch head agent 1 agent time"]:
    """What is added to the scores: a learned term per pair of agents, and the padding mask."""
    return relation[:, :, :, None, :, None].where(valid[:, None, None, None], _HIDDEN_SCORE)


class AgentAwareAttention(nn.Module):
    """Attention between (agent, time) tokens that knows which tokens share an agent, but no agent order."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.to_queries, self.to_keys = nn.Linear(width, 2 * width), nn.Linear(width, 3 * width)
        self.to_output = nn.Linear(width, width)

    def keys(self, tokens: Float[Tensor, "batch agent time width"]) -> Keys:
        """Project the tokens that are attended to. The result can be kept across decoding steps."""
        return Keys(*self._split(self.to_keys(tokens), 3))

    def forward(self, tokens: Float[Tensor, "batch agent query width"], keys: Keys, bias: Tensor) -> Tensor:
        """Every token attends to all keys."""
        own, other = self._split(self.to_queries(tokens) * keys.own.shape[-1] ** -0.5, 2)
        batch, heads, agents, queries, _ = own.shape
        scores = (other.flatten(2, 3) @ keys.other.flatten(2, 3).mT).view(batch, heads, agents, queries, agents, -1)
        scores, own_bias = scores + bias, bias.diagonal(dim1=2, dim2=4)
        scores.diagonal(dim1=2, dim2=4).copy_((own @ keys.own.mT).movedim(2, -1) + own_bias)
        weights = scores.view(batch, heads, agents * queries, -1).softmax(-1)
        mixed = (weights.to(keys.value.dtype) @ keys.value.flatten(2, 3)).view(batch, heads, agents, queries, -1)
        return self.to_output(mixed.permute(0, 2, 3, 1, 4).flatten(3))

    def _split(self, projected: Tensor, parts: int) -> tuple[Tensor, ...]:
        return projected.unflatten(-1, (parts, self.heads, -1)).permute(3, 0, 4, 1, 2, 5).contiguous().unbind(0)
