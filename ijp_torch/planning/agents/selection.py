"""Which agents each class plans jointly, which it only avoids, and which of them yield to its seed."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.planning.agents.paths import Sight
from ijp_torch.planning.agents.yielding import NEVER, Yield, respond_to, shielded
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.joint_scene import JointScene, attentive

_PRESENT_SHARE = 0.05
"""Weight of the present distance, which orders agents that pass equally close."""
_LOOK_AHEAD = 1.0
"""An agent that the ego stays behind counts as nearer by this time at the ego's speed [s]."""
_LATER = 20.0
"""Added to the distance of an agent that cannot reach the ego, and taken from that of one that must yield [m]."""


class SelectedAgents(NamedTuple):
    """For each class. Chosen agents are the EC ones, and then the fixed ones."""

    agents: Int[Tensor, "batch slot chosen"]
    """Their places in the scene; 0 for padding."""
    valid: Bool[Tensor, "batch slot chosen"]
    ec_agents: int
    distance: Float[Tensor, "batch slot agent"]
    """How near each agent of the scene comes to the seed; infinite for padding."""
    response: Yield
    shielded: Bool[Tensor, "batch agent slot"]


def select_agents(
    joint: JointScene,
    seeds: Float[Tensor, "batch slot instant 4"],
    goes_first: Bool[Tensor, "batch slot agent"] | None,
    config: PlannerConfig,
) -> SelectedAgents:
    """The agents that come nearest to each seed. Of those that can yield, the ones that it counts on come first."""
    sight, can_yield = joint.paths.sight(seeds, joint.scene.size[:, 0]), joint.yield_factor > 0
    order = None if goes_first is None else goes_first.mT
    times, attention = joint.horizon.times, attentive(config)
    response = respond_to(sight, joint.paths, slice(None), times, attention, can_yield, joint.seen_for, order)
    response = response._replace(cut_off=response.cut_off & joint.others[..., None])
    hidden = shielded(response.cut_off, joint.follows)

    distance = _least_distance(joint, sight, seeds, response.cut_off) + _LATER * hidden
    distance = distance.where(joint.others[..., None], torch.inf).mT
    counted_on = ((response.start < NEVER) & ~hidden).mT
    # There is always one place for an EC agent, so that no tensor is empty.
    count = max(min(config.ec_agents, distance.shape[-1] - 1), 1)
    candidates = can_yield[:, None] & (config.ec_agents > 0)
    ec, ec_valid = nearest((distance - _LATER * counted_on).where(candidates, torch.inf), count)
    fixed, fixed_valid = nearest(distance.scatter(-1, ec, torch.inf), min(config.fixed_agents, distance.shape[-1] - 1))
    return SelectedAgents(
        torch.cat([ec, fixed], -1), torch.cat([ec_valid, fixed_valid], -1), count, distance, response, hidden
    )


def nearest(distance: Float[Tensor, "*batch agent"], count: int) -> tuple[Tensor, Tensor]:
    """The places of the so many least distances, and which of those are finite. The others' places are 0."""
    values, order = (part[..., :count] for part in distance.sort(dim=-1, stable=True))
    return order * values.isfinite(), values.isfinite()


@torch.no_grad()
def _least_distance(joint: JointScene, sight: Sight, seeds: Tensor, cut_off: Tensor) -> Tensor:
    paths = joint.paths
    centre, half_length = paths.travelled[:, :, None], paths.size[:, :, None, :1] / 2
    behind = centre - half_length - sight.front - _LOOK_AHEAD * seeds[:, None, :, :, 2] * ~cut_off[..., None]
    gap = torch.maximum(torch.maximum(behind, sight.rear - centre - half_length), sight.side_gap)
    present = (joint.scene.state[..., :2] - joint.scene.state[:, :1, :2]).norm(dim=-1)
    return gap.amin(-1).clamp(min=0) + _PRESENT_SHARE * present[..., None]
