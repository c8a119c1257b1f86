"""Transformer layers over (agent, time) tokens."""

import math
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.prediction.agentformer.attention import AgentAwareAttention, Keys


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """Two linear layers."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, outputs))


def keep_what_is_missing(module: nn.Module, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """A hook before loading, for a part that can be added to a network that was trained without it."""
    if not any(name.startswith(prefix) for name in weights):
        weights.update(module.state_dict(prefix=prefix))


def time_code(first: int, count: int, stride: int, like: Tensor) -> Float[Tensor, "time width"]:
    """Sinusoidal codes of `count` step numbers, where 0 is the present, as wide as the tokens `like`."""
    steps = first + stride * torch.arange(count, device=like.device)
    half = like.shape[-1] // 2
    angles = steps[:, None] * torch.exp(-math.log(100.0) / half * torch.arange(half, device=like.device))
    return torch.cat([angles.sin(), angles.cos()], -1).to(like.dtype)


class EncoderLayer(nn.Module):
    """Self-attention over all tokens, then a feed-forward step."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.norm, self.attention = nn.LayerNorm(width), AgentAwareAttention(width, heads)
        self.feed_forward = nn.Sequential(nn.LayerNorm(width), mlp(width, 2 * width, width))

    def forward(self, tokens: Tensor, bias: Tensor) -> Tensor:
        """Tokens are (batch, agent, time, width)."""
        normed = self.norm(tokens)
        tokens = tokens + self.attention(normed, self.attention.keys(normed), bias)
        return tokens + self.feed_forward(tokens)


class DecoderLayer(nn.Module):
    """One new token per agent and sample attends to its sample's earlier tokens, and then to the past."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.own_norm, self.own_attention = nn.LayerNorm(width), AgentAwareAttention(width, heads)
        self.past_norm, self.past_attention = nn.LayerNorm(width), AgentAwareAttention(width, heads)
        self.feed_forward = nn.Sequential(nn.LayerNorm(width), mlp(width, 2 * width, width))

    def forward(
        self, tokens: Tensor, earlier: Keys | None, own_bias: Tensor, past: Keys, past_bias: Tensor
    ) -> tuple[Tensor, Keys]:
        """Tokens are (batch, sample, agent, width). Also returns the keys to pass as `earlier` next time."""
        normed = self.own_norm(tokens).flatten(0, 1)[:, :, None]
        keys = self.own_attention.keys(normed)
        keys = keys if earlier is None else earlier.extended(keys)
        tokens = tokens + self.own_attention(normed, keys, own_bias).view(tokens.shape)
        # All samples share the past, so they take the place of the time axis and need no copies of it.
        tokens = tokens + self.past_attention(self.past_norm(tokens).transpose(1, 2), past, past_bias).transpose(1, 2)
        return tokens + self.feed_forward(tokens), keys
