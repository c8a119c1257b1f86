"""A predictor that needs no training."""

import torch
from torch import nn

from ijp_torch.bundle import keep
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import drive, recent_inputs
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_MODES = (
    # probability, share of the recent inputs kept, added acceleration [m/s^2]
    (0.5, 1.0, 0.0),
    (0.3, 0.0, 0.0),
    (0.1, 1.0, -1.0),
    (0.1, 1.0, 0.7),
)
_FADE_TIME = 1.0
"""Time constant with which recent acceleration and turning die away [s]."""
_MOVING_SPEED = 0.5
"""Slower agents are not expected to set off [m/s]."""


class KinematicPredictor(nn.Module):
    """Four futures: recent motion fades out, velocity stays constant, all slow down, all speed up."""

    def forward(self, scene: Scene) -> Prediction:
        """Extrapolate every agent on its own."""
        scene, _ = scene.sanitised()
        state = scene.state
        probability, share, push = state.new_tensor(_MODES).T
        fade = torch.exp(-torch.arange(scene.horizon, device=state.device, dtype=state.dtype) * scene.dt / _FADE_TIME)
        recent = keep(scene.kind != Kind.PEDESTRIAN, recent_inputs(scene.history, scene.history_valid, scene.dt))
        acceleration, yaw_rate = (share[:, None, None, None] * fade[:, None] * recent[:, None, :, None]).unbind(-1)
        # A pedestrian's changes of pace are a fraction of a car's.
        scale = (state[..., 2] > _MOVING_SPEED) * torch.where(scene.kind == Kind.PEDESTRIAN, 0.3, 1.0)
        acceleration = acceleration + push[:, None, None] * scale[:, None, :, None]
        states = drive(state[:, None], acceleration, yaw_rate, scene.dt, scene.kind[:, None])
        return Prediction(states, probability.log().expand(len(state), -1))
