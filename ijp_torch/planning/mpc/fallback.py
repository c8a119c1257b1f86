"""The second branch of each class: the future that its fallback must be safe in, and where the fallback starts.

If the class counts on a driver to yield, that future is the one in which nobody does more than any driver must: carry
on, and brake late for what is really in the path. Otherwise it is the other prediction mode that threatens most.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.planning.agents.paths import AgentPaths
from ijp_torch.planning.agents.yielding import distance_lost, respond_to, shielded
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.courses import keep_lane
from ijp_torch.planning.homotopy.sampler import steer
from ijp_torch.planning.joint_scene import JointScene, inattentive
from ijp_torch.planning.plan import pick
from ijp_torch.world.geometry import box_gap

_ABORT_BRAKING = 3.5
_THREAT_DISTANCE = 1.0
"""A mode threatens a seed by the exponential of their gap over this [m]."""
_RELUCTANCE = 0.05
"""The fallback aborts only if that lessens its overlaps, summed over the steps, by more than this [m]."""


class Fallback(NamedTuple):
    """For each problem."""

    inputs: Float[Tensor, "problem time 2"]
    """Its seed: the class's own, or one that brakes and keeps its lane after the shared steps."""
    futures: Float[Tensor, "problem agent instant 4"]
    avoided: Bool[Tensor, "problem agent"]
    penalty: Float[Tensor, " problem"]


def abort_inputs(
    joint: JointScene, inputs: Float[Tensor, "batch slot time 2"], config: PlannerConfig
) -> Float[Tensor, "batch slot time 2"]:
    """The same for the shared steps; then brake, and steer back into the present lane."""
    horizon, ego = joint.horizon, joint.scene.state[:, None, 0]
    shared = horizon.times[:-1] < config.contingency.shared_time - 1e-6
    speed, _ = horizon.integrate(ego[..., 2], inputs[..., 0].where(shared, -_ABORT_BRAKING))
    speed = speed.where(shared, speed.clamp(min=0))
    acceleration = speed.diff(prepend=ego[..., 2:3].expand(-1, inputs.shape[1], -1)) / horizon.steps
    heading, _ = horizon.integrate(ego[..., 3], inputs[..., 1])
    return steer(joint, keep_lane(joint, config), acceleration, heading.where(shared, torch.nan), config)


def build_fallback(
    joint: JointScene,
    scene_index: Int[Tensor, " problem"],
    agents: Int[Tensor, "problem agent"],
    valid: Bool[Tensor, "problem agent"],
    options: Float[Tensor, "problem 2 time 2"],
    reluctance: Float[Tensor, " problem"],
    config: PlannerConfig,
) -> Fallback:
    """`options` are the inputs that carry on and those that abort; `agents` are those that the fallback avoids.

    Args:
        reluctance: The greatest of the drivers that the class counts on; 0 if there are none.
    """
    horizon, member, counts_on_yielding = joint.horizon, scene_index[:, None], reluctance > 0
    start, size = joint.scene.state[scene_index, :1], joint.scene.size[scene_index, 0]
    states = torch.cat([start[:, :, None].expand(-1, 2, -1, -1), horizon.drive(start, options)], 2)
    paths = joint.paths.take(scene_index, agents)
    with torch.no_grad():
        brakes = (joint.yield_factor > 0)[member, agents] & ~joint.walks[member, agents]
        sight, seen_for = paths.sight(states, size), joint.blocked_for[member, agents]
        late = respond_to(sight, paths, slice(None), horizon.times, inattentive(config), brakes, seen_for)
        follows = joint.follows[member[..., None], agents[..., None], agents[:, None]]
        avoided = (valid[..., None] & ~shielded(late.cut_off & valid[..., None], follows)).mT
        counts = avoided & ~joint.follows[member, 0, agents][:, None]
    unyielding = torch.stack(
        [_braked(paths, start, late.cut_off[..., 0], horizon.times, config) for start in late.start.unbind(-1)], 1
    )

    modes = joint.futures[member, :, agents].transpose(1, 2)
    with torch.no_grad():
        gaps = _gaps(states[:, :1], size, modes, paths.size, horizon.plan)
        threat = ((-gaps.amin(-1) / _THREAT_DISTANCE).exp() * counts[:, :1]).sum(-1) + 1e-6
        threat = threat * joint.probabilities[scene_index]
        other = threat.scatter(1, joint.mode[member], -1.0).argmax(1)
    other_future = pick(modes, other)
    other_future = torch.cat(
        [other_future, other_future[:, :, -1:].expand(-1, -1, len(horizon.steps) - horizon.plan, -1)], 2
    )
    futures = unyielding.where(counts_on_yielding[:, None, None, None, None], other_future[:, None])
    with torch.no_grad():
        overlap = (
            (config.safety.clearance_across - _gaps(states, size, futures, paths.size, horizon.plan))
            .clamp(min=0)
            .sum(-1)
        )
        aborts = ((overlap * counts).sum(-1).diff()[:, 0] < -_RELUCTANCE).long()

    penalty = config.risk_penalty * pick(joint.probabilities[scene_index], other) + 1e-6
    penalty = penalty.where(~counts_on_yielding, config.contingency.penalty * reluctance)
    return Fallback(pick(options, aborts), pick(futures, aborts), pick(avoided, aborts), penalty)


def _braked(
    paths: AgentPaths, start: Float[Tensor, "problem agent"], cut_off: Tensor, times: Tensor, config: PlannerConfig
) -> Tensor:
    """The agents' states if each brakes to a stop from some time on. One that is `cut_off` does not brake before,
    even if it is predicted to: it may have begun to yield, and think better of it."""
    braking, elapsed = config.contingency.late_braking, (times - start[..., None]).clamp(min=0)
    predicted = paths.states[..., 2].clamp(min=0)
    kept_up = (predicted[..., :1] - predicted).clamp(min=0) * cut_off[..., None]
    gained = torch.nn.functional.pad(torch.cumulative_trapezoid(kept_up, times), (1, 0))
    speed = predicted + kept_up
    return paths.delayed(
        gained - distance_lost(elapsed, speed, braking), kept_up - torch.minimum(braking * elapsed, speed)
    )


def _gaps(ego: Tensor, ego_size: Tensor, agents: Tensor, size: Tensor, steps: int) -> Tensor:
    """(problem, option, agent, every second instant of the plan)."""
    instants = slice(2, steps + 1, 2) if steps > 1 else slice(1, 2)
    return box_gap(
        ego[:, :, None, instants], ego_size[:, None, None, None], agents[..., instants, :], size[:, None, :, None]
    )
