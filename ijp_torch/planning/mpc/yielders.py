"""The EC agents of each class: from when each can yield, within what bounds, and how its seed does."""

import math
from dataclasses import dataclass

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least, at_most, clamp, lerp, smaller, square
from ijp_torch.planning.agents.beliefs import Beliefs
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import sight_of
from ijp_torch.planning.agents.roles import Roles, price_level, reluctance_of
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.agents.yielding import NEVER, Response, braking_of
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.given import Predicted, present
from ijp_torch.planning.homotopy.asking import asking_cost, shallow_cost
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.lanes import must_merge
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.sizes import config, sizes

_PRESSING_TIME = 0.4
"""From when an ego that presses on is to be deep enough [s]."""
_BEFORE_THE_PEAK = 0.3
"""The share of its hold that a swing has behind it when it is first deep enough."""
_LEAST_BRAKING = 0.1
"""An agent that is predicted to brake at its bound can still brake this much more [m/s^2]."""
_QUEUE_SHARE = 0.02
"""The share of its weights that an agent has which only queues behind one that yields."""
_DEAREST_GAP, _DEAREST_STANDING = 100.0, 10.0
"""The greatest factor that a role puts on the penalty for a short gap; and for someone who stands, as at a kerb."""
_STANDING, _MOVING = 0.15, 0.4
"""The one becomes the other between these speeds [m/s]."""


@dataclass
class Yielder:
    """One EC agent."""

    agent: int
    cause: int
    """The EC agent whose reaction to the ego starts its own: itself, unless it queues behind one."""
    moves: bool
    """Whether its input acts within the horizon."""
    cut_off: bool
    """Whether the ego goes directly in front of it."""
    counted_on: bool
    """Whether the seed needs it to yield, and it does not follow the ego already."""
    asks_from: float
    """The time from which the ego holds its nose in, which may be past; `NEVER` for an agent that it does not ask."""
    leader: int
    """The EC agent that it queues behind; itself for none."""
    gap_penalty: float
    weight_share: float


class Yielders(Table):
    """They are the first of the chosen agents, and the planned bodies after the egos."""

    all: Array[Yielder] = fixed("problem ec")
    start: Array[float] = smooth("problem ec")
    """The time from which its input acts."""
    most_reluctant: Array[int] = fixed("problem")
    """Of the agents that are counted on; 0 for none."""
    asked: Array[int] = fixed("problem")
    """Of those that have yet to see the ego, the one most in doubt; 0 for none."""


@function
def gate_of(p: int, ec: int, t: int) -> float:
    """The share of step t in which an agent's input acts."""
    return clamp((Clock.times[t + 1] - Yielders.start[p, ec]) / Clock.steps[t].duration, 0.0, 1.0)


@decision_kernel("problem")
def pose_yielders(p: int) -> None:
    """Who yields, and on whom the class counts."""
    b = Problems.scene[p]
    for ec in range(sizes.ec):
        agent = Selected.agents[p, ec]
        response, shielded = Selected.response[p, agent], Selected.shielded[p, agent]
        follower, cause, leader = Roles.role[b, agent] == Role.FOLLOWER, ec, ec
        if shielded:
            cause, leader = _behind_others(p, ec)
        moves = config.agents_yield and _own_start(p, cause) < Clock.times[sizes.step]

        liked_gap = config.yielding.standstill_gap + Predicted.drivers[b, agent].time_gap * present(b, agent).speed
        counted_on = moves and not shielded and not follower and response.spare < liked_gap
        rival, asked = Yielders.most_reluctant[p], Yielders.asked[p]
        if counted_on and (rival == 0 or reluctance_of(b, agent) > reluctance_of(b, rival)):
            Yielders.most_reluctant[p] = agent
        if counted_on and response.noticed > 0 and (asked == 0 or Beliefs.doubt[b, agent] > Beliefs.doubt[b, asked]):
            Yielders.asked[p] = agent
        Problems.exists[p, sizes.egos + ec] = agent > 0
        Yielders.all[p, ec] = Yielder(
            agent=agent,
            cause=cause,
            moves=moves,
            cut_off=response.cut_off and not shielded and (moves or not follower),
            counted_on=counted_on,
            asks_from=_asks_from(p, agent, response) if counted_on else NEVER,
            leader=leader if moves else ec,
            gap_penalty=_gap_penalty(b, agent),
            weight_share=_QUEUE_SHARE if shielded and not follower else 1.0,
        )


@decision
def _asks_from(p: int, agent: int, response: Response) -> float:
    """An ego that is asking presses on if it is too shallow. It also does once answered, or the driver would go on.

    The previous plan's swing is deep enough only near its peak. A hold that began there would put it off for ever.
    """
    b = Problems.scene[p]
    is_too_shallow = response.side_gap > Beliefs.notice[b, agent]
    if response.noticed == 0 and (is_too_shallow or Beliefs.evidence[b, agent].answered):
        return _PRESSING_TIME
    swings_again = must_merge(b) and Samples.decision[b, Problems.slot[p]].continues
    if response.noticed > 0 and not is_too_shallow and swings_again:
        return max(response.time - config.asking.hold * _BEFORE_THE_PEAK, Clock.times[1])
    return response.time


