"""The sampling baseline: the paper's TPP, without its multi-stage policy."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ijp_torch.planning.baselines.single import single_plan
from ijp_torch.planning.choice import expected_conflict
from ijp_torch.planning.homotopy import break_ties
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.planning.sampler import sample_ego
from ijp_torch.planning.seeds import sample_costs
from ijp_torch.planning.situation import assess
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene


class SamplingPlanner(nn.Module):
    """Scores the joint planner's spline samples, with its costs, against the predictions of all agents.

    Args:
        planner: Lends its settings and cost weights.
        predictor: If given, it is asked once per sample how the others respond to that sample.
    """

    def __init__(self, planner: JointPlanner, predictor: nn.Module | None) -> None:
        super().__init__()
        self.weights, self.predictor = planner.weights, predictor
        # With no optimisation to refine them, samples must lie closer together.
        accelerations = (-4.5, -3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
        sampler = replace(
            planner.config.sampler, accelerations=accelerations, overlap_penalty=planner.config.risk_penalty
        )
        self.config = replace(planner.config, ec_agents=0, fixed_agents=10**6, sampler=sampler)

    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes."""
        exact, _ = scene.to(torch.float64).sanitised()
        config, situation = self.config, assess(exact, prediction.to(torch.float64), self.weights, self.config)
        cost, states = sample_costs(situation, sample_ego(exact, situation.reference, config), config)
        batch, count = cost.shape
        index = torch.arange(batch, device=cost.device).repeat_interleave(count)
        egos, answer = states.flatten(0, 1), prediction.select(index)
        if self.predictor is not None:
            answer = self.predictor(scene.select(index), egos.to(scene.history.dtype))
        cast = situation.cast.select(index)
        others = cast.take(answer.states.double(), 2)[:, :, 1:].transpose(2, 3)
        risk = expected_conflict(situation, index, egos, others, answer.probabilities.double(), config, grown=True)
        cost = cost + risk.view_as(cost)
        if previous is not None:
            cost = cost + config.consistency_cost * displacement(states, previous[:, None]).mean(-1)
        return single_plan(scene, prediction, pick(states, break_ties(cost).argmin(1)))
