"""Planning and responding in the guided formulation."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import torch
from torch import Tensor

from ijp_torch.core.slots import Slots
from ijp_torch.core.window_gate import through_gate
from ijp_torch.guided.accounts import draw_up
from ijp_torch.guided.choice import Solutions, choose_class
from ijp_torch.guided.class_cost import class_cost
from ijp_torch.guided.joint_scene import JointScene, build_joint_scene
from ijp_torch.guided.mpc.problem import JointProblem
from ijp_torch.guided.mpc.sqp import Optimised, optimise
from ijp_torch.guided.problem import build_problems
from ijp_torch.guided.seeds import Seeds, select_homotopies
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.ledger import ledger_is_wanted
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import from_model_state
from ijp_torch.world.scene import Scene


def working_device(device: torch.device) -> torch.device:
    """Tensor code runs wherever its data is."""
    return device


def optimiser(config: PlannerConfig) -> Callable[[JointProblem, PlannerConfig], Optimised]:
    """Imported on demand, since Theseus is optional."""
    return import_module(f"ijp_torch.guided.mpc.{config.optimiser}").optimise


def plan(
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None,
    sound: Tensor,
    weights: LearnedWeights,
    config: PlannerConfig,
    own: OwnTerms | None,
) -> Plan:
    """One planning step."""
    prediction = prediction.replace(**through_gate(dict(prediction.items())))
    joint = build_joint_scene(scene, prediction, weights, config, previous)
    seeds = select_homotopies(joint, config)
    slots = Slots.of(seeds.valid)
    problems = build_problems(joint, seeds, slots, config).replace(own=own and own.of_scenes(slots.scene))
    result = optimiser(config)(problems, config)
    chosen = _choose(joint, seeds, slots, result, prediction, sound, config)
    if not ledger_is_wanted():
        return chosen
    cost = class_cost(joint, result, slots.scene, slots.take(seeds.prediction_mode), config)
    ledger = draw_up(result, cost, joint.selected.index[slots.scene], config)
    return chosen.replace(ledger=ledger.select(slots.problem))


def respond(
    scene: Scene, prediction: Prediction, ego: Tensor, sound: Tensor, weights: LearnedWeights, config: PlannerConfig
) -> Plan:
    """The joint problem with the ego's trajectory given, from the likeliest prediction."""
    config = replace(
        config,
        choice="cheapest",
        safety=replace(config.safety, headway=False, homotopy=False),
        reference=replace(config.reference, lane_guides=False),
    )
    joint = build_joint_scene(scene, prediction, weights, config, given=ego)
    likeliest = joint.log_probabilities.argmax(1, keepdim=True)
    seeds = Seeds(
        inputs=torch.zeros_like(ego[:, None, :, :2]),
        lane=torch.zeros_like(likeliest),
        prediction_mode=likeliest,
        modes=torch.zeros_like(joint.selected.index[:, None, 1:]),
        valid=torch.ones_like(likeliest, dtype=torch.bool),
    )
    slots = Slots.of(seeds.valid)
    result = optimise(build_problems(joint, seeds, slots, config).replace(ego_given=True), config)
    return _choose(joint, seeds, slots, result, prediction, sound, config)


def _choose(
    joint: JointScene,
    seeds: Seeds,
    slots: Slots,
    result: Optimised,
    prediction: Prediction,
    sound: Tensor,
    config: PlannerConfig,
) -> Plan:
    problem, selected, planned = result.trajectory.problem, joint.selected, joint.selected.planned
    scene_index, mode = slots.scene, slots.take(seeds.prediction_mode)
    walks, facing = problem.walks[:, None, :planned], problem.predicted[:, :1, :planned, 3]
    # Where a lane is missing, two guides are the same one.
    lane = joint.reference.splines.end[scene_index, slots.take(seeds.lane), 0] * config.reference.lane_guides
    solutions = Solutions(
        slots=slots,
        result=result,
        cost=class_cost(joint, result, scene_index, mode, config),
        prediction_mode=mode,
        lane=lane.round().long(),
        place=selected.index[scene_index],
        considered=problem.valid,
        joint=problem.valid[:, :planned],
        moved=from_model_state(result.trajectory.states, walks, facing).transpose(1, 2),
        tracked=problem.predicted[:, 1:, 0],
    )
    return choose_class(
        joint.scene, prediction.states, solutions, joint.reference.states, selected.roles, sound, config
    )
