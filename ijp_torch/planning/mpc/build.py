"""Posing the joint problem of each class. A new cost or constraint is one file, and one entry here."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.stages import stage
from ijp_torch.planning.agents.roles import price_level
from ijp_torch.planning.agents.selection import nearest, select_agents
from ijp_torch.planning.agents.yielding import NEVER, Yield
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.mode_vectors import mode_of, swept_angle
from ijp_torch.planning.homotopy.seeds import Seeds
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.mpc.constraints import comfort, contingency, rules, yielding
from ijp_torch.planning.mpc.constraints.headway import headway
from ijp_torch.planning.mpc.constraints.homotopy import homotopy
from ijp_torch.planning.mpc.constraints.lane_end import lane_end
from ijp_torch.planning.mpc.constraints.limits import limits
from ijp_torch.planning.mpc.constraints.road import road
from ijp_torch.planning.mpc.costs.effort import effort
from ijp_torch.planning.mpc.costs.forecast import forecast
from ijp_torch.planning.mpc.costs.jerk import jerk
from ijp_torch.planning.mpc.costs.tracking import tracking
from ijp_torch.planning.mpc.fallback import abort_inputs, build_fallback
from ijp_torch.planning.mpc.pairs import pairs_with
from ijp_torch.planning.mpc.problem import Pairs, may_hold_any
from ijp_torch.planning.mpc.trajectory import InteractiveProblem, LaneGoal, Leaders
from ijp_torch.planning.mpc.yielders import build_yielders
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.world.dynamics import recent_inputs

_PASSES = 0.3
"""A course that is this far off its lane beside an obstacle is passing it [m]."""

COSTS = (tracking, effort, jerk)
OF_AGENTS = {
    "collision": contingency.collision_with_fallback,
    "yielding.following": yielding.following,
    "yielding.no_reversing": yielding.no_reversing,
    "yielding.queue": yielding.queue,
}
"""The constraints that move EC agents. They are all that is left when the ego's trajectory is given."""
CONSTRAINTS = OF_AGENTS | {
    "road": road,
    "limits": limits,
    "headway": headway,
    "homotopy": homotopy,
    "rules.stop_line": rules.stop_line,
    "rules.speed_limit": rules.speed_limit,
    "yielding.notice": yielding.notice,
    "contingency.shared_start": contingency.shared_start,
    "comfort.lane_end": lane_end,
    "comfort.desired_speed": comfort.desired_speed,
    "comfort.acceleration": comfort.acceleration,
}
"""Later names hold a dot, which that of a user's own constraint cannot."""


class Posed(NamedTuple):
    """The problems of some `Slots`, and who their agents are."""

    problem: InteractiveProblem
    agents: Int[Tensor, "problem chosen"]
    """The places in the scene of the EC agents, and then of the fixed ones."""
    valid: Bool[Tensor, "problem chosen"]


@stage
def build_problems(joint: JointScene, seeds: Seeds, config: PlannerConfig, given: Tensor | None = None) -> Posed:
    """Choose each class's agents, and gather its data. A `given` trajectory of the ego takes the seed's place."""
    scene, horizon, used = joint.scene, joint.horizon, (seeds.slots.scene, seeds.slots.slot)
    scene_index, member, ego = used[0], used[0][:, None], scene.state[:, None, 0]
    driven = horizon.drive(ego, seeds.inputs) if given is None else given[:, None]
    driven = torch.cat([ego[:, :, None].expand(-1, driven.shape[1], -1, -1), driven], 2)
    selected = select_agents(joint, driven, seeds.goes_first, config)
    agents, valid, ec = selected.agents[used], selected.valid[used], selected.ec_agents

    def of_chosen(per_agent: Tensor) -> Tensor:
        """From (batch, agent, slot) to (problem, chosen)."""
        return per_agent[member, agents, used[1][:, None]]

    response, hidden = Yield(*map(of_chosen, selected.response)), of_chosen(selected.shielded)
    response = response._replace(start=response.start.where(seeds.may_ask[used][:, None], NEVER))
    posed = build_yielders(joint, scene_index, agents[:, :ec], valid[:, :ec], response, hidden[:, :ec], config)
    moves = torch.nn.functional.pad(posed.yielders.gate[..., -1] > 0, (0, agents.shape[1] - ec))

    egos = 2 if config.contingency.enabled else 1
    bodies = torch.cat([agents.new_zeros(len(agents), egos), agents], 1)
    futures = [driven[used][:, None].expand(-1, egos, -1, -1), joint.paths.states[member, agents]]
    ego_inputs, ego_weights = seeds.inputs[used][:, None], joint.weights[member, 0]
    pairs = pairs_with(joint, scene_index, 0, egos, agents, valid & ~hidden, moves, config)
    if config.contingency.enabled:
        near, near_valid = nearest(selected.distance[used], min(config.contingency.agents, agents.shape[1]))
        options = torch.stack([seeds.inputs[used], abort_inputs(joint, seeds.inputs, config)[used]], 1)
        fallback = build_fallback(joint, scene_index, near, near_valid, options, posed.reluctance, config)
        second = pairs_with(joint, scene_index, 1, bodies.shape[1], near, fallback.avoided, near < 0, config)
        second = second._replace(penalty=fallback.penalty[:, None].expand_as(near))
        pairs = Pairs(*(torch.cat(parts, 1) for parts in zip(pairs, second, strict=True)))
        bodies, futures = torch.cat([bodies, near], 1), [*futures, fallback.futures]
        ego_inputs = torch.cat([ego_inputs, fallback.inputs[:, None]], 1)
        ego_weights = torch.cat([ego_weights, config.contingency.weight * ego_weights], 1)

    predicted, planned = torch.cat(futures, 1), egos + ec
    lower, upper = _ego_bounds(ego_inputs, config)
    positions = predicted[:, : egos + agents.shape[1], : horizon.plan + 1, :2].detach()
    asking_price = config.interaction.asking_price * price_level(config)
    problem = InteractiveProblem(
        costs=COSTS if joint.forecast is None or given is not None else (*COSTS, forecast),
        constraints=CONSTRAINTS,
        start=predicted[:, :planned, 0],
        last_effort=torch.nn.functional.pad(_last_effort(joint, config)[member].expand(-1, egos, -1), (0, 0, 0, ec)),
        seed_input=torch.cat([ego_inputs, posed.inputs], 1).transpose(1, 2),
        lower=torch.cat([lower, posed.lower], 1).transpose(1, 2),
        upper=torch.cat([upper, posed.upper], 1).transpose(1, 2),
        weights=torch.cat([ego_weights, posed.weights], 1),
        predicted=predicted.transpose(1, 2),
        size=scene.size[member, bodies],
        walks=joint.walks[member, bodies] & (bodies > 0),
        valid=(bodies > 0) | (torch.arange(bodies.shape[1], device=bodies.device) < egos),
        pairs=pairs,
        modes=mode_of(swept_angle(positions[:, :1], positions[:, egos:]), config.mode_threshold),
        base_cost=asking_price * (posed.yielders.noticed > 0).any(1).to(predicted),
        road=_road(joint, scene_index, seeds.courses.borrows[used]),
        steps=horizon.steps[:, None],
        firmness=horizon.firmness[:, None],
        horizon=horizon.plan,
        egos=egos,
        steered=egos,
        may_hold_pedestrians=may_hold_any(joint.walks),
        clock=horizon,
        pace=joint.pace.select(scene_index),
        goal=_lane_goal(joint, seeds, used),
        yielders=posed.yielders,
        leaders=_leaders(joint, scene_index, agents, valid & ~response.cut_off & ~hidden, seeds, used, config),
        saturation=_saturation(egos, ec, predicted, config),
        forecast=joint.forecast and joint.forecast.select(scene_index),
    )
    return Posed(problem, agents, valid)


