"""The joint problem with the ego's trajectory given, so that only the others are left to solve for."""

from dataclasses import replace

import torch
from torch import Tensor

from ijp_torch.planning.agents.joint_scene import Situation
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.seeds import Seeds


def response_config(config: PlannerConfig) -> PlannerConfig:
    """The settings without what only shapes the ego's plan."""
    return replace(
        config,
        choice="cheapest",
        safety=replace(config.safety, headway=False, homotopy=False),
        reference=replace(config.reference, lane_guides=False),
    )


def response_seed(situation: Situation) -> Seeds:
    """One start, from the likeliest prediction. The ego's inputs mean nothing, since its states are given."""
    likeliest: Tensor = situation.log_probabilities.argmax(1, keepdim=True)
    return Seeds(
        inputs=torch.zeros_like(situation.reference.states[:, None, :, :2]),
        lane=torch.zeros_like(likeliest),
        prediction_mode=likeliest,
        modes=torch.zeros_like(situation.cast.index[:, None, 1:]),
        valid=torch.ones_like(likeliest, dtype=torch.bool),
    )
