"""The hindsight cost: what a plan costs by the planner's own terms, against what the others really did.

The weights are the hand-tuned defaults whatever planner made the plan, so costs compare between planners and no
training can lower them by changing a weight. Nobody yields, and only the plan's own steps count.
"""

from collections.abc import Callable
from functools import cache

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.slots import Slots
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.core.uncompiled import uncompiled
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.config import PlannerConfig, Safety
from ijp_torch.planning.config_interactive import Contingency, Driving
from ijp_torch.planning.given import Agents, given_data
from ijp_torch.planning.homotopy.given_seeds import given_seeds
from ijp_torch.planning.joint_scene import survey
from ijp_torch.planning.learned.weights import LearnedWeights
from ijp_torch.planning.mpc.build import build_problems
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.planning.steps import working_device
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
_ROWS = ("collision", "headway", "comfort.desired_speed", "comfort.acceleration")
INTERACTIVE = 0.5
"""A window is interactive if knowing the true futures, rather than constant velocity, moves the plan this far [m]."""


def hindsight_costs(
    scene: Scene,
    future: Future,
    inputs: Float[Tensor, "batch plan time 2"],
    used: Bool[Tensor, "batch plan"] | None = None,
) -> Float[Tensor, "batch plan"]:
    """The cost per step of some plans for each scene, differentiable in the ego's inputs. It is zero where unused."""
    return uncompiled(_hindsight_costs)(scene, future, inputs, used)


def _hindsight_costs(scene: Scene, future: Future, inputs: Tensor, used: Tensor | None) -> Tensor:
    joint = recorded_scene(scene, future)
    exact = inputs.to(joint[Agents.size].device).double()
    slots = Slots.of(torch.ones_like(exact[..., 0, 0], dtype=torch.bool) if used is None else used.to(exact.device))
    with torch.no_grad():
        problems = build_problems(given_seeds(joint, exact.detach(), judging=True), slots, _JUDGE, _ROWS)
    driven = torch.cat([slots.take(exact)[:, :, None], problems[Problems.inputs][:, :, 1:]], 2)
    costs = Iterate.at(problems, driven).keeping_violated().merit / scene.horizon
    return costs[slots.problem].where(slots.used, 0.0).to(inputs)


@torch.no_grad()
def recorded_scene(scene: Scene, future: Future) -> Data:
    """The planner's survey of a scene, with what really happened in place of a prediction."""
    device = working_device(scene.history.device)
    with torch.autocast(device.type, enabled=False):
        scene = scene.to(device).to(torch.float64).sanitised()[0].detach()
        states = true_futures(scene, future.to(device))[:, None]
        return survey(given_data(scene, Prediction(states, states.new_zeros(len(states), 1)), _hand_tuned(), _JUDGE))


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
        certain = torch.zeros_like(prediction.logits[:, :1])
        return planner(scene, prediction.replace(states=states, logits=certain, tail=None), None)

    steady = keep_velocity(scene.state, scene.horizon, scene.dt)
    return plan_for(steady), plan_for(true_futures(scene, future))


def is_interactive(steady: Plan, knowing: Plan) -> Bool[Tensor, " batch"]:
    """From the two `yardstick_plans`."""
    return displacement(steady.ego, knowing.ego).amax(-1) > INTERACTIVE


@cache
def _hand_tuned() -> LearnedWeights:
    with torch.inference_mode(False), torch.device("cpu"):
        return LearnedWeights(_JUDGE.weights, _JUDGE.ranges, False, None)
