"""The role of each agent, which decides whether it can yield to the ego and at what price."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.agents.in_line import in_line, same_direction
from ijp_torch.planning.config import CostWeights, PlannerConfig
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_PARKED_DISTANCE = 0.5
"""An agent that no mode moves further than this is parked [m]."""
_GIVE_WAY_DISTANCE = 40.0
"""Others have the right of way once the ego is this near to a line at which it must give way [m]."""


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
    along, across, turn = in_line(state[:, :1], state)
    walks = scene.kind == int(Kind.PEDESTRIAN)
    still = ((futures[..., :2] - state[:, None, :, None, :2]).square().sum(-1) < _PARKED_DISTANCE**2).all(3).all(1)
    closing = (state[..., 2] - state[:, :1, 2]).clamp(min=0)
    room = -along - (size[..., 0] + size[:, :1, 0]) / 2 - config.safety.clearance_along
    cannot_stop = room < closing.square() / (2 * (yielding.follower_braking or torch.inf))
    ahead, has_right_of_way = along > size[:, :1, 0] / 2, torch.zeros_like(walks)
    if config.formulation == "interactive":
        ahead &= same_direction(turn) & (across.abs() < (size[..., 1] + size[:, :1, 1]) / 2)
        has_right_of_way = ~same_direction(turn)
        if scene.route.rules is not None:
            has_right_of_way |= scene.route.rules.give_way[:, :1] < _GIVE_WAY_DISTANCE
    off_road = (road.locate(state[:, :1, :2]).room < 0).any(-1)

    first_that_holds = {
        Role.NONE: ~scene.valid | (torch.arange(walks.shape[1], device=walks.device) == 0),
        Role.PARKED: (still & ~walks) | (scene.kind == int(Kind.STATIC)),
        Role.PEDESTRIAN: walks,
        Role.AHEAD: ahead,
        Role.TAILGATER: follows_ego & cannot_stop & (yielding.follower_braking is not None),
        Role.FOLLOWER: follows_ego,
        Role.ON_ROAD: off_road,
        Role.RIGHT_OF_WAY: has_right_of_way,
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
        Role.RIGHT_OF_WAY: config.interaction.right_of_way,
        Role.ON_ROAD: yielding.priority,
        Role.FOLLOWER: yielding.follower,
        Role.AHEAD: yielding.ahead,
        Role.PEDESTRIAN: yielding.pedestrian,
        Role.PARKED: yielding.parked,
    }
    return constant([factors.get(role) or 0.0 for role in Role], like)[roles]


def reluctances(
    gives_way: Float[Tensor, "batch agent"] | None,
    roles: Int[Tensor, "batch agent"],
    config: PlannerConfig,
    like: Tensor,
) -> Float[Tensor, "batch agent"]:
    """Each driver's chance of refusing, over the usual one; 1 where it is unknown or the role leaves no choice.

    No gradient flows into the probability, which would bend it away from its calibration.
    """
    if gives_way is None:
        return like.new_ones(roles.shape)
    settings = config.interaction
    ratio = (1 - gives_way.detach()) / settings.usual_refusal
    has_a_choice = (roles == int(Role.NEIGHBOUR)) | (roles == int(Role.RIGHT_OF_WAY))
    return ratio.clamp(1 / settings.reluctance_range, settings.reluctance_range).where(has_a_choice, 1.0)


def price_level(config: PlannerConfig) -> float:
    """The factor on the prices of a short gap and of asking for one. They grow with the root of eta_o."""
    return (config.weights.eta_o / CostWeights.eta_o) ** 0.5
