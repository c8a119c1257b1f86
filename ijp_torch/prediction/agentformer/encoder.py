"""Encoding the past of all agents, their relations, and the lanes around them."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.prediction.agentformer import features
from ijp_torch.prediction.agentformer.attention import attention_bias
from ijp_torch.prediction.agentformer.blocks import EncoderLayer, mlp, time_code
from ijp_torch.world.dynamics import recent_inputs
from ijp_torch.world.lane_graph import PIECE_POINTS
from ijp_torch.world.scene import Scene

_LANES_PER_AGENT = 8


class Context(NamedTuple):
    """An encoded scene."""

    tokens: Float[Tensor, "batch agent token width"]
    valid: Bool[Tensor, "batch agent token"]
    relation: Float[Tensor, "batch head agent agent"]
    """The attention bias between agents."""

    @property
    def summary(self) -> Float[Tensor, "batch agent width"]:
        """Each agent's present token."""
        return self.tokens[:, :, -1]


def pool(values: Float[Tensor, "*batch item width"], valid: Bool[Tensor, "*#batch item"]) -> Tensor:
    """Maximum over the valid items, and at least zero, so that an empty set is well defined."""
    return nn.functional.pad(values * valid[..., None], (0, 0, 0, 1)).max(-2).values


class PastEncoder(nn.Module):
    """One token per agent and `stride` past steps, mixed by agent-aware attention."""

    def __init__(self, width: int, heads: int, layers: int, stride: int) -> None:
        super().__init__()
        narrow = width // 2
        self.heads, self.stride = heads, stride
        self.embed_motion = mlp(stride * features.MOTION, width, width)
        self.embed_identity = nn.Linear(features.IDENTITY, width)
        self.embed_relation = mlp(features.RELATION, narrow, narrow + heads)
        self.embed_lane = mlp(2 * PIECE_POINTS + features.LANE_EXTRAS, width, narrow)
        self.embed_surroundings = nn.Linear(2 * narrow + 2, width)
        self.layers = nn.ModuleList(EncoderLayer(width, heads) for _ in range(layers))
        self.norm = nn.LayerNorm(width)

    def forward(self, scene: Scene) -> Context:
        """Encode a sanitised scene."""
        past = scene.history.shape[2]
        elapsed = scene.dt * torch.arange(1 - past, 1, device=scene.history.device)
        motion = keep(scene.history_valid, features.motion(scene.history, scene.state[:, :, None], elapsed))
        recent = recent_inputs(scene.history, scene.history_valid, scene.dt)

        pairs = self.embed_relation(features.relations(scene, recent[..., 0]))
        relation = pairs[..., : self.heads].movedim(-1, 1)
        neighbours = pool(pairs[..., self.heads :], scene.valid[:, None])
        pieces, pieces_valid = features.nearby_lanes(scene, _LANES_PER_AGENT)
        surroundings = torch.cat([neighbours, pool(self.embed_lane(pieces), pieces_valid), recent], -1)

        per_agent = self.embed_identity(features.identity(scene)) + self.embed_surroundings(surroundings)
        missing, last = -past % self.stride, (past - 1) % self.stride
        motion = nn.functional.pad(motion, (0, 0, missing, 0)).unflatten(2, (-1, self.stride)).flatten(3)
        valid, times = scene.history_valid[:, :, last :: self.stride], (last + 1 - past, motion.shape[2], self.stride)
        tokens = self.embed_motion(motion) + per_agent[:, :, None] + time_code(*times, per_agent)
        bias = attention_bias(relation, valid)
        for layer in self.layers:
            tokens = layer(tokens, bias)
        return Context(self.norm(tokens), valid, relation)


class FutureEncoder(nn.Module):
    """Summarises given futures, each agent's in one vector, for the posterior and for ego conditioning."""

    def __init__(self, width: int, heads: int, stride: int) -> None:
        super().__init__()
        self.stride = stride
        self.embed_motion, self.layer = mlp(features.MOTION, width, width), EncoderLayer(width, heads)

    def forward(
        self,
        scene: Scene,
        context: Context,
        states: Float[Tensor, "batch agent time 4"],
        valid: Bool[Tensor, "batch agent time"],
    ) -> Float[Tensor, "batch agent width"]:
        """The futures are those of the scene's first agents. Tokens are `stride` steps apart and end at the horizon."""
        own = slice(states.shape[1])
        first = (scene.horizon - 1) % self.stride
        states, valid = states[:, :, first :: self.stride], valid[:, :, first :: self.stride]
        elapsed = scene.dt * torch.arange(first + 1, scene.horizon + 1, self.stride, device=states.device)
        tokens = self.embed_motion(
            keep(valid, features.motion(keep(valid, states), scene.state[:, own, None], elapsed))
        )
        tokens = tokens + context.summary[:, own, None] + time_code(first + 1, len(elapsed), self.stride, tokens)
        tokens = self.layer(tokens, attention_bias(context.relation[:, :, own, own], valid))
        return keep(valid, tokens).sum(2) / valid.sum(2, keepdim=True).clamp(min=1)
