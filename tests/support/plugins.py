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


class Gentle(nn.Module):
    def __init__(self, most: float = 1.0):
        super().__init__()
        self.most = most

    def forward(self, scene, states, inputs):
        return self.most - inputs[..., 0]


class Stacked(SteadyAcceleration):
    """Its arguments are ones that a config spells otherwise than Python, and it keeps none under its name."""

    def __init__(self, inner: nn.Module, sizes: tuple[int, int] = (1, 1)):
        super().__init__()
        self.part, self.is_tuple = inner, isinstance(sizes, tuple)
