"""The role of each agent, which decides whether it can yield to the ego and at what price."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.in_line import in_line
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.plan import Role
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_PARKED_DISTANCE = 0.5
"""An agent that no mode moves further than this is parked [m]."""


@torch.no_grad()
def classify_roles(
    scene: Scene,
    futures: Float[Tensor, "batch mode agent time 4"],
    follows_ego: Bool[Tensor, "batch agent"],
    road: Carriageway,
    config: PlannerConfig,
) -> Int[Tensor, "batch agent"]:
    """Values of `Role`."""
    state, size, yielding = scene.state, scene.size, config.yielding
    along, _, _ = in_line(state[:, :1], state)
    walks = scene.kind == int(Kind.PEDESTRIAN)
    still = ((futures[..., :2] - state[:, None, :, None, :2]).square().sum(-1) < _PARKED_DISTANCE**2).all(3).all(1)
    closing = (state[..., 2] - state[:, :1, 2]).clamp(min=0)
    room = -along - (size[..., 0] + size[:, :1, 0]) / 2 - config.safety.clearance_along
    cannot_stop = room < closing.square() / (2 * (yielding.follower_braking or torch.inf))
    off_road = (road.locate(state[:, :1, :2]).room < 0).any(-1)

    first_that_holds = {
        Role.NONE: ~scene.valid | (torch.arange(walks.shape[1], device=walks.device) == 0),
        Role.PARKED: (still & ~walks) | (scene.kind == int(Kind.STATIC)),
        Role.PEDESTRIAN: walks,
        Role.AHEAD: along > size[:, :1, 0] / 2,
        Role.TAILGATER: follows_ego & cannot_stop & (yielding.follower_braking is not None),
        Role.FOLLOWER: follows_ego,
        Role.ON_ROAD: off_road,
    }
    roles = torch.full_like(scene.kind, int(Role.NEIGHBOUR))
    for role, holds in reversed(first_that_holds.items()):
        roles = roles.masked_fill(holds, int(role))
    return roles


def yield_factors(roles: Int[Tensor, "*batch"], config: PlannerConfig, like: Tensor) -> Float[Tensor, "*batch"]:
    """The factor on eta_o that each role has; 0 for one that never yields."""
    yielding = config.yielding
    factors = {
        Role.NEIGHBOUR: 1.0,
        Role.ON_ROAD: yielding.priority,
        Role.FOLLOWER: yielding.follower,
        Role.AHEAD: yielding.ahead,
        Role.PEDESTRIAN: yielding.pedestrian,
        Role.PARKED: yielding.parked,
    }
    return constant([factors.get(role) or 0.0 for role in Role], like)[roles]
