"""A planner that knows the future, and what a plan is worth beside its plans.

The hindsight cost ends with the plan. The teacher's class costs also hold the tail, and the price of being left in a
lane that ends or before a give-way line. So they see what waiting costs.
"""

from dataclasses import replace
from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.evaluation.hindsight import hindsight_costs, true_futures
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.tail import recorded_tail
from ijp_torch.world.scene import Future, Scene

_OTHER_LANE = 2.0
"""A class that aims for another lane counts as so much further off [m]."""


@torch.no_grad()
def teacher_plan(scene: Scene, future: Future, prediction: Prediction, config: PlannerConfig) -> Plan:
    """The plan of the untrained planner with these settings, for what the others really did.

    No recording tells a driver's numbers, so it takes the prediction's. It keeps no way out from those who might take
    its right of way, since it knows who will.

    Args:
        future: What outlasts the plan gives the tail.
    """
    states = true_futures(scene, future.over(scene.horizon))[:, None]
    tail = recorded_tail(scene, future)[0]
    known = Prediction(states, states.new_zeros(len(states), 1), drivers=prediction.drivers, tail=tail)
    return teacher_for(config)(scene, known.replace(gives_way=prediction.gives_way).detach())


@lru_cache(maxsize=4)
def teacher_for(config: PlannerConfig) -> JointPlanner:
    """The planner that is given the true futures."""
    contingency = replace(config.contingency, hazard_penalty=0.0)
    with torch.inference_mode(False), torch.device("cpu"):
        return JointPlanner(replace(config, contingency=contingency, learn_weights=False, learn_forecast=False))


@torch.no_grad()
def class_regrets(plan: Plan, teacher: Plan) -> Float[Tensor, "batch slot"]:
    """For each class, the logarithm of how much more the teacher pays for its nearest class than for its best."""
    own, taught = plan.classes, teacher.classes
    distance = displacement(own.states[:, :, None, 0], taught.states[:, None, :, 0]).mean(-1)
    if own.lane is not None and taught.lane is not None:
        distance = distance + _OTHER_LANE * (own.lane[:, :, None] != taught.lane[:, None])
    nearest = distance.where(taught.valid[:, None], torch.inf).argmin(2)
    costs = taught.cost.where(taught.valid, 0.0).clamp(min=0).log1p()
    regrets = costs.gather(1, nearest) - pick(costs, teacher.chosen)[:, None]
    return regrets.clamp(min=0).where(own.valid & (plan.ok & teacher.ok)[:, None], 0.0)


@torch.no_grad()
def window_regrets(scene: Scene, future: Future, plan: Plan, teacher: Plan) -> Float[Tensor, " batch"]:
    """The regret of the chosen class, plus the logarithm of how much more the plan costs in hindsight."""
    inputs = torch.stack([plan.inputs, teacher.inputs], 1)
    own, least = hindsight_costs(scene, future.over(scene.horizon), inputs).clamp(min=0).log1p().unbind(1)
    regrets = pick(class_regrets(plan, teacher), plan.chosen) + (own - least).clamp(min=0)
    return regrets.where(plan.ok & teacher.ok, 0.0)
