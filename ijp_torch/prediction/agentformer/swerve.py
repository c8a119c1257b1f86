"""The mode in which those who may do so turn or change lanes towards the ego.

Modes that are left to themselves differ in speed alone: a swerve is rare, goes to either side, and costs metres where
it is wrong. So the manoeuvre is given, to the side that matters to the plan, and a classifier says who might make it.
"""

import math

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from ijp_torch.prediction.agentformer.blocks import keep_what_is_missing, mlp
from ijp_torch.prediction.agentformer.habits import HABITS, habits
from ijp_torch.prediction.distance import scene_mean
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_ACCELERATION = 0.8
"""Sideways. Over 3 s it takes an agent into the next lane [m/s^2]."""
_CHANCE, _SHARPNESS = 0.05, 4.0
"""The mode holds the swerve of whoever has about this chance or more."""
_SWERVED = 0.7
"""An agent has swerved if it gets this far to the side of all other modes [m]."""
_IN_LINE = 1.5
"""Whoever has the ego this near to its own line has no side to swerve to [m]."""
_RARE = -4.0
"""The logit of an untrained classifier."""


class Swerves(nn.Module):
    """A small network on an agent's embedding and habits."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.to_logit = mlp(width + HABITS, width, 1)
        self.register_load_state_dict_pre_hook(keep_what_is_missing)

    def forward(self, scene: Scene, embedding: Float[Tensor, "batch agent feature"]) -> Float[Tensor, "batch agent"]:
        """The logit of each agent's swerving."""
        return self.to_logit(torch.cat([embedding, habits(scene)], -1))[..., 0].to(scene.history.dtype) + _RARE


def sideways_acceleration(scene: Scene, logits: Float[Tensor, "batch agent"]) -> Float[Tensor, "batch agent"]:
    """To the left, in the swerving mode. No error of that mode moves the classifier."""
    share = (_SHARPNESS * (logits.detach() - math.log(_CHANCE / (1 - _CHANCE)))).sigmoid()
    return _ACCELERATION * share * _side_of_ego(scene)


def swerve_loss(
    scene: Scene,
    logits: Float[Tensor, "batch agent"],
    other_modes: Float[Tensor, "batch mode agent time 4"],
    recorded: Float[Tensor, "batch agent time 4"],
    valid: Bool[Tensor, "batch agent time"],
) -> Tensor:
    """The classifier's cross-entropy, over those who have a side to swerve to."""
    side, missed = _side_of_ego(scene), recorded[:, None] - other_modes
    _, across = to_frame(missed[..., 0], missed[..., 1], scene.state[:, None, :, None, 3])
    swerved = ((across * side[:, None, :, None] > _SWERVED) & valid[:, None]).any(-1).all(1)
    surprise = nn.functional.binary_cross_entropy_with_logits(logits, swerved.to(logits.dtype), reduction="none")
    return scene_mean(surprise, valid[..., -1] & (side != 0))


def _side_of_ego(scene: Scene) -> Float[Tensor, "batch agent"]:
    """1 for a vehicle that has the ego on its left, and -1 on its right; else 0."""
    apart = scene.state[:, :1] - scene.state
    _, across = to_frame(apart[..., 0], apart[..., 1], scene.state[..., 3])
    steers = (scene.kind != int(Kind.PEDESTRIAN)) & (scene.kind != int(Kind.STATIC))
    return across.sign() * (steers & (across.abs() > _IN_LINE))
