"""The `tpp` baseline of a guided planner."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ijp_torch.baselines.single import single_plan
from ijp_torch.guided.class_cost import expected_conflict
from ijp_torch.guided.joint_scene import build_joint_scene
from ijp_torch.guided.sampler import sample_ego
from ijp_torch.guided.seeds import sample_costs
from ijp_torch.planning.homotopy.mode_vectors import break_ties
from ijp_torch.planning.learned.weights import JERK
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import recent_inputs
from ijp_torch.world.scene import Scene

_SAMPLES_AT_ONCE = 6


class GuidedSamplingPlanner(nn.Module):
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
        config, joint = self.config, build_joint_scene(exact, prediction.to(torch.float64), self.weights, self.config)
        drawn = sample_ego(exact, joint.reference, config)
        cost, states = sample_costs(joint, drawn, config)
        last = recent_inputs(exact.history, exact.history_valid, scene.dt)[:, None, :1]
        jerk = drawn.inputs.diff(dim=2, prepend=last.expand(-1, cost.shape[1], -1, -1))
        cost = cost + (jerk.square().sum(2) * joint.weights[:, :1, JERK]).sum(-1)
        if previous is not None:
            cost = cost + config.consistency_cost * displacement(states, previous[:, None]).mean(-1)
        # Conflicts only add cost, so samples are asked about in order, until none that is left can win.
        floors, order = break_ties(cost).sort(dim=1, stable=True)
        totals: list[Tensor] = []
        scenes = torch.arange(len(cost), device=cost.device)
        for floor, samples in zip(floors.split(_SAMPLES_AT_ONCE, 1), order.split(_SAMPLES_AT_ONCE, 1), strict=True):
            if totals and (torch.cat(totals, 1).amin(1) <= floor[:, 0]).all():
                break
            index, egos = scenes.repeat_interleave(samples.shape[1]), states[scenes[:, None], samples].flatten(0, 1)
            answer = prediction.select(index)
            if self.predictor is not None:
                answer = self.predictor(scene.select(index), egos.to(scene.history.dtype))
            others = joint.selected.select(index).take(answer.states.double(), 2)[:, :, 1:].transpose(2, 3)
            risk = expected_conflict(joint, index, egos, others, answer.probabilities.double(), config, grown=True)
            totals.append(floor + risk.view_as(floor))
        return single_plan(scene, prediction, pick(states, pick(order, torch.cat(totals, 1).argmin(1))))
