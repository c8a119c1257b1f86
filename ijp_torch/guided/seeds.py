"""One start per homotopy class, out of all pairs of an ego sample and a prediction mode."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.guided.joint_scene import JointScene
from ijp_torch.guided.sampler import Samples, sample_ego
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, break_ties, mode_of, swept_angle
from ijp_torch.planning.learned.weights import EFFORT, TRACKING
from ijp_torch.planning.plan import pick
from ijp_torch.world.dynamics import inputs_between, roll_out
from ijp_torch.world.geometry import box_gap, to_frame


@dataclass(frozen=True, eq=False)
class Seeds(TensorDataclass):
    """The starts of a batch of scenes. A scene with few classes has invalid slots."""

    inputs: Float[Tensor, "batch slot time 2"]
    """The ego's."""
    lane: Int[Tensor, "batch slot"]
    prediction_mode: Int[Tensor, "batch slot"]
    modes: Int[Tensor, "batch slot other"]
    """The mode vector, over the bodies other than the ego."""
    valid: Bool[Tensor, "batch slot"]


def select_homotopies(joint: JointScene, config: PlannerConfig) -> Seeds:
    """The best candidate of each mode vector and lane, the best few of those, and a braking seed last.

    The previous plan, if there is one, stands for its class and comes first.
    """
    if config.sampler.single_start:
        return _single_start(joint, config)
    samples = sample_ego(joint.scene, joint.reference, config)
    if joint.previous is not None:
        continued = _continued(joint, joint.previous, config)
        samples = Samples(
            torch.cat([continued.inputs, samples.inputs], 1), torch.cat([continued.lane, samples.lane], 1)
        )
    with torch.no_grad():
        cost, modes = _judge_candidates(joint, samples, config)
        count, likeliest = cost.shape[2], joint.log_probabilities.argmax(1, keepdim=True)
        # Candidates are numbered sample * count + mode. The previous plan is the first sample, and braking the last.
        cost, modes = break_ties(cost.flatten(1)), modes.flatten(1, 2)
        if joint.previous is not None and config.classes > 2:
            cost = cost.scatter(1, likeliest, 0.0)
        # Where a lane is missing, two guides are the same one.
        lane_key = (joint.reference.splines.end[..., 0].gather(1, samples.lane) * config.reference.lane_guides).round()
        keys = torch.cat([modes, lane_key.long().repeat_interleave(count, 1)[..., None]], -1)
        ranked, order = cost.where(best_of_each_class(keys, cost), torch.inf).sort(dim=1, stable=True)
        kept = max(config.classes - 1, 1)
        chosen, valid = order[:, :kept], ranked[:, :kept].isfinite()
        valid[:, 0] = True
        if config.classes > 1:
            braking = cost.shape[1] - count + likeliest
            valid = torch.cat([valid, ~((chosen == braking) & valid).any(1, keepdim=True)], 1)
            chosen = torch.cat([chosen, braking], 1)
    members, sample = torch.arange(len(chosen), device=chosen.device)[:, None], chosen // count
    return Seeds(
        samples.inputs[members, sample], samples.lane[members, sample], chosen % count, modes[members, chosen], valid
    )


def _single_start(joint: JointScene, config: PlannerConfig) -> Seeds:
    """The previous plan, or else the reference, with the cheapest guide and the likeliest mode."""
    inputs = _continued(joint, joint.reference.states if joint.previous is None else joint.previous, config).inputs
    lane = joint.reference.guide_cost.argmin(1, keepdim=True)
    likeliest = joint.log_probabilities.argmax(1, keepdim=True)
    with torch.no_grad():
        _, mode_vectors = _judge_candidates(joint, Samples(inputs, lane), config)
        modes = pick(mode_vectors[:, 0], likeliest[:, 0])
    return Seeds(inputs, lane, likeliest, modes[:, None], torch.ones_like(lane, dtype=torch.bool))


def _continued(joint: JointScene, previous: Tensor, config: PlannerConfig) -> Samples:
    """The sample that drives the previous plan's speeds and headings, in the lane where that plan ends."""
    limits, scene = config.limits, joint.scene
    acceleration, yaw_rate = inputs_between(scene.state[:, 0], previous, scene.dt).unbind(-1)
    bounded = (
        acceleration.clamp(-limits.max_braking, limits.max_acceleration),
        yaw_rate.clamp(-limits.max_yaw_rate, limits.max_yaw_rate),
    )
    end, splines = joint.road.locate(previous[:, -1:, :2]), joint.reference.splines
    lane = (splines.offset(end.station[..., None])[..., 0] - end.offset).abs().argmin(1, keepdim=True)
    return Samples(torch.stack(bounded, -1)[:, None], lane)


def sample_costs(
    joint: JointScene, samples: Samples, config: PlannerConfig
) -> tuple[Float[Tensor, "batch sample"], Float[Tensor, "batch sample time 4"]]:
    """What each sample costs the ego on an empty road, and its states."""
    scene = joint.scene
    states = roll_out(scene.state[:, None, 0], samples.inputs, scene.dt)
    guide = joint.reference.guides.take_along_dim(samples.lane[..., None, None], 1)
    error = states - guide
    errors = torch.stack([*to_frame(error[..., 0], error[..., 1], guide[..., 3]), error[..., 2], error[..., 3]], -1)
    weights = joint.weights[:, :1, TRACKING.start : EFFORT.stop]
    own = (torch.cat([errors, samples.inputs], -1).square().sum(2) * weights).sum(-1)
    off_road = (scene.size[:, 0, 1, None, None, None] / 2 - joint.road.locate(states[..., :2]).room).clamp(min=0)
    own = own + joint.reference.guide_cost.gather(1, samples.lane)
    return own + config.sampler.overlap_penalty * off_road.sum((-1, -2)), states


def _judge_candidates(joint: JointScene, samples: Samples, config: PlannerConfig) -> tuple[Tensor, Tensor]:
    """Cost (batch, sample, mode) and mode vector (batch, sample, mode, other), in float32 for speed."""
    selected, penalty, present = joint.selected, config.sampler.overlap_penalty, joint.scene.state[:, None, 0]
    own, states = sample_costs(joint, samples, config)

    # Components first and time last: each operation below then runs over contiguous memory.
    def planar(tensor: Tensor) -> Tensor:
        return tensor.float().movedim(-1, 0).contiguous().movedim(0, -1)

    ego = planar(torch.cat([present[:, :, None].expand(-1, states.shape[1], -1, -1), states], 2))[:, :, None, None]
    others, size = planar(joint.futures[:, None, :, 1:]), joint.size.float()[:, None, None, :, None]
    overlap = box_gap(ego, size[:, :, :, :1], others, size[:, :, :, 1:]).clamp_(max=0).sum(-1)
    conflict = -penalty * (overlap * (selected.valid[:, 1:] & ~selected.follows[:, 0, 1:])[:, None, None]).sum(-1)
    if config.choice == "expected":
        log_probabilities = joint.log_probabilities.float()[:, None]
        expected = (conflict * log_probabilities.exp()).sum(-1, keepdim=True)
        conflict = expected - config.surprise_weight * log_probabilities
    modes = mode_of(swept_angle(ego[..., :2], others[..., :2]), config.mode_threshold)
    return own.float()[..., None] + conflict, modes * selected.valid[:, None, None, 1:]
