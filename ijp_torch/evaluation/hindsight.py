"""The hindsight cost: what a plan costs by the planner's own terms, against what the others really did.

The weights are the hand-tuned defaults whatever planner made the plan, so costs compare between planners and no
training can lower them by changing a weight. Nobody yields, and only the plan's own steps count.
"""

from collections.abc import Callable
from functools import cache

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.planning.config import PlannerConfig, Safety
from ijp_torch.planning.config_interactive import Contingency, Driving
from ijp_torch.planning.homotopy.courses import join, keep_lane
from ijp_torch.planning.homotopy.seeds import Seeds
from ijp_torch.planning.homotopy.slots import Slots
from ijp_torch.planning.joint_scene import JointScene, build_joint_scene
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.mpc.build import CONSTRAINTS, build_problems
from ijp_torch.planning.mpc.constraints.collision import collision
from ijp_torch.planning.mpc.linearisation import Evaluation
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.dynamics import keep_velocity
from ijp_torch.world.scene import Future, Scene

_JUDGE = PlannerConfig(
    ec_agents=0,
    fixed_agents=8,
    agents_yield=False,
    contingency=Contingency(enabled=False),
    driving=Driving(tail_steps=0),
    safety=Safety(collision_penalty=50.0),
)
"""At the planner's own penalty for a collision, one window in a thousand would decide any mean."""
_ROWS = {"collision": collision} | {
    name: CONSTRAINTS[name] for name in ("headway", "comfort.desired_speed", "comfort.acceleration")
}
INTERACTIVE = 0.5
"""A window is interactive if knowing the true futures, rather than constant velocity, moves the plan this far [m]."""


def hindsight_costs(
    scene: Scene,
    future: Future,
    inputs: Float[Tensor, "batch plan time 2"],
    used: Bool[Tensor, "batch plan"] | None = None,
) -> Float[Tensor, "batch plan"]:
    """The cost per step of some plans for each scene, differentiable in the ego's inputs. It is zero where unused."""
    with torch.autocast(inputs.device.type, enabled=False):
        scene, exact = scene.to(torch.float64).sanitised()[0], inputs.double()
        used = torch.ones_like(exact[..., 0, 0], dtype=torch.bool) if used is None else used
        with torch.no_grad():
            truth = Prediction(true_futures(scene, future)[:, None], exact.new_zeros(len(exact), 1))
            joint = build_joint_scene(scene, truth, _hand_tuned(), _JUDGE)
            seeds = _as_seeds(joint, exact, used)
            problem = build_problems(joint, seeds, _JUDGE).problem.replace(constraints=_ROWS)
        driven = torch.cat([seeds.slots.take(exact)[:, :, None], problem.seed_input[:, :, 1:]], 2)
        costs = Evaluation.at(problem, driven, _JUDGE).merit / scene.horizon
        return costs[seeds.slots.problem].where(used, 0.0).to(inputs.dtype)


def true_futures(scene: Scene, future: Future) -> Float[Tensor, "batch agent time 4"]:
    """The recorded states. Wherever an agent was not recorded, it keeps its last velocity."""
    valid = future.valid & future.states.isfinite().all(-1) & scene.valid[..., None]
    states = torch.cat([scene.state[:, :, None], keep(valid, future.states.to(scene.state))], 2)
    instant = torch.arange(1, scene.horizon + 1, device=valid.device)
    known = (instant * valid).cummax(-1).values
    x, y, speed, heading = states.take_along_dim(known[..., None], 2).unbind(-1)
    distance = scene.dt * speed * (instant - known)
    return torch.stack([x + distance * heading.cos(), y + distance * heading.sin(), speed, heading], -1)


def yardstick_plans(
    scene: Scene, future: Future, prediction: Prediction, planner: Callable[[Scene, Prediction, None], Plan]
) -> tuple[Plan, Plan]:
    """The plans for constant velocity and for the true futures. Only the other agents' futures are replaced."""
    ego = pick(prediction.states, prediction.logits.argmax(1))[:, :1]

    def plan_for(states: Tensor) -> Plan:
        states = torch.cat([ego, states[:, 1:].to(ego)], 1)[:, None]
        return planner(
            scene, prediction.replace(states=states, logits=torch.zeros_like(prediction.logits[:, :1])), None
        )

    steady = keep_velocity(scene.state, scene.horizon, scene.dt)
    return plan_for(steady), plan_for(true_futures(scene, future))


def is_interactive(steady: Plan, knowing: Plan) -> Bool[Tensor, " batch"]:
    """From the two `yardstick_plans`."""
    return displacement(steady.ego, knowing.ego).amax(-1) > INTERACTIVE


@cache
def _hand_tuned() -> LearnedWeights:
    with torch.inference_mode(False), torch.device("cpu"):
        return LearnedWeights(_JUDGE.weights, _JUDGE.ranges, False, None)


def _as_seeds(joint: JointScene, inputs: Tensor, used: Tensor) -> Seeds:
    """Each plan is held to the lane that it ends nearest to."""
    end = joint.road.locate(joint.horizon.drive(joint.scene.state[:, :1], inputs)[:, :, -1, :2]).offset
    distance = (end[..., None] - joint.lanes.offset[:, None]).abs().where(joint.lanes.usable[:, None], torch.inf)
    courses = join([keep_lane(joint, _JUDGE)] * inputs.shape[1]).replace(manoeuvre=distance.argmin(-1))
    return Seeds(courses, None, inputs, Slots.of(used), torch.zeros_like(used))
