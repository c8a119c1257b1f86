"""How much a window's future matters to its ego, and drawing windows by that."""

from collections.abc import Sequence

import numpy as np
import torch

from ijp_torch.datasets.samples import Sample
from ijp_torch.world.dynamics import keep_velocity
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Future, Scene

_WIDTH, _REACH, _REACH_TIME = 2.5, 3.0, 1.0
"""An agent's bearing on the ego fades over the first beside it [m], and ahead over the second and a time at speed."""
_LEAST_STAKE = 0.02
"""So that a quiet window is still drawn now and then [m]."""


def stake(scene: Scene, future: Future) -> float:
    """How far those in the ego's way depart from constant velocity, weighted by their nearness to it [m]."""
    steady = keep_velocity(scene.state, scene.horizon, scene.dt)[0]
    future = future.over(scene.horizon)
    recorded, valid = future.states[0], future.valid[0]
    ego, lengths = recorded[:1].where(valid[:1, :, None], steady[:1]), (scene.size[0, 1:, :1] + scene.size[0, 0, 0]) / 2
    both = torch.stack([recorded[1:], steady[1:]])
    along, across = to_frame(both[..., 0] - ego[..., 0], both[..., 1] - ego[..., 1], ego[..., 3])
    distance = (along - lengths).clamp(min=0) / (_REACH + _REACH_TIME * ego[..., 2].abs()) + (across / _WIDTH).square()
    nearness = ((-distance).exp() * (along > -lengths)).amax(0)
    departure = (recorded[1:, :, :2] - steady[1:, :, :2]).norm(dim=-1)
    return float((nearness * departure * valid[1:]).nan_to_num().sum()) / scene.horizon


def draw_by_stake(candidates: Sequence[Sample], random: np.random.Generator) -> Sample:
    """One of some windows, with a probability in proportion to its stake."""
    if len(candidates) == 1:
        return candidates[0]
    stakes = np.array([_LEAST_STAKE + stake(*candidate) for candidate in candidates])
    return candidates[random.choice(len(candidates), p=stakes / stakes.sum())]
