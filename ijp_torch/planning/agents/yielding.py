"""Who must yield to a trajectory of the ego, from when they can, and whether that is enough.

A driver yields only by braking, only a reaction time after the ego is visibly in the way, and only so hard.
"""

import math
from dataclasses import dataclass

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, clamp, smaller, square
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.paths import Paths, Sight, bumper_of, sight_of
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.bodies import body_of
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.sizes import config, sizes

NEVER = 1e3
"""Stands in for the time of something that does not happen [s]."""
_GAP_ALONG, _GAP_ACROSS = 0.8, 0.15
"""Seeds are to stay so far apart [m]."""


class Seen(Table):
    """By the ego's past."""

    in_way_for: Array[float] = fixed("scene agent")
    in_path_for: Array[float] = fixed("scene agent")
    """For how long the ego has been visibly in each agent's way, and really in its path [s]."""


@dataclass
class Attention:
    """What makes a driver brake for the ego, and how hard."""

    margin: float
    """The ego must be within this of the path, and `Interaction.sight_lead` beyond the driver's bumper [m]."""
    reacts: bool
    """If not, the driver knows from the start what the ego will do."""
    reaction_time: float
    latest: float
    """An ego that shows itself later than this is not noticed [s]."""
    braking: float
    seen_for: float
    """For how long the driver has already had the ego in its way."""


@dataclass
class Response:
    """How an agent responds to a trajectory of the ego, as far as that has been watched."""

    seen: bool = False
    noticed: int = 0
    """The first instant at which the ego is visibly in its way."""
    start: float = NEVER
    """The time from which it can brake; `NEVER` if it does not."""
    entered: bool = False
    cut_off: bool = False
    """Whether the ego takes the agent's path in front of it."""
    braking: float = 0.0
    """The steady braking that would keep it behind the ego."""
    unbraked: int = 0
    binding: int = 0
    """The last instant before it brakes, and the one that takes the most braking."""
    spare: float = math.inf
    """The least distance to the ego if it is cut off and does not brake."""


@decision
def attentive(b: int, agent: int) -> Attention:
    """The driver that the plan counts on."""
    return Attention(
        margin=config.interaction.sight_margin,
        reacts=config.interaction.causal,
        reaction_time=config.interaction.reaction_time,
        latest=config.interaction.latest_notice,
        braking=config.interaction.braking,
        seen_for=Seen.in_way_for[b, agent],
    )


@decision
def inattentive(b: int, agent: int) -> Attention:
    """The driver that the fallback counts on, who brakes late for what is really in its path."""
    return Attention(
        margin=0.0,
        reacts=True,
        reaction_time=config.contingency.late_reaction,
        latest=math.inf,
        braking=config.contingency.late_braking,
        seen_for=Seen.in_path_for[b, agent],
    )


@decision
def _is_visible(sight: Sight, bumper: float, margin: float) -> bool:
    return sight.side_gap < margin and sight.front - bumper > config.interaction.sight_lead


@decision_kernel("scene agent")
def look_back(b: int, agent: int) -> None:
    """The agent is taken to have kept its speed."""
    if not is_other(b, agent):
        return
    in_way, in_path = True, True
    for back in range(sizes.past):
        past, ago = sizes.past - 1 - back, Clock.steps[0].duration * float(back)
        if not (Agents.history_valid[b, 0, past] and in_way):
            return
        sight = sight_of(b, agent, body_of(Agents.history[b, 0, past]))
        bumper = Agents.size[b, agent].length / 2.0 - ago * present(b, agent).speed
        in_way = _is_visible(sight, bumper, config.interaction.sight_margin)
        in_path = in_path and _is_visible(sight, bumper, 0.0)
        if in_way:
            Seen.in_way_for[b, agent] = ago
        if in_path:
            Seen.in_path_for[b, agent] = ago


