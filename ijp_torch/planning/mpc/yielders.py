"""The EC agents of each class: from when each can yield, within what bounds, and how its seed does."""

import math
from dataclasses import dataclass

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least, at_most, clamp, lerp, smaller, square
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import sight_of
from ijp_torch.planning.agents.roles import Roles, price_level
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.agents.yielding import NEVER, braking_of
from ijp_torch.planning.bodies import Inputs
from ijp_torch.planning.given import present
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.plan import Role
from ijp_torch.planning.sizes import config, sizes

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
    start: float
    """The time from which its input acts."""
    moves: bool
    """Whether that is within the horizon."""
    cut_off: bool
    """Whether the ego goes directly in front of it."""
    noticed: int
    """The instant by which the ego must have shown itself; 0 for none."""
    leader: int
    """The EC agent that it queues behind; itself for none."""
    gap_penalty: float
    weight_share: float


class Yielders(Table):
    """They are the first of the chosen agents, and the planned bodies after the egos."""

    all: Array[Yielder] = fixed("problem ec")
    reluctance: Array[float] = fixed("problem")
    """The greatest of those that the seed needs to yield, and that do not follow the ego already; 0 for none."""


@decision
def gate_of(yielder: Yielder, t: int) -> float:
    """The share of step t in which an agent's input acts."""
    return clamp((Clock.times[t + 1] - yielder.start) / Clock.steps[t].duration, 0.0, 1.0)


@decision_kernel("problem")
def pose_yielders(p: int) -> None:
    """A class pays the asking price once, if it counts on anyone who has yet to see the ego."""
    b = Problems.scene[p]
    for ec in range(sizes.ec):
        agent = Selected.agents[p, ec]
        response, shielded = Selected.response[p, agent], Selected.shielded[p, agent]
        follower, speed = Roles.role[b, agent] == Role.FOLLOWER, present(b, agent).speed
        start, leader = _own_start(p, ec), ec
        if shielded:
            start, leader = _behind_others(p, ec)
        if not config.agents_yield:
            start = NEVER
        moves = start < Clock.times[sizes.step]

        liked_gap = (
            config.yielding.standstill_gap + config.interaction.accepted_share * config.yielding.time_gap * speed
        )
        counted_on = moves and not shielded and not follower and response.spare < liked_gap
        if counted_on:
            Yielders.reluctance[p] = max(Yielders.reluctance[p], Roles.reluctance[b, agent])
        if counted_on and response.noticed > 0:
            Problems.base_cost[p] = config.interaction.asking_price * price_level()
        Problems.exists[p, sizes.egos + ec] = agent > 0
        Yielders.all[p, ec] = Yielder(
            agent=agent,
            start=start,
            moves=moves,
            cut_off=response.cut_off and not shielded and (moves or not follower),
            noticed=response.noticed if counted_on else 0,
            leader=leader if moves else ec,
            gap_penalty=_gap_penalty(b, agent),
            weight_share=_QUEUE_SHARE if shielded and not follower else 1.0,
        )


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
def _behind_others(p: int, ec: int) -> tuple[float, int]:
    """The first time at which any EC agent yields that this one follows, and the nearest of those."""
    b, agent = Problems.scene[p], Selected.agents[p, ec]
    start, nearest, least, own = NEVER, ec, math.inf, present(b, agent)
    for other in range(sizes.ec):
        leader = Selected.agents[p, other]
        if leader > 0 and Queues.follows[b, leader, agent]:
            start = min(start, _own_start(p, other))
            distance = square(present(b, leader).x - own.x) + square(present(b, leader).y - own.y)
            if distance < least:
                nearest, least = other, distance
    return start, nearest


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
        braking, duration = braking_of(b, agent, response, sight, config.interaction.braking)
    hardest = config.limits.max_braking if Roles.role[b, agent] == Role.FOLLOWER else config.interaction.braking
    upper = config.limits.max_acceleration if config.yielding.speed_up is None else config.yielding.speed_up
    for t in range(sizes.step):
        time = Clock.steps[t].duration
        predicted = (Futures.bodies[b, agent, t + 1].speed - Futures.bodies[b, agent, t].speed) / time
        lower = at_most(-hardest - predicted, -_LEAST_BRAKING)
        Problems.lower[p, t, body] = Inputs(lower, -1.0) if agent > 0 else Inputs(-math.inf, -math.inf)
        Problems.upper[p, t, body] = Inputs(upper, 1.0) if agent > 0 else Inputs(math.inf, math.inf)
        if braking > 0.0:
            lost = _speed_lost(b, yielder, t + 1, braking, duration) - _speed_lost(b, yielder, t, braking, duration)
            acceleration = clamp(-lost / time / max(gate_of(yielder, t), 1e-6), lower, upper)
            Problems.inputs[p, t, body] = Inputs(acceleration, 0.0)


@function
def _speed_lost(b: int, yielder: Yielder, instant: int, braking: float, duration: float) -> float:
    braked = smaller(max(Clock.times[instant] - yielder.start, 0.0), duration)
    return smaller(braking * braked, at_least(Futures.bodies[b, yielder.agent, instant].speed, 0.0))
