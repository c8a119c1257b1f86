"""The guided problem: the ego tracks its guide, and the EC agents their predictions."""

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.slots import Slots
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.guided.joint_scene import JointScene
from ijp_torch.guided.mpc.problem import JointProblem, Pairs, clearances
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.guided.seeds import Seeds
from ijp_torch.guided.terms.agent_road import agent_road
from ijp_torch.guided.terms.collision import collision
from ijp_torch.guided.terms.following import following
from ijp_torch.guided.terms.headway import headway
from ijp_torch.guided.terms.homotopy import homotopy
from ijp_torch.guided.terms.jerk import jerk
from ijp_torch.guided.terms.limits import limits
from ijp_torch.guided.terms.road import road
from ijp_torch.guided.terms.tracking import effort, tracking
from ijp_torch.planning.config import PlannerConfig, Safety
from ijp_torch.world.dynamics import inputs_between, recent_inputs, to_model_state
from ijp_torch.world.geometry import box_gap

COSTS = (tracking, effort, jerk)
CONSTRAINTS = {term.__name__: term for term in (collision, road, agent_road, limits, headway, following, homotopy)}

_LEAST_LEEWAY = 0.05
"""Keeps an undisturbed agent's road rows inactive [m]."""
_ALIGNED = 0.9
"""Cosine between an agent's heading and the path's, above which it uses the ego's carriageway."""
_AGENT_CLEARANCE_SHARE = 0.5
"""Two other agents keep this share of the clearance that the ego keeps."""


def build_problems(joint: JointScene, seeds: Seeds, slots: Slots, config: PlannerConfig) -> JointProblem:
    """The problems of some slots."""
    scene_index, slot_index = slots.scene, slots.slot
    scene, selected, dt = joint.scene, joint.selected, joint.scene.dt
    planned = selected.planned
    predicted = joint.futures[scene_index, seeds.prediction_mode[scene_index, slot_index]]
    lane, reference = (scene_index, seeds.lane[scene_index, slot_index]), joint.reference
    guide = torch.cat([predicted[:, 0, :1], reference.guides[lane]], 1)
    predicted = torch.cat([guide[:, None], predicted[:, 1:]], 1)
    size, walks, valid = joint.size[scene_index], joint.walks[scene_index], selected.valid[scene_index]
    # Padding stands still at no cost, so that the solver is done with it in one step.
    moving, on_foot = valid[:, :planned], walks[:, :planned]
    model = keep(moving, to_model_state(predicted[:, :planned], on_foot[..., None]))
    start, target = model[:, :, 0], model[:, :, 1:]
    lower, upper = _input_bounds(on_foot, start, config)
    implied = inputs_between(start, target, dt).clamp(lower[:, :, None], upper[:, :, None])[:, 1:]
    recent = selected.take(recent_inputs(scene.history, scene.history_valid, dt))[scene_index, :planned]
    curving = torch.nn.functional.pad(reference.guide_yaw_rate[lane][:, None, :, None], (1, 0))
    effortless = torch.cat([curving, implied * config.yielding.relative_effort], 1)
    last_input = keep(moving & ~on_foot, recent).clamp(lower, upper)
    last_effort = torch.cat(
        [last_input[:, :1] - curving[:, :, 0], last_input[:, 1:] * (not config.yielding.relative_effort)], 1
    )

    lower, upper = lower[:, :, None], upper[:, :, None]
    if config.yielding.speed_up is not None:
        upper = _cap_agent_acceleration(upper, implied[..., 0] + config.yielding.speed_up, on_foot)

    carriageway = joint.road.select(scene_index)
    pairs, pair_valid = _pairs(predicted, size, valid, planned, config.agent_pairs)
    with_ego, moves, safety = pairs[..., 0] == 0, pairs[..., 1] < planned, config.safety
    follows = selected.follows[scene_index[:, None], pairs[..., 0], pairs[..., 1]]
    clearance = clearances(walks.gather(1, pairs.flatten(1)).view_as(pairs).any(-1), safety, start)
    clearance = clearance.where(with_ego[..., None], _AGENT_CLEARANCE_SHARE * clearance)
    penalty = torch.where(with_ego & ~(follows & moves), safety.collision_penalty, safety.agent_collision_penalty)
    return JointProblem(
        costs=COSTS,
        constraints=CONSTRAINTS,
        start=start,
        last_effort=last_effort,
        target=target.transpose(1, 2),
        target_input=effortless.transpose(1, 2),
        seed_input=torch.cat([seeds.inputs[scene_index, slot_index, None], implied], 1).transpose(1, 2),
        lower=lower.transpose(1, 2),
        upper=upper.transpose(1, 2),
        weights=_for_each_model(joint.weights[scene_index, :planned], on_foot),
        predicted=predicted.transpose(1, 2),
        size=size,
        walks=walks,
        valid=valid,
        pairs=Pairs(pairs, pair_valid, moves, follows, clearance, penalty.to(start.dtype)),
        leeway=_leeway(carriageway, predicted[:, 1:planned], size[:, 1:planned], config.safety).transpose(1, 2),
        modes=seeds.modes[scene_index, slot_index],
        base_cost=reference.guide_cost[lane],
        road=carriageway,
        may_hold_pedestrians=bool(walks.any()),
        dt=dt,
    )


def _input_bounds(walks: Tensor, like: Tensor, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    limits = config.limits
    lower, upper = constant(
        [[-limits.max_braking, -limits.max_yaw_rate], [limits.max_acceleration, limits.max_yaw_rate]], like
    )
    on_foot = limits.pedestrian_acceleration
    return lower.where(~walks[..., None], -on_foot), upper.where(~walks[..., None], on_foot)


def _cap_agent_acceleration(upper: Tensor, most: Tensor, walks: Tensor) -> Tensor:
    """Upper bounds on the inputs of all planned bodies, with the acceleration of each EC vehicle at `most`."""
    cap = upper.new_full((*walks.shape, most.shape[-1], 2), torch.inf)
    cap[:, 1:, :, 0] = most.where(~walks[:, 1:, None], torch.inf)
    return torch.minimum(upper, cap)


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
