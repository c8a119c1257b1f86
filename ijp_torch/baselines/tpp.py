"""The sampling baseline: the paper's TPP, without its multi-stage policy."""

from dataclasses import replace

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from ijp_torch.baselines.single import single_plan
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.given import Agents, Predicted, given_data
from ijp_torch.planning.homotopy.courses import Courses
from ijp_torch.planning.homotopy.mode_vectors import break_ties
from ijp_torch.planning.homotopy.ranking import Ranking
from ijp_torch.planning.homotopy.sampler import Samples, continuing_samples, sample_ego
from ijp_torch.planning.homotopy.seeds import driven, rank
from ijp_torch.planning.homotopy.steering import Steered, follow_samples
from ijp_torch.planning.joint_scene import survey
from ijp_torch.planning.learned.weights import JERK
from ijp_torch.planning.plan import Plan, Role, pick
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.sizes import CONFIG
from ijp_torch.planning.steps import working_device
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
        planner: Lends its settings and cost weights, and its model of drivers who yield unless `agents_yield` is off.
        predictor: If given, it is asked for each of the best samples how the others respond to it.
    """

    def __init__(self, planner: JointPlanner, predictor: nn.Module | None) -> None:
        super().__init__()
        self.weights, self.predictor = planner.weights, predictor
        sampler = replace(planner.config.sampler, overlap_penalty=planner.config.risk_penalty)
        self.config = replace(planner.config, sampler=sampler)

    def forward(self, scene: Scene, prediction: Prediction, previous: Tensor | None = None) -> Plan:
        """Plan a batch of scenes."""
        return single_plan(scene, prediction, uncompiled(self._best)(scene, prediction, previous))

    @torch.no_grad()
    def _best(self, scene: Scene, prediction: Prediction, previous: Tensor | None) -> Float[Tensor, "batch time 4"]:
        config, device = self.config, working_device(scene.history.device)
        exact, _ = scene.to(device).to(torch.float64).sanitised()
        previous = None if previous is None else previous.to(device).double()
        samples = self._shortlist(self._survey(exact, prediction, previous))
        inputs = samples[Steered.inputs]
        states = follow_samples(samples)[Steered.bodies][:, :, 1 : scene.horizon + 1, :4]

        # From here on, each sample is a scene of its own.
        index = torch.arange(len(states), device=device).repeat_interleave(states.shape[1])
        egos, answer = states.flatten(0, 1), prediction.select(index.to(scene.history.device))
        if self.predictor is not None:
            answer = self.predictor(scene.select(index.to(scene.history.device)), egos.to(scene.history))
        each = self._survey(exact.select(index), answer, None)
        each = each.resized(course=samples.sizes.course, sample=1, keeps_distance=True)
        own = {
            array: samples[array].flatten(0, 1)[:, None]
            for array in (Samples.decision, Samples.goes_first, Samples.limit, Samples.has_leader, Samples.motion)
        }
        ranked = rank(each.having(own | {Courses.all: samples[Courses.all][index]}))
        yielding = ranked[Ranking.cut_off][:, 0] & (each[Roles.yield_factor] > 0) & config.agents_yield
        risk = config.risk_penalty * _expected_overlap(each, egos, yielding)
        cost = (ranked[Ranking.cost][:, 0] + risk).view(states.shape[:2])

        last = recent_inputs(exact.history, exact.history_valid, scene.dt)[:, None, :1, :1]
        jerk = inputs[..., :1].diff(dim=2, prepend=last.expand(-1, cost.shape[1], -1, -1))
        cost = cost + jerk.square().sum((2, 3)) * samples[Roles.weights][:, :1, JERK.start]
        if previous is not None:
            weight = config.consistency_cost * torch.where(samples[Lanes.traffic] >= 0, config.asking.commitment, 1.0)
            cost = cost + weight[:, None] * displacement(states, previous[:, None]).mean(-1)
        return pick(states, break_ties(cost).argmin(1)).to(scene.history.device)

    def _survey(self, exact: Scene, prediction: Prediction, previous: Tensor | None) -> Data:
        prediction = prediction.to(exact.history.device).to(torch.float64)
        return survey(given_data(exact, prediction, self.weights, self.config, previous))

    def _shortlist(self, joint: Data) -> Data:
        """The best under each of the two assumptions, and the previous plan. Equal samples count once."""
        samples, chosen = sample_ego(joint, self.config.sampler.waits, keeps_distance=True), []
        for agents_yield in (False, True):
            settings = CONFIG.tensor(replace(self.config, agents_yield=agents_yield), joint[Agents.size])
            cost = rank(samples.having({CONFIG.array: settings}))[Ranking.cost]
            sorted_cost, order = cost.sort(dim=1, stable=True)
            skipped = torch.nn.functional.pad(sorted_cost.diff() == 0, (1, 0)) | sorted_cost.isinf()
            best = skipped.long().argsort(dim=1, stable=True)[:, :_SHORTLIST]
            chosen.append(order.gather(1, best * ~skipped.gather(1, best)))
        if joint.sizes.previous:
            continuing = continuing_samples(samples)
            chosen.append(continuing.start + cost[:, continuing].argmin(1, keepdim=True))
        return driven(samples, samples[Samples.decision].take_along_dim(torch.cat(chosen, 1)[..., None], 1))


def _expected_overlap(
    joint: Data, ego: Float[Tensor, "batch time 4"], yielding: Bool[Tensor, "batch agent"]
) -> Float[Tensor, " batch"]:
    """Summed over the steps and averaged over the modes [m].

    Those who follow the ego do not count; nor do those who yield or follow one who does, whom the ranking has priced.
    """
    size = joint[Agents.size][:, None, :, None]
    overlap = (-box_gap(ego[:, None, None], size[:, :, :1], joint[Predicted.states], size)).clamp(min=0).sum(-1)
    counts = (joint[Roles.role] != int(Role.NONE)) & ~joint[Queues.follows][:, 0]
    counts &= ~yielding & ~(joint[Queues.follows] & yielding[..., None]).any(1)
    return (overlap.where(counts[:, None], 0.0).sum(-1) * joint[Predicted.probabilities]).sum(-1)