def _ego_bounds(like: Tensor, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    bounds = config.limits
    lower = constant([-bounds.max_braking, -bounds.max_yaw_rate], like)
    return lower.expand_as(like), constant([bounds.max_acceleration, bounds.max_yaw_rate], like).expand_as(like)


def _last_effort(joint: JointScene, config: PlannerConfig) -> Float[Tensor, "batch 2"]:
    scene = joint.scene
    recent = recent_inputs(scene.history[:, 0], scene.history_valid[:, 0], scene.dt)
    heading = joint.pace.heading(scene.dt * scene.state[:, :1, 2] * constant([-1.5, 0.5], recent))
    return recent.clamp(*_ego_bounds(recent, config)) - torch.nn.functional.pad(heading.diff() / (2 * scene.dt), (1, 0))


def _road(joint: JointScene, scene_index: Tensor, borrows: Tensor) -> Carriageway:
    route, own = joint.scene.route, joint.road.select(scene_index)
    if route.rules is None:
        return own
    wide = Carriageway.of(route.replace(room=route.room + route.rules.oncoming_room)).select(scene_index)
    return Carriageway(wide.segments.where(borrows[:, None, None], own.segments))


def _lane_goal(joint: JointScene, seeds: Seeds, used: tuple[Tensor, ...]) -> LaneGoal:
    lanes, courses, scene_index = joint.lanes, seeds.courses, used[0]
    target, present, end = lanes.offset.gather(1, courses.lane), lanes.offset[:, :1], lanes.reach[:, :1]
    beside = courses.offset(end + joint.scene.size[:, :1, 0]) - present
    way_out = (target - present).where(courses.lane > 0, beside * (beside.abs() > _PASSES))
    return LaneGoal(target[used], present[scene_index, 0], way_out[used], end[scene_index, 0])


def _leaders(
    joint: JointScene,
    scene_index: Tensor,
    agents: Tensor,
    not_behind: Tensor,
    seeds: Seeds,
    used: tuple[Tensor, ...],
    config: PlannerConfig,
) -> Leaders:
    """All agents that are not behind the ego, but for the standing ones that its seed steers around."""
    settings, member = config.reference, scene_index[:, None]
    stands, places = (
        joint.roles[member, agents] == int(Role.PARKED),
        joint.places.map(lambda part: part[member, agents]),
    )
    if seeds.goes_first is not None:
        not_behind = not_behind & (~stands | seeds.goes_first[used].gather(1, agents))
    margin = settings.pedestrian_margin * joint.walks[member, agents].to(places.station)
    standstill_gap = joint.standstill_gap[scene_index].expand_as(margin)
    return Leaders(
        places=places,
        counts=not_behind & ~joint.follows[member, 0, agents],
        passes_by=~stands & ~joint.walks[member, agents],
        margin=margin,
        standstill_gap=standstill_gap.where(~joint.parked[member, agents], settings.obstacle_gap),
        time_gap=joint.time_gap[scene_index],
    )


def _saturation(egos: int, ec_agents: int, like: Tensor, config: PlannerConfig) -> Tensor:
    driving = config.driving
    of_ego = [driving.lag_scale, driving.offset_scale, driving.speed_scale, torch.inf]
    return constant([of_ego] * egos + [[config.interaction.delay_scale, *[torch.inf] * 3]] * ec_agents, like)
