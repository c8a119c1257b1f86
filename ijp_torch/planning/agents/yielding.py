"""Who must yield to a trajectory of the ego, from when they can, and whether that is enough.

A driver yields only by braking, only a reaction time after the ego is visibly in the way, and only so hard.
"""

import math
from dataclasses import dataclass

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import at_least, clamp, rounded, smaller, square
from ijp_torch.planning.agents.beliefs import Beliefs, is_ahead
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues, same_direction
from ijp_torch.planning.agents.paths import Paths, Sight, bumper_of
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.given import Agents, Predicted
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.plan import Role
from ijp_torch.planning.sizes import config, sizes

NEVER = 1e3
"""Stands in for the time of something that does not happen [s]."""
_GAP_ALONG, _GAP_ACROSS = 0.8, 0.15
"""Seeds are to stay so far apart [m]."""
_DWELLING = 0.15
"""An ego that comes in more slowly than this is as deep as it means to go [m/s]."""
_SHALLOWEST = 1.5
"""An ask counts if it falls short by less than so many of `Asking.spread`."""


@dataclass
class Attention:
    """What makes a driver brake for the ego, and how hard."""

    notice: float
    """The ego must be within this of the path, and `Interaction.sight_lead` beyond the driver's bumper [m]."""
    shallowest: float
    """Or it must dwell within this, in which case its class pays for the difference [m]."""
    reacts: bool
    """If not, the driver knows from the start what the ego will do."""
    reaction_time: float
    latest: float
    """An ego that shows itself later than this is not noticed [s]."""
    braking: float
    asked: float
    asked_for: float
    """The least side gap that the ego has already had, and since when."""


@dataclass
class Response:
    """How an agent responds to a trajectory of the ego, as far as that has been watched."""

    seen: bool = False
    noticed: int = 0
    """The first instant at which the ego is visibly in its way."""
    side_gap: float = math.inf
    """The ego's at that instant; before it, at the last one that was watched."""
    time: float = 0.0
    """Of that instant, which is negative if it is past."""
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
    """The driver that the plan counts on. A given trajectory cannot pay for being shallow, so it must be deep."""
    driver, evidence, notice = Predicted.drivers[b, agent], Beliefs.evidence[b, agent], Beliefs.notice[b, agent]
    shallowest = min(notice + _SHALLOWEST * config.asking.spread, evidence.ignored - config.asking.deeper / 2.0)
    reaction_time = rounded(driver.reaction_time, 0.01)
    return Attention(
        notice=notice,
        shallowest=notice if sizes.given > 0 else shallowest,
        reacts=config.interaction.causal,
        reaction_time=reaction_time,
        latest=config.interaction.latest_notice,
        braking=driver.braking,
        asked=evidence.asked,
        asked_for=reaction_time if evidence.answered else evidence.asked_for,
    )


@decision
def inattentive(b: int, agent: int) -> Attention:
    """The driver that the fallback counts on, who brakes late for what is really in its path.

    One who has ignored the ego there needs it deeper still.
    """
    evidence = Beliefs.evidence[b, agent]
    notice = min(config.contingency.late_notice, evidence.ignored - config.asking.deeper / 2.0)
    return Attention(
        notice=notice,
        shallowest=notice,
        reacts=True,
        reaction_time=config.contingency.late_reaction,
        latest=math.inf,
        braking=config.contingency.late_braking,
        asked=math.inf,
        asked_for=evidence.in_path_for,
    )


@decision
def _is_hidden(b: int, agent: int, instant: int, sight: Sight) -> bool:
    """An ego in the next lane asks only the driver whose gap its nose is beside."""
    leader = Queues.leader[b, agent]
    if leader == 0 or Roles.role[b, agent] != Role.NEIGHBOUR:
        return False
    return sight.front > Queues.leader_rear[b, agent] + Paths.travelled[b, leader, instant] + _GAP_ALONG


@decision
def _noticing(so_far: Response, b: int, agent: int, instant: int, sight: Sight, driver: Attention) -> Response:
    """The ego has asked once it is as deep as the driver needs, or nearly so and goes no deeper."""
    response, time, side_gap = so_far, Clock.times[instant], sight.side_gap
    before, elapsed = so_far.side_gap, time - so_far.time
    if instant == 0:
        before, elapsed = Beliefs.evidence[b, agent].side_gap, Clock.steps[0].duration
    dwells = before - side_gap < _DWELLING * elapsed
    if instant == 0:
        side_gap, time = min(side_gap, driver.asked), -driver.asked_for
    is_hidden = _is_hidden(b, agent, instant, sight) and not (instant == 0 and Beliefs.evidence[b, agent].answered)
    if is_ahead(sight, bumper_of(b, agent, instant)) and not is_hidden:
        response.seen = side_gap < driver.notice or (dwells and side_gap < driver.shallowest)
    if instant > 0 and side_gap >= driver.notice:
        # It is deepest in the middle of its hold. Counting from there would put the ask off anew with each plan.
        time = max(time - config.asking.hold / 2.0, Clock.times[1])
    response.noticed = instant if response.seen else 0
    response.side_gap = side_gap if response.seen else sight.side_gap
    response.time = time if response.seen else Clock.times[instant]
    return response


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
    if not response.seen:
        response = _noticing(response, b, agent, instant, sight, driver)
        if response.seen and driver.reacts and can_yield and time <= driver.latest:
            response.start = max(response.time + driver.reaction_time, 0.0)
    if time <= response.start:
        response.unbraked = instant
    if sight.side_gap >= _GAP_ACROSS and not (response.seen and heeds(b, agent, sight) > 0.0):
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


@function
def heeds(b: int, agent: int, sight: Sight) -> float:
    """The share of its gap that a driver wants behind the ego.

    A plan goes right in, and its contingency covers a refusal. A given trajectory may only lean, so it gets the
    expected answer: one that grows with the depth, and shrinks with the chance of refusing.
    """
    if sizes.given == 0 or not same_direction(b, 0, agent) or Queues.follows[b, 0, agent]:
        return 1.0 if sight.side_gap < 0.0 else 0.0
    driver = Predicted.drivers[b, agent]
    depth = clamp((Beliefs.notice[b, agent] - sight.side_gap) / config.asking.spread, 0.0, 1.0)
    if Beliefs.evidence[b, agent].answered:
        return 1.0 if depth > 0.0 else 0.0
    return depth * (1.0 - driver.refusal) / max(1.0 - config.interaction.usual_refusal, 0.1)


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
