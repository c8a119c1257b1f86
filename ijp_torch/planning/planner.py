"""The joint planner as a module."""

from collections.abc import Callable
from importlib import import_module

import torch
from torch import Tensor, nn

from ijp_torch.bundle import all_per_member, keep
from ijp_torch.errors import InputError
from ijp_torch.planning.assembly import assemble
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.problem import JointProblem, pose_problems
from ijp_torch.planning.seeds import choose_seeds
from ijp_torch.planning.situation import assess
from ijp_torch.planning.sqp import Optimised
from ijp_torch.planning.weights import LearnedWeights
from ijp_torch.prediction.interface import Prediction, check_prediction
from ijp_torch.world.scene import Scene

_LEAST_LOGIT = -1e3
"""Stands in for the logit of an impossible mode."""


class JointPlanner(nn.Module):
    """Interactive Joint Planning: moves the ego and its neighbours together, once per homotopy class.

    The plan is differentiable in the prediction and in this module's cost weights. Planning is done in
    float64 whatever the scene's dtype, also under autocast; the plan comes back in the scene's dtype.

    Args:
        embedding_size: Features per agent in `Prediction.embedding`. If given, eta_o is learned per agent.
    """

    def __init__(self, config: PlannerConfig = PlannerConfig(), embedding_size: int | None = None) -> None:
        super().__init__()
        self.config, self._optimise = config, _optimiser(config)
        self.weights = LearnedWeights(config.weights, config.learn_weights, embedding_size)

    def reconfigure(self, config: PlannerConfig) -> None:
        """Change the settings, and keep the learned factors on the cost weights."""
        self.config, self._optimise, self.weights.start = config, _optimiser(config), config.weights

    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes. A scene that cannot be planned gets a status and harms no other.

        Args:
            previous: The ego's last plan, in this scene's frame and at its steps: (batch, time, 4). It is
                optimised as one of the classes, and the choice favours classes that stay near it.
        """
        scene.validate()
        check_prediction(prediction, scene)
        if previous is not None and previous.shape != (len(scene.valid), scene.horizon, 4):
            raise InputError(
                f"previous has shape {tuple(previous.shape)}; it must be ({len(scene.valid)}, {scene.horizon}, 4)"
            )
        dtype, config = scene.history.dtype, self.config
        with torch.autocast(scene.history.device.type, enabled=False):
            scene, sound = scene.to(torch.float64).sanitised()
            prediction, predicted = _sanitised(prediction.to(torch.float64), scene.valid & sound[:, None])
            previous = None if previous is None else previous.detach().double().nan_to_num(0.0, 0.0, 0.0)
            situation = assess(scene, prediction, self.weights, config, previous)
            seeds = choose_seeds(situation, config)
            result = self._optimise(pose_problems(situation, seeds, config), config)
            return assemble(situation, seeds, result, prediction.states, sound & predicted, config).to(dtype)


def _optimiser(config: PlannerConfig) -> Callable[[JointProblem, PlannerConfig], Optimised]:
    """Imported on demand, since Theseus is optional."""
    return import_module(f"ijp_torch.planning.{config.optimiser}").optimise


def _sanitised(prediction: Prediction, agents: Tensor) -> tuple[Prediction, Tensor]:
    """A copy with zeros for padding and for every scene that holds a NaN, and which scenes were sound."""
    states, logits = keep(agents[:, None], prediction.states), prediction.logits.clamp(min=_LEAST_LOGIT)
    embedding = None if prediction.embedding is None else keep(agents, prediction.embedding)
    parts = [part for part in (states, logits, embedding) if part is not None]
    sound = torch.stack([all_per_member(part.isfinite()) for part in parts]).all(0)
    return Prediction(states, logits, embedding).map(lambda tensor: keep(sound, tensor)), sound
