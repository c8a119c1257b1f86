"""One start per homotopy class, out of all pairs of an ego sample and a prediction mode."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.bundle import Bundle
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy import best_of_each_class, break_ties, mode_of, swept_angle
from ijp_torch.planning.sampler import sample_inputs
from ijp_torch.planning.situation import Situation
from ijp_torch.world.dynamics import roll_out
from ijp_torch.world.geometry import box_gap, to_frame

_YIELD_DISTANCE = 5.0
"""For ranking seeds, each metre of overlap counts as an agent being displaced by this much [m]."""


@dataclass(frozen=True, eq=False)
class Seeds(Bundle):
    """The starts of a batch of scenes. A scene with few classes has invalid slots."""

    inputs: Float[Tensor, "batch slot time 2"]
    """The ego's."""
    prediction_mode: Int[Tensor, "batch slot"]
    modes: Int[Tensor, "batch slot other"]
    """The mode vector, over the bodies other than the ego."""
    valid: Bool[Tensor, "batch slot"]


def choose_seeds(situation: Situation, config: PlannerConfig) -> Seeds:
    """The best candidate of each mode vector, the best few of those, and a braking seed in the last slot."""
    inputs = sample_inputs(situation.scene, situation.reference, situation.road, config)
    with torch.no_grad():
        cost, modes = _judge_candidates(situation, inputs, config)
        samples, count = cost.shape[1:]
        cost, modes = break_ties(cost.flatten(1)), modes.flatten(1, 2)
        ranked, order = cost.where(best_of_each_class(modes, cost), torch.inf).sort(dim=1, stable=True)
        kept = max(config.classes - 1, 1)
        chosen, valid = order[:, :kept], ranked[:, :kept].isfinite()
        valid[:, 0] = True
        if config.classes > 1:
            braking = (samples - 1) * count + situation.log_probabilities.argmax(1, keepdim=True)
            valid = torch.cat([valid, ~((chosen == braking) & valid).any(1, keepdim=True)], 1)
            chosen = torch.cat([chosen, braking], 1)
    members = torch.arange(len(chosen), device=chosen.device)[:, None]
    return Seeds(inputs[members, chosen // count], chosen % count, modes[members, chosen], valid)


def _judge_candidates(situation: Situation, inputs: Tensor, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    """Cost (batch, sample, mode) and mode vector (batch, sample, mode, other), in float32 for speed."""
    scene, cast, penalty = situation.scene, situation.cast, config.sampler.overlap_penalty
    present = scene.state[:, None, 0]
    states = roll_out(present, inputs, scene.dt)
    reference = situation.reference.states[:, None]
    error = states - reference
    errors = torch.stack([*to_frame(error[..., 0], error[..., 1], reference[..., 3]), error[..., 2], error[..., 3]], -1)
    own = (torch.cat([errors, inputs], -1).square().sum(2) * situation.weights[:, :1, :6]).sum(-1)
    off_road = (scene.size[:, 0, 1, None, None, None] / 2 - situation.road.locate(states[..., :2]).room).clamp(min=0)
    own = (own + penalty * off_road.sum((-1, -2))).float()

    # Components first and time last: each operation below then runs over contiguous memory.
    def planar(tensor: Tensor) -> Tensor:
        return tensor.float().movedim(-1, 0).contiguous().movedim(0, -1)

    ego = planar(torch.cat([present[:, :, None].expand(-1, states.shape[1], -1, -1), states], 2))[:, :, None, None]
    others, size = planar(situation.futures[:, None, :, 1:]), situation.size.float()[:, None, None, :, None]
    overlap = box_gap(ego, size[:, :, :, :1], others, size[:, :, :, 1:]).clamp_(max=0).sum(-1)
    price = torch.full_like(situation.size[:, 1:, 0], penalty)
    price[:, : cast.planned - 1] = (_YIELD_DISTANCE**2 * situation.weights[:, 1:, 0]).clamp(max=penalty)
    price = price * (cast.valid[:, 1:] & ~cast.follows[:, 0, 1:])
    conflict = -(overlap * price.float()[:, None, None]).sum(-1)
    if config.choice == "expected":
        log_probabilities = situation.log_probabilities.float()[:, None]
        conflict = (conflict * log_probabilities.exp()).sum(
            -1, keepdim=True
        ) - config.surprise_weight * log_probabilities
    modes = mode_of(swept_angle(ego[..., :2], others[..., :2]), config.mode_threshold)
    return own[..., None] + conflict, modes * cast.valid[:, None, None, 1:]
