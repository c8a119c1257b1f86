"""The cost by which classes are compared."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.constraints.headway import headway_margins
from ijp_torch.planning.situation import Situation
from ijp_torch.planning.sqp import Optimised
from ijp_torch.world.geometry import box_gap


def class_cost(
    situation: Situation,
    result: Optimised,
    scene_index: Int[Tensor, " problem"],
    prediction_mode: Int[Tensor, " problem"],
    config: PlannerConfig,
) -> Float[Tensor, " problem"]:
    """The merit; by default also the surprise of the class's own mode, and its expected conflicts in all modes.

    In another mode an EC agent is taken to give way as it does in the class's own: its departure from the
    prediction is carried over. Followers are left out, since the ego cannot keep them off.
    """
    if config.choice == "cheapest":
        return result.merit
    problem, log_probabilities = result.trajectory.problem, situation.log_probabilities[scene_index]
    cost = result.merit - config.surprise_weight * log_probabilities.gather(1, prediction_mode[:, None])[:, 0]
    futures = situation.futures[scene_index].transpose(2, 3)[:, :, 1:]
    bodies = futures + (result.trajectory.bodies - problem.predicted)[:, None, 1:]
    size = problem.size[:, None, None]
    overlap = -box_gap(bodies[..., :1, :], size[..., :1, :], bodies[..., 1:, :], size[..., 1:, :]).clamp(max=0)
    counts = problem.valid[:, 1:] & ~situation.cast.follows[scene_index, 0, 1:]
    conflict = config.risk_penalty * (overlap.sum(2) * counts[:, None]).sum(-1)
    if "headway" in result.penalties:
        sizes, leads = (
            part.repeat_interleave(bodies.shape[1], 0) for part in (problem.size, problem.valid & ~problem.walks)
        )
        conflict = conflict + headway_margins(bodies.flatten(0, 1), sizes, leads, config.safety).total().view_as(
            conflict
        )
        cost = cost - result.penalties["headway"]
    return cost + torch.linalg.vecdot(log_probabilities.exp(), conflict)
