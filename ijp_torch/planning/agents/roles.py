"""The role of each agent, which decides whether it can yield to the ego and at what price."""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import clamp, square
from ijp_torch.planning.agents.in_line import Queues, in_line, same_direction
from ijp_torch.planning.config import CostWeights
from ijp_torch.planning.given import Agents, Map, Predicted, Weights, exists, present, walks
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.path import is_on_the_carriageway
from ijp_torch.planning.sizes import config, sizes
from ijp_torch.world.tracks import Kind

_PARKED_DISTANCE = 0.5
"""An agent that no mode moves further than this is parked [m]."""
_GIVE_WAY_DISTANCE = 40.0
"""Others have the right of way once the ego is this near to a line at which it must give way [m]."""


class Roles(Table):
    """What each agent is to the ego."""

    role: Array[int] = fixed("scene agent")
    """Values of `Role`."""
    yield_factor: Array[float] = fixed("scene agent")
    """That of its role, on eta_o; 0 for an agent that never yields."""
    weights: Array[Weights] = smooth("scene agent")
    """The learned weights, times the factors of `Driving`, `Interaction` and the role."""


@decision
def is_other(b: int, agent: int) -> bool:
    """Whether an agent is present, and not the ego."""
    return Roles.role[b, agent] != Role.NONE


@decision_kernel("scene agent")
def assign_roles(b: int, agent: int) -> None:
    """From where each agent is, and what it is predicted to do."""
    role = _role(b, agent)
    Roles.role[b, agent] = role
    Roles.yield_factor[b, agent] = _factor_of(role)


@function
def reluctance_of(b: int, agent: int) -> float:
    """A further factor on eta_o: a driver's chance of refusing over the usual one, if it has a choice."""
    if Roles.role[b, agent] != Role.NEIGHBOUR and Roles.role[b, agent] != Role.RIGHT_OF_WAY:
        return 1.0
    most = config.interaction.reluctance_range
    return clamp(Predicted.drivers[b, agent].refusal / config.interaction.usual_refusal, 1.0 / most, most)


@decision
def _role(b: int, agent: int) -> int:
    if agent == 0 or not exists(b, agent):
        return Role.NONE
    if Agents.kind[b, agent] == Kind.STATIC:
        return Role.PARKED
    if walks(b, agent):
        return Role.PEDESTRIAN
    if _stands_in_every_mode(b, agent):
        return Role.PARKED
    ahead, in_lane = in_line(b, 0, agent)
    if in_lane and ahead > Agents.size[b, 0].length / 2.0:
        return Role.AHEAD
    if Queues.follows[b, 0, agent]:
        return Role.TAILGATER if _cannot_stay_behind(b, agent, -ahead) else Role.FOLLOWER
    if not is_on_the_carriageway(b, present(b, 0).x, present(b, 0).y):
        return Role.ON_ROAD
    if not same_direction(b, 0, agent) or Map.give_way[b, 0] < _GIVE_WAY_DISTANCE:
        return Role.RIGHT_OF_WAY
    return Role.NEIGHBOUR


@decision
def _stands_in_every_mode(b: int, agent: int) -> bool:
    now = present(b, agent)
    for mode in range(sizes.mode):
        for t in range(sizes.plan):
            later = Predicted.states[b, mode, agent, t]
            if square(later.x - now.x) + square(later.y - now.y) >= square(_PARKED_DISTANCE):
                return False
    return True


@decision
def _cannot_stay_behind(b: int, agent: int, distance: float) -> bool:
    if config.yielding.follower_braking is None:
        return False
    closing = max(present(b, agent).speed - present(b, 0).speed, 0.0)
    room = distance - (Agents.size[b, agent].length + Agents.size[b, 0].length) / 2.0 - config.safety.clearance_along
    return room < square(closing) / (2.0 * config.yielding.follower_braking)


@decision
def _factor_of(role: int) -> float:
    if role == Role.NEIGHBOUR:
        return 1.0
    if role == Role.RIGHT_OF_WAY:
        return config.interaction.right_of_way
    if role == Role.ON_ROAD and config.yielding.priority is not None:
        return config.yielding.priority
    if role == Role.FOLLOWER and config.yielding.follower is not None:
        return config.yielding.follower
    if role == Role.AHEAD and config.yielding.ahead is not None:
        return config.yielding.ahead
    if role == Role.PEDESTRIAN and config.yielding.pedestrian is not None:
        return config.yielding.pedestrian
    if role == Role.PARKED and config.yielding.parked is not None:
        return config.yielding.parked
    return 0.0


@function
def price_level() -> float:
    """The factor on the prices of a short gap and of asking for one. They grow with the root of eta_o."""
    return wp.sqrt(config.weights.eta_o / CostWeights.eta_o)
