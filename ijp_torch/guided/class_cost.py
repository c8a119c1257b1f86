"""The cost by which classes are compared."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.joint_scene import JointScene
from ijp_torch.guided.mpc.rows import Rows
from ijp_torch.guided.mpc.sqp import Optimised
from ijp_torch.guided.terms.headway import headway_margins
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.prediction.distance import displacement
from ijp_torch.world.geometry import soft_norm, to_frame


def class_cost(
    joint: JointScene,
    result: Optimised,
    scene_index: Int[Tensor, " problem"],
    prediction_mode: Int[Tensor, " problem"],
    config: PlannerConfig,
) -> Float[Tensor, " problem"]:
    """The merit; by default also the surprise of the class's own mode, and its expected conflicts in all modes.

    In another mode an EC agent is taken to give way as it does in the class's own: its departure from the
    prediction is carried over.
    """
    if config.choice == "cheapest":
        return result.merit
    trajectory, log_probabilities = result.trajectory, joint.log_probabilities[scene_index]
    ego = trajectory.states[:, :, 0]
    cost = result.merit - config.surprise_weight * log_probabilities.gather(1, prediction_mode[:, None])[:, 0]
    if joint.previous is not None:
        cost = cost + config.consistency_cost * displacement(ego, joint.previous[scene_index]).mean(1)
    departure = (trajectory.bodies - trajectory.problem.predicted)[:, None, 1:, 1:]
    others = joint.futures[scene_index, :, 1:, 1:].transpose(2, 3) + departure
    conflict = expected_conflict(joint, scene_index, ego, others, log_probabilities.exp(), config)
    return cost + conflict - result.penalties.get("headway", 0.0)


def expected_conflict(
    joint: JointScene,
    scene_index: Int[Tensor, " problem"],
    ego: Float[Tensor, "problem time 4"],
    others: Float[Tensor, "problem mode time other 4"],
    probabilities: Float[Tensor, "problem mode"],
    config: PlannerConfig,
    grown: bool = False,
) -> Float[Tensor, " problem"]:
    """Penalties for overlap, with the clearances if `grown`, and for headway, averaged over the modes.

    Followers are left out, since the ego cannot keep them off.
    """
    safety, modes = config.safety, others.shape[1]
    size, valid = joint.size[scene_index], joint.selected.valid[scene_index]
    own = size[:, 0] + 2 * grown * constant([safety.clearance_along, safety.clearance_across], size)
    gap = _gap_in_their_frames(ego[:, None, :, None], own[:, None, None, None], others, size[:, None, None, 1:])
    counts = valid[:, 1:] & ~joint.selected.follows[scene_index, 0, 1:]
    price = (config.yield_risk * joint.weights[scene_index, 1:, 0]).clamp(max=config.risk_penalty)
    price = torch.nn.functional.pad(price, (0, counts.shape[1] - price.shape[1]), value=config.risk_penalty)
    conflict = -(gap.clamp(max=0).sum(2) * (price * counts)[:, None]).sum(-1)
    if safety.headway and others.shape[3] > 0:
        bodies = torch.cat([ego[:, None, :, None].expand(-1, modes, -1, -1, -1), others], 3).flatten(0, 1)
        leads = torch.nn.functional.pad(counts, (1, 0)) & ~joint.walks[scene_index]
        sizes, leads = (part.repeat_interleave(modes, 0) for part in (size, leads))
        rows = Rows.of({"headway": headway_margins(bodies, sizes, leads, safety)})
        conflict = conflict + rows.penalties().sum(1).view_as(conflict)
    return torch.linalg.vecdot(probabilities, conflict)


def _gap_in_their_frames(ego: Tensor, own_size: Tensor, others: Tensor, size: Tensor) -> Tensor:
    """At most `box_gap`, but smooth where boxes are parallel, as two binding corner rows make them."""
    along, across = to_frame(ego[..., 0] - others[..., 0], ego[..., 1] - others[..., 1], others[..., 3])
    turn = ego[..., 3] - others[..., 3]
    cos, sin = (soft_norm(part, floor=0.01) for part in (turn.cos(), turn.sin()))
    (own_length, own_width), (length, width) = (own_size / 2).unbind(-1), (size / 2).unbind(-1)
    return torch.maximum(
        along.abs() - length - own_length * cos - own_width * sin,
        across.abs() - width - own_length * sin - own_width * cos,
    )
