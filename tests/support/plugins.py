"""What a user might bring."""

import torch
from torch import nn

from ijp_torch import Prediction
from ijp_torch.world.dynamics import roll_out


class SteadyAcceleration(nn.Module):
    def __init__(self, start: float = 0.0):
        super().__init__()
        self.acceleration = nn.Parameter(torch.tensor(start))

    def forward(self, scene):
        inputs = torch.stack([self.acceleration, 0 * self.acceleration]).expand(*scene.valid.shape, scene.horizon, 2)
        return Prediction(roll_out(scene.state, inputs, scene.dt)[:, None], inputs.new_zeros(len(inputs), 1))


class Coast:
    def __call__(self, scene, prediction):
        return roll_out(scene.state[:, 0], scene.state.new_zeros(len(scene.state), scene.horizon, 2), scene.dt)