@decision
def watch(
    so_far: Response, b: int, agent: int, instant: int, sight: Sight, driver: Attention, can_yield: bool, waits: bool
) -> Response:
    """The response after one more instant. They must come in order, and be followed by `concluded`.

    Args:
        waits: Whether the ego means to stay behind the agent.
    """
    response, time, bumper = so_far, Clock.times[instant], bumper_of(b, agent, instant)
    if not driver.reacts and can_yield:
        response.start = 0.0
    if not response.seen and _is_visible(sight, bumper, driver.margin):
        response.seen, response.noticed = True, instant
        if driver.reacts and can_yield and time <= driver.latest:
            response.start = max(time - (driver.seen_for if instant == 0 else 0.0) + driver.reaction_time, 0.0)
    if time <= response.start:
        response.unbraked = instant
    if sight.side_gap >= _GAP_ACROSS:
        return response

    if not response.entered:
        response.entered = True
        response.cut_off = sight.front > Paths.travelled[b, agent, instant] and not waits
    if response.cut_off:
        response.spare = min(response.spare, sight.rear - bumper)
    if response.cut_off and time > response.start:
        needed = _braking_needed(b, agent, instant, sight, response)
        if needed > response.braking:
            response.braking, response.binding = needed, instant
    return response


@decision
def concluded(so_far: Response, must_be_seen: bool) -> Response:
    """An agent that is not cut off does not respond.

    Args:
        must_be_seen: Where nothing says who goes first, the ego stays behind those that it never gets in front of.
    """
    if so_far.cut_off and (so_far.seen or not must_be_seen):
        return so_far
    return Response(seen=so_far.seen, noticed=so_far.noticed)


@function
def _speed_before_braking(b: int, agent: int, response: Response) -> float:
    return at_least(Futures.bodies[b, agent, response.unbraked].speed, 0.0)


@function
def _braking_needed(b: int, agent: int, instant: int, sight: Sight, response: Response) -> float:
    speed, elapsed = _speed_before_braking(b, agent, response), Clock.times[instant] - response.start
    too_far = bumper_of(b, agent, instant) + _GAP_ALONG - sight.rear
    return -acceleration_to_stay_behind(speed * elapsed - too_far, speed, at_least(elapsed, 0.1))


@function
def braking_of(b: int, agent: int, response: Response, sight: Sight, hardest: float) -> tuple[float, float]:
    """How hard a driver brakes, and for how long. The sight is that of the binding instant."""
    braking = clamp(_braking_needed(b, agent, response.binding, sight, response), 0.0, hardest)
    to_a_stop = _speed_before_braking(b, agent, response) / at_least(braking, 0.01)
    return braking, smaller(Clock.times[response.binding] - response.start, to_a_stop)


@decision
def overlaps(b: int, agent: int, instant: int, sight: Sight, response: Response, braking: float) -> tuple[float, float]:
    """How deep the ego and an agent overlap in spite of all its braking, and without any [m]."""
    deepest, bumper = _GAP_ACROSS - sight.side_gap, bumper_of(b, agent, instant)
    if deepest <= 0.0:
        return 0.0, 0.0
    too_far, lost = bumper + _GAP_ALONG - sight.rear, 0.0
    if response.cut_off:
        elapsed = max(Clock.times[instant] - response.start, 0.0)
        lost = distance_lost(elapsed, _speed_before_braking(b, agent, response), braking)
    else:
        deepest = min(deepest, sight.front + _GAP_ALONG - (bumper - Agents.size[b, agent].length))
    return max(min(too_far - lost, deepest), 0.0), max(min(too_far, deepest), 0.0)


@function
def acceleration_to_stay_behind(room: float, speed: float, duration: float) -> float:
    """The greatest steady acceleration with which a car covers no more than `room` in some time, without reversing."""
    distance = speed * duration
    if 2.0 * room < distance:
        return -square(speed) / (2.0 * at_least(room, 0.01))
    return 2.0 * (room - distance) / square(duration)


@function
def distance_lost(elapsed: float, speed: float, braking: float) -> float:
    """How far a car falls behind its steady self by braking for some time, to a stop at most."""
    braked = smaller(elapsed, speed / braking)
    return braking * braked * (elapsed - braked / 2.0)
