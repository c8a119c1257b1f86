"""The sampling baseline: the paper's TPP, without its multi-stage policy."""

from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.planning.baselines.single import single_plan
from ijp_torch.planning.homotopy.mode_vectors import break_ties
from ijp_torch.planning.homotopy.sampler import Samples, sample_ego
from ijp_torch.planning.homotopy.seeds import inputs_of, rank_samples
from ijp_torch.planning.joint_scene import JointScene, build_joint_scene
from ijp_torch.planning.learned.weights import JERK
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import recent_inputs
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Scene

_SHORTLIST = 4
"""So many samples are asked about that are best if nobody yields, and as many that are best if drivers do."""


class SamplingPlanner(nn.Module):
    """Scores the joint planner's samples, with its costs, against the predictions of all agents, and drives the best.

    Args:
        planner: Lends its settings and cost weights.
        predictor: If given, it is asked for each of the best samples how the others respond to it.
    """

    def __init__(self, planner: JointPlanner, predictor: nn.Module | None) -> None:
        super().__init__()
        self.weights, self.predictor = planner.weights, predictor
        sampler = replace(planner.config.sampler, overlap_penalty=planner.config.risk_penalty)
        self.config = replace(planner.config, agents_yield=False, sampler=sampler)

    @torch.no_grad()
    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes."""
        config, (exact, _) = self.config, scene.to(torch.float64).sanitised()
        previous = None if previous is None else previous.double()
        joint = build_joint_scene(exact, prediction.to(torch.float64), self.weights, config, previous)
        samples = self._shortlist(joint)
        inputs = inputs_of(joint, samples, config)
        states = joint.horizon.drive(exact.state[:, None, 0], inputs)[:, :, : scene.horizon]

        # From here on, each sample is a scene of its own.
        index = torch.arange(len(states), device=states.device).repeat_interleave(states.shape[1])
        egos, answer = states.flatten(0, 1), prediction.select(index)
        if self.predictor is not None:
            answer = self.predictor(scene.select(index), egos.to(scene.history.dtype))
        each = build_joint_scene(exact.select(index), answer.to(torch.float64), self.weights, config)
        cost = rank_samples(each, samples.map(lambda part: part.flatten(0, 1)[:, None]), config).cost
        cost = (cost[:, 0] + config.risk_penalty * _expected_overlap(each, egos)).view(states.shape[:2])

        last = recent_inputs(exact.history, exact.history_valid, scene.dt)[:, None, :1, :1]
        jerk = inputs[..., :1].diff(dim=2, prepend=last.expand(-1, cost.shape[1], -1, -1))
        cost = cost + jerk.square().sum((2, 3)) * joint.weights[:, :1, JERK.start]
        if previous is not None:
            cost = cost + config.consistency_cost * displacement(states, previous[:, None]).mean(-1)
        return single_plan(scene, prediction, pick(states, break_ties(cost).argmin(1)))

    def _shortlist(self, joint: JointScene) -> Samples:
        """The best under each of the two assumptions, and the previous plan. Equal samples count once."""
        samples, chosen = sample_ego(joint, self.config, keeps_distance=True), []
        for agents_yield in (False, True):
            cost = rank_samples(joint, samples, replace(self.config, agents_yield=agents_yield)).cost
            cost = cost.where(samples.courses.valid, torch.inf)
            sorted_cost, order = cost.sort(dim=1, stable=True)
            skipped = torch.nn.functional.pad(sorted_cost.diff() == 0, (1, 0)) | sorted_cost.isinf()
            best = skipped.long().argsort(dim=1, stable=True)[:, :_SHORTLIST]
            chosen.append(order.gather(1, best * ~skipped.gather(1, best)))
        if joint.previous is not None:
            chosen.append(cost.where(samples.continues, torch.inf).argmin(1, keepdim=True))
        return samples.take(torch.cat(chosen, 1))


def _expected_overlap(joint: JointScene, ego: Float[Tensor, "batch time 4"]) -> Float[Tensor, " batch"]:
    """With the agents that do not follow the ego, summed over the steps and averaged over the modes [m]."""
    size = joint.scene.size[:, None, :, None]
    overlap = (-box_gap(ego[:, None, None], size[:, :, :1], joint.futures[:, :, :, 1:], size)).clamp(min=0).sum(-1)
    return ((overlap * (joint.others & ~joint.follows[:, 0])[:, None]).sum(-1) * joint.probabilities).sum(-1)
