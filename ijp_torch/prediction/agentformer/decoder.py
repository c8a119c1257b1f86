"""Decoding all agents at once, a few steps at a time, through the dynamics."""

from typing import cast

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.prediction.agentformer import features, surroundings
from ijp_torch.prediction.agentformer.adapter import EgoAdapter
from ijp_torch.prediction.agentformer.attention import Keys, attention_bias
from ijp_torch.prediction.agentformer.blocks import DecoderLayer, mlp, time_code
from ijp_torch.prediction.agentformer.encoder import Context
from ijp_torch.prediction.lane_following import lane_segments
from ijp_torch.world.dynamics import drive, recent_inputs
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_RECALL_STRIDE = 4
"""The decoder attends to every so many past tokens. The encoder has mixed them, and attention is most of the time."""
_ACCELERATION_RANGE, _YAW_RATE_RANGE = 6.0, 1.0
_ACCELERATION_GAIN, _YAW_RATE_GAIN = 0.3, 0.1
"""Slopes of the output squashing at zero, chosen so that usual inputs need network outputs near one."""
_SLOW = 3.0
"""Below this speed a given sideways acceleration turns an agent no faster [m/s]."""


class FutureDecoder(nn.Module):
    """Each token holds where an agent has got to, and yields its inputs for the next `stride` steps.

    If it `follows_lanes`, a token also holds what is in front of the agent there, and the yaw rate that it yields is
    added to the one that follows the lanes.
    """

    def __init__(
        self, width: int, heads: int, layers: int, latent: int, stride: int, follows_lanes: bool, ego_adapter: bool
    ) -> None:
        super().__init__()
        self.stride, self.follows_lanes = stride, follows_lanes
        reads = features.MOTION + surroundings.FEATURES * follows_lanes
        self.embed_motion, self.embed_latent = mlp(reads, width, width), nn.Linear(latent, width)
        self.layers = nn.ModuleList(DecoderLayer(width, heads) for _ in range(layers))
        self.without_attention = None if layers else mlp(width, 2 * width, width)
        self.norm, self.to_inputs = (
            nn.LayerNorm(width),
            nn.Linear(width, 2 * stride + surroundings.CONTROLS * follows_lanes),
        )
        # An untrained network then predicts nearly constant velocity, which the planner can work with.
        nn.init.normal_(self.to_inputs.weight, std=0.005)
        nn.init.zeros_(self.to_inputs.bias)
        self.adapter = EgoAdapter(width) if ego_adapter else None

    def forward(
        self,
        scene: Scene,
        context: Context,
        summary: Float[Tensor, "batch agent width"],
        latents: Float[Tensor, "batch sample agent latent"],
        ego_plan: Float[Tensor, "batch time 4"] | None = None,
        sideways: Float[Tensor, "batch sample agent"] | None = None,
    ) -> tuple[Float[Tensor, "batch sample agent time 4"], Float[Tensor, "batch sample agent width"]]:
        """One joint future per sample, and each agent's last token. A given plan replaces the ego's future.

        Args:
            sideways: An acceleration to the left, which is added to the steering.
        """
        samples = latents.shape[1]
        base, present = summary[:, None] + self.embed_latent(latents), scene.state[:, None]
        recalled = slice((context.tokens.shape[2] - 1) % _RECALL_STRIDE, None, _RECALL_STRIDE)
        past = [cast(DecoderLayer, layer).past_attention.keys(context.tokens[:, :, recalled]) for layer in self.layers]
        past_bias = attention_bias(context.relation, context.valid[:, :, recalled])
        own_bias = attention_bias(context.relation, scene.valid[..., None]).repeat_interleave(samples, 0)
        earlier: list[Keys | None] = [None] * len(self.layers)
        state, pieces = present, []
        if self.follows_lanes:
            lanes, steers = lane_segments(scene.lanes), (scene.kind != int(Kind.PEDESTRIAN))[:, None]
            last_yaw_rate = recent_inputs(scene.history, scene.history_valid, scene.dt)[:, None, :, 1]
        for step in range(0, scene.horizon, self.stride):
            read = features.motion(state, present, step * scene.dt)
            if self.follows_lanes:
                ahead = surroundings.LanesAhead.of(state, lanes)
                read = torch.cat([read, ahead.features(), surroundings.leader_features(scene, state)], -1)
            tokens = base + self.embed_motion(read)
            tokens = tokens + time_code(step, 1, 1, tokens)
            for index, layer in enumerate(self.layers):
                tokens, earlier[index] = layer(tokens, earlier[index], own_bias, past[index], past_bias)
            if self.without_attention is not None:
                tokens = tokens + self.without_attention(tokens)
            tokens = self.norm(tokens)
            outputs = self.to_inputs(tokens).to(state.dtype)
            raw = outputs[..., : 2 * self.stride].unflatten(-1, (2, self.stride))[..., : scene.horizon - step]
            acceleration = _ACCELERATION_RANGE * (_ACCELERATION_GAIN * raw[..., 0, :]).tanh()
            if self.adapter is not None:
                acceleration = acceleration + self.adapter(state, tokens, step * scene.dt)[..., None]
            yaw_rate = _YAW_RATE_RANGE * (_YAW_RATE_GAIN * raw[..., 1, :]).tanh()
            if sideways is not None:
                yaw_rate = yaw_rate + sideways[..., None] / state[..., 2:3].detach().clamp(min=_SLOW)
            if self.follows_lanes:
                speed = state[..., 2:3] + scene.dt * (acceleration.cumsum(-1) - acceleration)
                last = last_yaw_rate / state[..., 2].detach().clamp(min=1.0)
                curvature = steers * ahead.curvature(outputs[..., 2 * self.stride :], last)
                yaw_rate = yaw_rate + curvature[..., None] * speed.clamp(min=0)
                last_yaw_rate = yaw_rate[..., -1].detach()
            piece = drive(state, acceleration, yaw_rate, scene.dt, scene.kind[:, None])
            if ego_plan is not None:
                given = ego_plan[:, None, None, step : step + self.stride].expand(-1, samples, -1, -1, -1)
                piece = torch.cat([given, piece[:, :, 1:]], 2)
            pieces.append(piece)
            state = piece[..., -1, :]
        return torch.cat(pieces, -2), tokens
