"""The paper's Algorithm 1."""

from collections.abc import Callable, Collection
from dataclasses import replace
from importlib import import_module

import torch
from torch import Tensor

from ijp_torch.core.slots import Slots
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.devices import checked_device
from ijp_torch.planning.first_use import compile_ahead, compile_before_backward
from ijp_torch.planning.given import given_data
from ijp_torch.planning.homotopy.choice import Solutions, choose_class
from ijp_torch.planning.homotopy.given_seeds import given_seeds
from ijp_torch.planning.homotopy.mode_vectors import break_ties
from ijp_torch.planning.homotopy.seeds import Seeds, select_homotopies
from ijp_torch.planning.joint_scene import survey
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.ledger import ledger_is_wanted
from ijp_torch.planning.mpc import sqp
from ijp_torch.planning.mpc.accounts import draw_up
from ijp_torch.planning.mpc.build import build_problems, row_counts
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.terms import BY_NAME, OF_AGENTS
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.planning.plan import Plan
from ijp_torch.planning.reference.pace import ON_THE_PATH, Pace
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Scene


def working_device(device: torch.device) -> torch.device:
    """Where data on some device is planned: there if the kernels work on it, and else on the CPU."""
    return checked_device(device, plan)


def optimiser(config: PlannerConfig) -> Callable[[Data, OwnTerms | None, PlannerConfig], sqp.Optimised]:
    """Imported on demand, since Theseus is optional."""
    return import_module(f"ijp_torch.planning.mpc.{config.optimiser}").optimise


def plan(
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None,
    sound: Tensor,
    weights: LearnedWeights,
    config: PlannerConfig,
    own: OwnTerms | None,
) -> Plan:
    """Build the reference, select the homotopy classes, solve the joint MPC of each, and choose one."""
    if config.choice == "cheapest" and prediction.logits.shape[1] > 1:
        return _in_the_most_convenient_mode(scene, prediction, previous, sound, weights, config, own)
    compile_ahead(sound.device, config.solver)
    seeds = select_homotopies(survey(given_data(scene, prediction, weights, config, previous)), config)
    slots = Slots.of(seeds[Seeds.used])
    problems = build_problems(seeds, slots, config)
    own = own and own.of_scenes(slots.scene)
    result = optimiser(config)(problems, own, config)
    compile_before_backward(list(result.best), config.solver)
    violation = _violations(problems, result, config, BY_NAME, list(own.constraints) if own else [])
    cost, tracked = (
        result.best.merit + result.best.beyond_merit,
        problems[Pace.states][slots.scene, problems[Problems.lane]],
    )
    solutions = Solutions(problems, slots, result, cost, violation, tracked)
    chosen = choose_class(solutions, problems[Pace.states][:, ON_THE_PATH], sound, config)
    ledger = None
    if ledger_is_wanted():
        ledger = draw_up(problems, result.best.inputs, own, config).select(slots.problem)
    return chosen.replace(classes=chosen.classes.replace(lane=problems[Problems.lane][slots.problem]), ledger=ledger)


def _in_the_most_convenient_mode(
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None,
    sound: Tensor,
    weights: LearnedWeights,
    config: PlannerConfig,
    own: OwnTerms | None,
) -> Plan:
    """The paper's rule: plan for each mode as if it were certain, and take the cheapest of those plans."""
    scenes, modes = prediction.logits.shape
    index = torch.arange(scenes, device=sound.device).repeat_interleave(modes)
    certain = prediction.select(index).replace(
        states=prediction.states.flatten(0, 1)[:, None], logits=prediction.logits.new_zeros(len(index), 1)
    )
    previous = None if previous is None else previous[index]
    plans = plan(scene.select(index), certain, previous, sound[index], weights, config, own and own.of_scenes(index))
    cost, ok = plans.classes.cost.detach().amin(1).view(scenes, modes), plans.ok.view(scenes, modes)
    mode = break_ties(cost.where(ok | ~ok.any(1, keepdim=True), torch.inf)).argmin(1)
    best = plans.select(index[::modes] * modes + mode)
    return best.replace(classes=best.classes.replace(prediction_mode=best.classes.prediction_mode + mode[:, None]))


def respond(
    scene: Scene, prediction: Prediction, ego: Tensor, sound: Tensor, weights: LearnedWeights, config: PlannerConfig
) -> Plan:
    """The same problem with the ego's trajectory given, and so without a fallback. Over the tail it keeps its speed."""
    config = replace(config, contingency=replace(config.contingency, enabled=False))
    joint = survey(given_data(scene, prediction, weights, config, ego=ego))
    seeds = given_seeds(joint, ego.new_zeros(len(ego), 1, joint.sizes.step, 2), judging=False)
    slots = Slots.of(torch.ones_like(sound[:, None]))
    problems = build_problems(seeds, slots, config, OF_AGENTS)
    result, given = sqp.optimise(problems, None, config), joint[Futures.bodies][:, -1, 1 : scene.horizon + 1, :4]
    violation = _violations(problems, result, config, OF_AGENTS, [])
    return choose_class(Solutions(problems, slots, result, result.best.merit, violation, given), given, sound, config)


def _violations(
    problems: Data, result: sqp.Optimised, config: PlannerConfig, constraints: Collection[str], own: list[str]
) -> dict[str, Tensor]:
    """Of the constraints that a user is told of. Agents keep to their paths, so none is ever pushed off the road."""
    rows = dict(zip(BY_NAME, row_counts(problems, config, constraints), strict=True))
    worst = dict(zip([*BY_NAME, *own], result.best.violations.unbind(1), strict=True))
    told = [name for name in worst if rows.get(name, 1) and (name.startswith("rules.") or "." not in name)]
    return {name: worst[name] for name in told} | {"agent_road": torch.zeros_like(worst["collision"])}
