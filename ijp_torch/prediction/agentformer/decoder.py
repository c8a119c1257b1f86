"""Decoding all agents at once, a few steps at a time, through the dynamics."""

from typing import cast

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.prediction.agentformer import features
from ijp_torch.prediction.agentformer.attention import Keys, attention_bias
from ijp_torch.prediction.agentformer.blocks import DecoderLayer, mlp, time_code
from ijp_torch.prediction.agentformer.encoder import Context
from ijp_torch.world.dynamics import drive
from ijp_torch.world.scene import Scene

_RECALL_STRIDE = 4
"""The decoder attends to every so many past tokens. The encoder has mixed them, and attention is most of the time."""
_ACCELERATION_RANGE, _YAW_RATE_RANGE = 6.0, 1.0
_ACCELERATION_GAIN, _YAW_RATE_GAIN = 0.3, 0.1
"""Slopes of the output squashing at zero, chosen so that usual inputs need network outputs near one."""


class FutureDecoder(nn.Module):
    """Each token holds where an agent has got to, and yields its inputs for the next `stride` steps."""

    def __init__(self, width: int, heads: int, layers: int, latent: int, stride: int) -> None:
        super().__init__()
        self.stride = stride
        self.embed_motion, self.embed_latent = mlp(features.MOTION, width, width), nn.Linear(latent, width)
        self.layers = nn.ModuleList(DecoderLayer(width, heads) for _ in range(layers))
        self.norm, self.to_inputs = nn.LayerNorm(width), nn.Linear(width, 2 * stride)
        # An untrained network then predicts nearly constant velocity, which the planner can work with.
        nn.init.normal_(self.to_inputs.weight, std=0.005)
        nn.init.zeros_(self.to_inputs.bias)

    def forward(
        self,
        scene: Scene,
        context: Context,
        summary: Float[Tensor, "batch agent width"],
        latents: Float[Tensor, "batch sample agent latent"],
        ego_plan: Float[Tensor, "batch time 4"] | None = None,
    ) -> tuple[Float[Tensor, "batch sample agent time 4"], Float[Tensor, "batch sample agent width"]]:
        """One joint future per sample, and each agent's last token. A given plan replaces the ego's future."""
        samples = latents.shape[1]
        base, present = summary[:, None] + self.embed_latent(latents), scene.state[:, None]
        recalled = slice((scene.history.shape[2] - 1) % _RECALL_STRIDE, None, _RECALL_STRIDE)
        past = [cast(DecoderLayer, layer).past_attention.keys(context.tokens[:, :, recalled]) for layer in self.layers]
        past_bias = attention_bias(context.relation, scene.history_valid[:, :, recalled])
        own_bias = attention_bias(context.relation, scene.valid[..., None]).repeat_interleave(samples, 0)
        earlier: list[Keys | None] = [None] * len(self.layers)
        state, pieces = present, []
        for step in range(0, scene.horizon, self.stride):
            tokens = base + self.embed_motion(features.motion(state, present, step * scene.dt))
            tokens = tokens + time_code(step, 1, 1, tokens)
            for index, layer in enumerate(self.layers):
                tokens, earlier[index] = layer(tokens, earlier[index], own_bias, past[index], past_bias)
            tokens = self.norm(tokens)
            raw = self.to_inputs(tokens).to(state.dtype).unflatten(-1, (2, self.stride))[..., : scene.horizon - step]
            acceleration = _ACCELERATION_RANGE * (_ACCELERATION_GAIN * raw[..., 0, :]).tanh()
            yaw_rate = _YAW_RATE_RANGE * (_YAW_RATE_GAIN * raw[..., 1, :]).tanh()
            piece = drive(state, acceleration, yaw_rate, scene.dt, scene.kind[:, None])
            if ego_plan is not None:
                given = ego_plan[:, None, None, step : step + self.stride].expand(-1, samples, -1, -1, -1)
                piece = torch.cat([given, piece[:, :, 1:]], 2)
            pieces.append(piece)
            state = piece[..., -1, :]
        return torch.cat(pieces, -2), tokens
