"""The nonlinear joint problem of each (scene, class), and a trajectory through it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from ijp_torch.core.tensor_dataclass import TensorDataclass, keep
from ijp_torch.planning.agents.joint_scene import Situation
from ijp_torch.planning.config import PlannerConfig, Safety
from ijp_torch.planning.homotopy.seeds import Seeds
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.world.dynamics import inputs_between, recent_inputs, roll_out, to_model_state
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Scene

_LEAST_LEEWAY = 0.05
"""Keeps an undisturbed agent's road rows inactive [m]."""
_ALIGNED = 0.9
"""Cosine between an agent's heading and the path's, above which it uses the ego's carriageway."""


class OwnTerms(NamedTuple):
    """A user's cost terms and constraints by name, and the scene of each problem, which they are given."""

    costs: nn.ModuleDict
    constraints: nn.ModuleDict
    scene: Scene


@dataclass(frozen=True, eq=False)
class JointProblem(TensorDataclass):
    """A flat batch of problems. Bodies are the planned ones, the ego first, and then the fixed ones."""

    start: Float[Tensor, "problem planned 4"]
    """In each body's own model, as are `target` and all inputs."""
    last_effort: Float[Tensor, "problem planned 2"]
    """The input driven last, less the one that was free."""
    target: Float[Tensor, "problem time planned 4"]
    """The ego's guide and the agents' predictions."""
    target_input: Float[Tensor, "problem time planned 2"]
    """The inputs that cost no effort."""
    seed_input: Float[Tensor, "problem time planned 2"]
    lower: Float[Tensor, "problem #time planned 2"]
    upper: Float[Tensor, "problem #time planned 2"]
    weights: Float[Tensor, "problem planned term"]
    predicted: Float[Tensor, "problem instant body 4"]
    """x, y, speed, heading of all bodies, the present first."""
    size: Float[Tensor, "problem body 2"]
    walks: Bool[Tensor, "problem body"]
    valid: Bool[Tensor, "problem body"]
    pairs: Int[Tensor, "problem pair 2"]
    """Bodies to keep apart; the first is a planned one. The ego's pairs come first."""
    pair_valid: Bool[Tensor, "problem pair"]
    pair_follows: Bool[Tensor, "problem pair"]
    """Whether the second is at present directly behind the first."""
    leeway: Float[Tensor, "problem instant agent 2"]
    """How far each EC agent may move left and right of its predicted path."""
    modes: Int[Tensor, "problem other"]
    base_cost: Float[Tensor, " problem"]
    """That of the ego's guide."""
    road: Carriageway
    dt: float
    own: OwnTerms | None = None
    ego_given: bool = False
    """Whether the ego is held to its target, whatever its inputs."""

    @property
    def planned(self) -> int:
        """The number of bodies that the planner moves."""
        return self.start.shape[1]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Inputs of all planned bodies, and what follows from them under the nonlinear dynamics."""

    problem: JointProblem
    inputs: Float[Tensor, "problem time planned 2"]

    @cached_property
    def states(self) -> Float[Tensor, "problem time planned 4"]:
        """The state after each input, in each body's own model."""
        problem = self.problem
        walks = problem.walks[:, : problem.planned]
        states = roll_out(problem.start, self.inputs.transpose(1, 2), problem.dt, walks).transpose(1, 2)
        return torch.cat([problem.target[:, :, :1], states[:, :, 1:]], 2) if problem.ego_given else states

    @cached_property
    def bodies(self) -> Float[Tensor, "problem instant body 4"]:
        """x, y, speed and heading of all bodies, the present first. A pedestrian's last two are zero."""
        problem = self.problem
        planned = torch.cat([problem.start[:, None], self.states], 1)
        bodies = torch.cat([planned, problem.predicted[:, :, problem.planned :]], 2)
        return bodies * torch.nn.functional.pad(
            ~problem.walks[:, None, :, None].expand(-1, 1, -1, 2), (2, 0), value=True
        )


