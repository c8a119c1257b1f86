"""The IDM baseline."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ijp_torch.baselines.single import single_plan
from ijp_torch.guided.reference.idm import build_guides
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import Style
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene


class IdmPlanner(nn.Module):
    """Drives the guide into the route's lane: behind predicted leaders and pedestrians, and for curves and lights."""

    def __init__(self, config: PlannerConfig) -> None:
        super().__init__()
        # Nothing else would brake in an emergency.
        reference = replace(config.reference, lane_guides=True, hardest_braking=config.limits.max_braking)
        self.config = replace(config, formulation="guided", reference=reference)

    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes."""
        exact, _ = scene.to(torch.float64).sanitised()
        reference = build_guides(exact, prediction.to(torch.float64), Carriageway.of(exact.route), self.config, Style())
        return single_plan(scene, prediction, pick(reference.guides, reference.splines.end[..., 0].abs().argmin(1)))
