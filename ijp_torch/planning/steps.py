"""The paper's Algorithm 1, in the interactive formulation."""

from dataclasses import replace

import torch
from torch import Tensor

from ijp_torch.core.stages import stage
from ijp_torch.planning.agents.futures import with_tail
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.choice import Solutions, choose_class
from ijp_torch.planning.homotopy.courses import keep_lane
from ijp_torch.planning.homotopy.mode_vectors import break_ties
from ijp_torch.planning.homotopy.seeds import Seeds, select_homotopies
from ijp_torch.planning.homotopy.slots import Slots
from ijp_torch.planning.homotopy.terminal import terminal_value
from ijp_torch.planning.joint_scene import JointScene, build_joint_scene
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.mpc.build import OF_AGENTS, Posed, build_problems
from ijp_torch.planning.mpc.problem import JointProblem
from ijp_torch.planning.mpc.solve import Solve
from ijp_torch.planning.mpc.sqp import Optimised, optimise
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.geometry import with_continuous_heading
from ijp_torch.world.scene import Scene


def plan(
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None,
    sound: Tensor,
    weights: LearnedWeights,
    config: PlannerConfig,
    solve: Solve,
) -> Plan:
    """Build the reference, select the homotopy classes, solve the joint MPC of each, and choose one."""
    if config.choice == "cheapest" and prediction.logits.shape[1] > 1:
        return _in_the_most_convenient_mode(scene, prediction, previous, sound, weights, config, solve)
    joint = build_joint_scene(scene, prediction, weights, config, previous)
    seeds = select_homotopies(joint, config)
    posed = build_problems(joint, seeds, config)
    return _choose(joint, seeds, posed, solve(posed.problem, seeds.slots.scene), prediction, sound, config)


@stage
def _choose(
    joint: JointScene,
    seeds: Seeds,
    posed: Posed,
    result: Optimised,
    prediction: Prediction,
    sound: Tensor,
    config: PlannerConfig,
) -> Plan:
    solutions = _solutions(joint, seeds, posed, result, _class_cost(joint, seeds, result, config), config)
    scene, pace, steps = joint.scene, joint.pace, joint.scene.horizon
    reference = pace.states(pace.station[:, :steps], 0.0, pace.speed[:, :steps])
    return choose_class(scene, prediction.states, solutions, reference, joint.roles, sound, config.mode_threshold)


def _in_the_most_convenient_mode(
    scene: Scene,
    prediction: Prediction,
    previous: Tensor | None,
    sound: Tensor,
    weights: LearnedWeights,
    config: PlannerConfig,
    solve: Solve,
) -> Plan:
    """The paper's rule: plan for each mode as if it were certain, and take the cheapest of those plans."""
    scenes, modes = prediction.logits.shape
    index = torch.arange(scenes, device=sound.device).repeat_interleave(modes)
    certain = prediction.select(index).replace(
        states=prediction.states.flatten(0, 1)[:, None], logits=prediction.logits.new_zeros(len(index), 1)
    )

    def solve_by_scene(problem: JointProblem, scene_index: Tensor) -> Optimised:
        return solve(problem, scene_index // modes)

    previous = None if previous is None else previous[index]
    plans = plan(scene.select(index), certain, previous, sound[index], weights, config, solve_by_scene)
    mode = break_ties(plans.classes.cost.detach().amin(1).view(scenes, modes)).argmin(1)
    best = plans.select(index[::modes] * modes + mode)
    return best.replace(classes=best.classes.replace(prediction_mode=best.classes.prediction_mode + mode[:, None]))


def respond(
    scene: Scene, prediction: Prediction, ego: Tensor, sound: Tensor, weights: LearnedWeights, config: PlannerConfig
) -> Plan:
    """The same problem with the ego's trajectory given, and so without a fallback. Over the tail it keeps its speed."""
    config = replace(config, contingency=replace(config.contingency, enabled=False))
    joint, ego = build_joint_scene(scene, prediction, weights, config), with_continuous_heading(ego, scene.state[:, 0])
    known = torch.cat([scene.state[:, :1], ego], 1)[:, None]
    given, course = with_tail(scene, known, joint.horizon)[:, 0, 1:], keep_lane(joint, config)
    seeds = Seeds(course, None, torch.zeros_like(given[:, None, :, :2]), Slots.of(course.valid), course.valid)
    posed = build_problems(joint, seeds, config, given=given)
    is_agent = torch.arange(posed.problem.planned, device=ego.device)[:, None] > 0
    problem = posed.problem.replace(constraints=OF_AGENTS, weights=posed.problem.weights * is_agent, ego_given=True)
    result = optimise(problem, config)
    solutions = _solutions(joint, seeds, posed, result, result.merit, config)._replace(tracked=ego)
    return choose_class(scene, prediction.states, solutions, ego, joint.roles, sound, config.mode_threshold)


def _class_cost(joint: JointScene, seeds: Seeds, result: Optimised, config: PlannerConfig) -> Tensor:
    """The merit, the terminal value, and the distance from the previous plan."""
    ego, slots = result.trajectory.states[:, :, 0], seeds.slots
    last = ego[:, -1].detach()[slots.problem]
    end = joint.road.locate(last[..., :2])
    cost = result.merit + slots.take(
        terminal_value(joint, seeds.courses, end.station, end.offset, last[..., 2], config)
    )
    if joint.previous is None:
        return cost
    previous = joint.previous[slots.scene]
    return cost + config.consistency_cost * displacement(ego[:, : previous.shape[1]], previous).mean(1)


def _solutions(
    joint: JointScene, seeds: Seeds, posed: Posed, result: Optimised, cost: Tensor, config: PlannerConfig
) -> Solutions:
    problem, steps, pad = posed.problem, joint.scene.horizon, torch.nn.functional.pad
    states, pace = result.trajectory.states[:, :steps].transpose(1, 2), problem.pace
    considered = pad(posed.valid, (1, 0), value=True)
    violation = {
        name: worst for name, worst in result.violation.items() if name.startswith("rules.") or "." not in name
    }
    return Solutions(
        slots=seeds.slots,
        # Agents keep to their predicted paths, so none is ever pushed off the road.
        result=result._replace(violation=violation | {"agent_road": torch.zeros_like(cost)}),
        cost=cost,
        prediction_mode=joint.mode[seeds.slots.scene],
        lane=seeds.slots.take(seeds.courses.lane),
        place=pad(posed.agents, (1, 0)),
        considered=considered,
        joint=considered[:, : 1 + problem.planned - problem.egos] & config.agents_yield,
        moved=torch.cat([states[:, :1], states[:, problem.egos :]], 1),
        tracked=pace.states(pace.station[:, :steps], problem.goal.target[:, None], pace.speed[:, :steps]),
    )
