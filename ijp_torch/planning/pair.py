"""A predictor together with its planner."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor, nn

from ijp_torch.planning.plan import Plan
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig

Planner = Callable[[Scene, Prediction, Tensor | None], Plan]
"""(scene, prediction, what is left of the previous plan) -> plan."""


class Pair(NamedTuple):
    """A predictor and a planner, and the scenes that they were made for."""

    predictor: nn.Module
    planner: JointPlanner
    scene_config: SceneConfig


def untrained_pair() -> Pair:
    """The kinematic predictor with the hand-tuned planner."""
    return Pair(KinematicPredictor(), JointPlanner(), SceneConfig())