def pose_problems(situation: Situation, seeds: Seeds, config: PlannerConfig) -> JointProblem:
    """One problem for each valid seed, scene by scene."""
    scene_index, slot_index = seeds.valid.nonzero().unbind(1)
    scene, cast, dt = situation.scene, situation.cast, situation.scene.dt
    planned = cast.planned
    predicted = situation.futures[scene_index, seeds.prediction_mode[scene_index, slot_index]]
    lane, reference = (scene_index, seeds.lane[scene_index, slot_index]), situation.reference
    guide = torch.cat([predicted[:, 0, :1], reference.guides[lane]], 1)
    predicted = torch.cat([guide[:, None], predicted[:, 1:]], 1)
    size, walks, valid = situation.size[scene_index], situation.walks[scene_index], cast.valid[scene_index]
    # Padding stands still at no cost, so that the solver is done with it in one step.
    moving, on_foot = valid[:, :planned], walks[:, :planned]
    model = keep(moving, to_model_state(predicted[:, :planned], on_foot[..., None]))
    start, target = model[:, :, 0], model[:, :, 1:]
    lower, upper = _input_bounds(on_foot, start, config)
    implied = inputs_between(start, target, dt).clamp(lower[:, :, None], upper[:, :, None])[:, 1:]
    recent = cast.take(recent_inputs(scene.history, scene.history_valid, dt))[scene_index, :planned]
    curving = torch.nn.functional.pad(reference.guide_yaw_rate[lane][:, None, :, None], (1, 0))
    effortless = torch.cat([curving, implied * config.yielding.relative_effort], 1)
    last_input = keep(moving & ~on_foot, recent).clamp(lower, upper)
    last_effort = torch.cat(
        [last_input[:, :1] - curving[:, :, 0], last_input[:, 1:] * (not config.yielding.relative_effort)], 1
    )

    lower, upper = lower[:, :, None], upper[:, :, None]
    if config.yielding.speed_up is not None:
        hurried = torch.nn.functional.pad(
            implied[..., :1] + config.yielding.speed_up, (0, 1, 0, 0, 1, 0), value=torch.inf
        )
        upper = torch.minimum(upper, hurried.where(~on_foot[..., None, None], torch.inf))

    road = situation.road.select(scene_index)
    pairs, pair_valid = _pairs(predicted, size, valid, planned, config.agent_pairs)
    return JointProblem(
        start=start,
        last_effort=last_effort,
        target=target.transpose(1, 2),
        target_input=effortless.transpose(1, 2),
        seed_input=torch.cat([seeds.inputs[scene_index, slot_index, None], implied], 1).transpose(1, 2),
        lower=lower.transpose(1, 2),
        upper=upper.transpose(1, 2),
        weights=_for_each_model(situation.weights[scene_index], on_foot),
        predicted=predicted.transpose(1, 2),
        size=size,
        walks=walks,
        valid=valid,
        pairs=pairs,
        pair_valid=pair_valid,
        pair_follows=cast.follows[scene_index[:, None], pairs[..., 0], pairs[..., 1]],
        leeway=_leeway(road, predicted[:, 1:planned], size[:, 1:planned], config.safety).transpose(1, 2),
        modes=seeds.modes[scene_index, slot_index],
        base_cost=reference.guide_cost[lane],
        road=road,
        dt=dt,
    )


def _input_bounds(walks: Tensor, like: Tensor, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    limits = config.limits
    lower, upper = like.new_tensor(
        [[-limits.max_braking, -limits.max_yaw_rate], [limits.max_acceleration, limits.max_yaw_rate]]
    )
    on_foot = limits.pedestrian_acceleration
    return lower.where(~walks[..., None], -on_foot), upper.where(~walks[..., None], on_foot)


def _for_each_model(weights: Tensor, walks: Tensor) -> Tensor:
    """A pedestrian has no heading, so both of its axes take the weight that a car has along its own."""
    return weights[..., ::2].repeat_interleave(2, -1).where(walks[..., None], weights)


@torch.no_grad()
def _pairs(predicted: Tensor, size: Tensor, valid: Tensor, planned: int, count: int) -> tuple[Tensor, Tensor]:
    """The ego with every body, and the `count` pairs with an EC agent that are predicted to come closest."""
    bodies = valid.shape[1]
    first, second = torch.triu_indices(planned, bodies, 1, device=valid.device)
    exists = valid[:, first] & valid[:, second]
    coarse = predicted[:, :, ::2]
    gap = box_gap(coarse[:, 1:planned, None], size[:, 1:planned, None, None], coarse[:, None], size[:, None, :, None])
    # The mean orders pairs that are equally close at their closest, as cars in parallel lanes are.
    closeness = (gap.amin(-1) + 0.1 * gap.mean(-1))[:, first[bodies - 1 :] - 1, second[bodies - 1 :]]
    order = closeness.where(exists[:, bodies - 1 :], torch.inf).argsort(dim=1, stable=True)[:, :count]
    with_ego = torch.arange(bodies - 1, device=valid.device).expand(len(valid), -1)
    chosen = torch.cat([with_ego, order + bodies - 1], 1)
    return torch.stack([first[chosen], second[chosen]], -1), exists.gather(1, chosen)


def _leeway(road: Carriageway, predicted: Tensor, size: Tensor, safety: Safety) -> Tensor:
    """Up to the edges, at most, for an agent on the ego's carriageway.

    No agent is made to keep to the road better than its prediction does: it may be turning off.
    """
    where = road.locate(predicted[..., :2])
    aligned = (
        where.tangent[..., 0] * predicted[..., 3].cos() + where.tangent[..., 1] * predicted[..., 3].sin() > _ALIGNED
    )
    on_road = (where.room > 0).all(-1) & aligned
    room = (where.room - size[:, :, None, 1:] / 2).clamp(_LEAST_LEEWAY, max(safety.agent_swerve, _LEAST_LEEWAY))
    return room.where(on_road[..., None], safety.agent_drift)