@kernel("problem")
def price_asking(p: int) -> None:
    """A class pays the asking price once, if it counts on anyone who has yet to see the ego.

    A later ask seems deeper than it will be, since steering is held to its limits only at first. So the later it is,
    the more a class pays of what such an ask is expected to lack.
    """
    if Yielders.asked[p] > 0:
        b, response = Problems.scene[p], Selected.response[p, Yielders.asked[p]]
        there, leader = Problems.seed[p, response.noticed], Queues.leader[b, Yielders.asked[p]]
        doubt = Beliefs.doubt[b, Yielders.asked[p]]
        cost = asking_cost(b, doubt, response.time, locate(b, there.x, there.y).station)
        if leader > 0 and Roles.role[b, Yielders.asked[p]] == Role.NEIGHBOUR:
            lateness = clamp((response.time - config.asking.swing_time / 2.0) / Clock.times[sizes.plan], 0.0, 1.0)
            cost += lateness * shallow_cost(b, leader, Yielders.asked[p])
        Problems.base_cost[p] = cost


@kernel("problem ec")
def time_yielders(p: int, ec: int) -> None:
    """`_own_start` again, with its gradient in the driver's numbers."""
    b, yielder = Problems.scene[p], Yielders.all[p, ec]
    agent, start = Yielders.all[p, yielder.cause].agent, NEVER
    if yielder.moves:
        start = _own_start(p, yielder.cause)
        if start > 0.0:
            start = at_least(_seen_at(p, agent) + Predicted.drivers[b, agent].reaction_time, 0.0)
    Yielders.start[p, ec] = start


@function
def _seen_at(p: int, agent: int) -> float:
    """A plan is held to an instant by its rows. A given trajectory gets deep enough somewhere between two."""
    b, response = Problems.scene[p], Selected.response[p, agent]
    if sizes.given == 0 or response.noticed == 0:
        return response.time
    before = sight_of(b, agent, Problems.seed[p, response.noticed - 1]).side_gap
    after, notice = sight_of(b, agent, Problems.seed[p, response.noticed]).side_gap, Beliefs.notice[b, agent]
    if before <= notice:
        return response.time
    return response.time - Clock.steps[response.noticed - 1].duration * (notice - after) / (before - after)


@decision
def _own_start(p: int, ec: int) -> float:
    """From when an agent reacts to the ego itself. A follower does so at once."""
    b, agent = Problems.scene[p], Selected.agents[p, ec]
    if agent == 0 or Selected.shielded[p, agent]:
        return NEVER
    if Roles.role[b, agent] == Role.FOLLOWER:
        return 0.0
    return Selected.response[p, agent].start if Samples.decision[b, Problems.slot[p]].may_ask else NEVER


@decision
def _behind_others(p: int, ec: int) -> tuple[int, int]:
    """Of the EC agents that this one follows, the first to yield and the nearest."""
    b, agent = Problems.scene[p], Selected.agents[p, ec]
    first, nearest, least, own = ec, ec, math.inf, present(b, agent)
    for other in range(sizes.ec):
        leader = Selected.agents[p, other]
        if leader > 0 and Queues.follows[b, leader, agent]:
            if _own_start(p, other) < _own_start(p, first):
                first = other
            distance = square(present(b, leader).x - own.x) + square(present(b, leader).y - own.y)
            if distance < least:
                nearest, least = other, distance
    return first, nearest


@decision
def _gap_penalty(b: int, agent: int) -> float:
    moving = clamp((present(b, agent).speed - _STANDING) / (_MOVING - _STANDING), 0.0, 1.0)
    factor = clamp(Roles.yield_factor[b, agent], 1e-3, lerp(_DEAREST_STANDING, _DEAREST_GAP, moving))
    return max(config.yielding.gap_penalty * factor * price_level(), 1e-6)


@kernel("problem ec")
def seed_yielders(p: int, ec: int) -> None:
    """An agent's seed brakes steadily, for as long as it takes to stay behind the ego's."""
    b, yielder, body = Problems.scene[p], Yielders.all[p, ec], sizes.egos + ec
    agent, response, braking, duration = yielder.agent, Selected.response[p, yielder.agent], 0.0, 0.0
    if yielder.moves and response.braking > 0.0 and not Selected.shielded[p, agent]:
        sight = sight_of(b, agent, Problems.seed[p, response.binding])
        braking, duration = braking_of(b, agent, response, sight, Predicted.drivers[b, agent].braking)
    hardest = Predicted.drivers[b, agent].braking
    if Roles.role[b, agent] == Role.FOLLOWER:
        hardest = config.limits.max_braking
    upper = config.limits.max_acceleration if config.yielding.speed_up is None else config.yielding.speed_up
    for t in range(sizes.step):
        time = Clock.steps[t].duration
        predicted = (Futures.bodies[b, agent, t + 1].speed - Futures.bodies[b, agent, t].speed) / time
        lower = at_most(-hardest - predicted, -_LEAST_BRAKING)
        Problems.lower[p, t, body] = Inputs(lower, -1.0) if agent > 0 else Inputs(-math.inf, -math.inf)
        Problems.upper[p, t, body] = Inputs(upper, 1.0) if agent > 0 else Inputs(math.inf, math.inf)
        if braking > 0.0:
            lost = _speed_lost(p, ec, t + 1, braking, duration) - _speed_lost(p, ec, t, braking, duration)
            acceleration = clamp(-lost / time / at_least(gate_of(p, ec, t), 1e-6), lower, upper)
            Problems.inputs[p, t, body] = Inputs(acceleration, 0.0)


@function
def _speed_lost(p: int, ec: int, instant: int, braking: float, duration: float) -> float:
    braked = smaller(at_least(Clock.times[instant] - Yielders.start[p, ec], 0.0), duration)
    predicted = Futures.bodies[Problems.scene[p], Yielders.all[p, ec].agent, instant].speed
    return smaller(braking * braked, at_least(predicted, 0.0))
