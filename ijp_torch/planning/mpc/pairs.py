"""The pairs that collision rows keep apart: the plan with each chosen agent, the fallback with each near one."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import clamp, soft_norm
from ijp_torch.planning.agents.in_line import Queues, same_direction
from ijp_torch.planning.agents.paths import sight_of
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.bodies import Body, body_at
from ijp_torch.planning.given import Predicted, present, walks
from ijp_torch.planning.mpc.fallback import Fallback
from ijp_torch.planning.mpc.problem import FALLBACK, PLAN, Problems
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.lanes import must_merge
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.path import is_on_the_carriageway
from ijp_torch.planning.sizes import config, sizes

_CREEPING = 1.0
"""A slower ego all but stands [m/s]."""
_TRACKING = 0.1
"""Left beside another for the controller's errors [m]."""
_STANDING_SHARE = 0.4
"""Of the clearance for passing, what something gets that stands."""
_BESIDE_A_QUEUE = 0.55
"""The share of `Interaction.passing_speed` that holds there. After an ask the ego is as near as it may be."""
_OWN_SPEED_SHARE = 0.2
"""This share of the ego's speed is added to the speed at which two pass, since steering errors grow with it."""


@dataclass
class Clearance:
    """To keep beyond a front or rear face, and beyond a side [m]."""

    along: float
    across: float


@dataclass
class Pair:
    """One of the egos, and an agent."""

    ego: int
    agent: int
    valid: bool
    moves: bool
    """Whether the planner can move the agent too."""
    follows: bool
    """Whether the agent is at present directly behind the ego."""
    walks: bool
    squeezes_past: bool
    """Whether it comes from behind, and is predicted to pass too near to an ego that waits in its lane."""


class Pairs(Table):
    """Of each problem."""

    all: Array[Pair] = fixed("problem pair")
    clearance: Array[Clearance] = fixed("problem pair")


@decision_kernel("problem pair")
def pair_up(p: int, k: int) -> None:
    """The plan need not avoid one who is out of reach."""
    b, pair = Problems.scene[p], Pair(PLAN, 0, False, False, False, False, False)
    if k < sizes.chosen:
        pair.agent = Selected.agents[p, k]
        pair.valid = pair.agent > 0 and not Selected.out_of_reach[p, pair.agent]
        pair.moves = k < sizes.ec and Yielders.all[p, k].moves
    else:
        pair.ego, pair.agent = FALLBACK, Selected.near[p, k - sizes.chosen]
        pair.valid = Fallback.avoided[p, k - sizes.chosen]
    pair.follows = Queues.follows[b, 0, pair.agent]
    pair.walks = pair.agent > 0 and walks(b, pair.agent)
    pair.squeezes_past = pair.valid and not pair.moves and _squeezes_past(p, pair.agent)
    Pairs.all[p, k] = pair
    Pairs.clearance[p, k] = _clearance(b, pair.agent)


@decision
def _squeezes_past(p: int, agent: int) -> bool:
    """Only on the ego's own carriageway: for traffic that it joins, the ego is the one to keep clear."""
    b = Problems.scene[p]
    own, other = present(b, 0), present(b, agent)
    waits = abs(own.speed) < _CREEPING and Problems.lane[p] == PRESENT and not must_merge(b)
    if not waits or not _is_behind(b, agent) or not is_on_the_carriageway(b, other.x, other.y):
        return False
    return sight_of(b, agent, body_at(own.x, own.y, own.speed, own.heading)).side_gap < _clearance(b, agent).across


@decision
def _is_behind(b: int, agent: int) -> bool:
    """Whether an agent drives the ego's way, and has not yet drawn level with it."""
    own, other = present(b, 0), present(b, agent)
    ahead = (other.x - own.x) * wp.cos(own.heading) + (other.y - own.y) * wp.sin(own.heading)
    return ahead < 0.0 and same_direction(b, 0, agent)


@decision
def _clearance(b: int, agent: int) -> Clearance:
    """The faster two pass, the more they keep apart: sideways, and in every direction if their ways cross."""
    own, other, free_speed = present(b, 0), present(b, agent), config.interaction.passing_speed
    turn = other.heading - own.heading
    passing = soft_norm(own.speed - other.speed * wp.cos(turn), other.speed * wp.sin(turn), 1e-3)
    excess = passing + _OWN_SPEED_SHARE * own.speed - free_speed * (_BESIDE_A_QUEUE if must_merge(b) else 1.0)
    more = clamp(config.interaction.passing_time * excess, 0.0, config.interaction.passing_clearance)
    more = more * clamp(abs(other.speed) / free_speed, _STANDING_SHARE, 1.0)

    along, across = config.safety.clearance_along, config.safety.clearance_across
    if walks(b, agent):
        along, across = config.safety.clearance_pedestrian, config.safety.clearance_pedestrian
    if not same_direction(b, 0, agent):
        along += more
    elif sizes.given == 0 and _is_behind(b, agent):
        along += config.uncertainty.latency * max(other.speed, 0.0)
    return Clearance(along, across + more + _TRACKING)


@function
def widening(b: int, agent: int, t: int, body: Body, normal_x: float, normal_y: float) -> float:
    """What the prediction's scales add to the clearance in one direction, after step t [m]. The tail has the last."""
    if sizes.scaled == 0 or config.uncertainty.deviations == 0.0:
        return 0.0
    scales, most = Predicted.scales[b, agent, min(t, sizes.scaled - 1)], config.uncertainty.most_clearance
    along, across = normal_x * body.cos + normal_y * body.sin, normal_y * body.cos - normal_x * body.sin
    deviation = soft_norm(scales[0] * along, scales[1] * across, 1e-9)
    return most * wp.tanh(config.uncertainty.deviations * deviation / most)
