"""A predictor together with its planner."""

from typing import NamedTuple

from torch import nn

from ijp_torch.datasets.windows import SceneConfig
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.kinematic import KinematicPredictor


class Pair(NamedTuple):
    """A predictor and a planner, and the scenes that they were made for."""

    predictor: nn.Module
    planner: JointPlanner
    scene_config: SceneConfig


def untrained_pair() -> Pair:
    """The kinematic predictor with the hand-tuned planner."""
    return Pair(KinematicPredictor(), JointPlanner(), SceneConfig())
