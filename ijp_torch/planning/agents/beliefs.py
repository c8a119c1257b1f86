"""What the ego believes of each driver: the prediction's numbers, revised by what the driver has done.

The evidence is the scene's history. A driver who has slowed with the ego close ahead has answered, so that depth is
enough. One who has had the ego there for `Asking.patience`, and has not, needs it deeper, and is likelier to refuse.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import larger, rounded, smaller, soft_norm, square
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import Sight, sight_of
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.bodies import body_of
from ijp_torch.planning.given import Agents, Predicted, present
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.plan import Role
from ijp_torch.planning.sizes import config, sizes

_SAME_DEPTH = 0.1
"""Side gaps that differ by less than this are one ask [m]."""


@dataclass
class Evidence:
    """Of one driver. Depths are side gaps, from the ego's box to the strip that the driver sweeps [m]."""

    answered: bool = False
    ignored: float = math.inf
    """The deepest that the ego has been without an answer, though there was time for one."""
    asked: float = math.inf
    asked_for: float = 0.0
    """The deepest that it has been at all, and since when [s]."""
    in_path_for: float = 0.0
    """For how long it has been where even a late driver notices it [s]."""
    side_gap: float = math.inf
    """One step ago."""


class Beliefs(Table):
    """Of each agent."""

    evidence: Array[Evidence] = fixed("scene agent")
    notice: Array[float] = smooth("scene agent")
    """The side gap at which the driver is now believed to react [m]."""
    doubt: Array[float] = smooth("scene agent")
    """The factor by which its silence has raised its chance of refusing."""


@decision
def is_ahead(sight: Sight, bumper: float) -> bool:
    """Whether the ego is far enough ahead of a driver to be seen."""
    return sight.front - bumper > config.interaction.sight_lead


@decision
def _driven_since(b: int, agent: int, past: int) -> float:
    then, now = Agents.history[b, agent, past], present(b, agent)
    if Agents.history_valid[b, agent, past]:
        return soft_norm(now.x - then.x, now.y - then.y, 0.0)
    return now.speed * _ago(past)


@decision
def _ago(past: int) -> float:
    return Clock.steps[0].duration * float(sizes.past - 1 - past)


@decision
def _presses(b: int, agent: int, sight: Sight, bumper: float) -> bool:
    """Whether a driver who had noticed the ego there would have to slow down."""
    speed = present(b, agent).speed
    closing = max(speed - sight.turn_cos * present(b, 0).speed, 0.0)
    liked = config.yielding.standstill_gap + Predicted.drivers[b, agent].time_gap * speed
    return sight.rear - bumper < liked + square(closing) / (2.0 * config.interaction.closing_braking)


@decision
def _has_slowed(b: int, agent: int) -> bool:
    """And is now slower than the car ahead of it, which would otherwise explain that."""
    fastest, leader = 0.0, Queues.leader[b, agent]
    for past in range(sizes.past):
        if Agents.history_valid[b, agent, past] and _ago(past) <= config.asking.patience:
            fastest = max(fastest, Agents.history[b, agent, past].speed)
    if leader > 0:
        fastest = min(fastest, present(b, leader).speed)
    return fastest - present(b, agent).speed > config.asking.answer


@function
def _aimed_for(b: int, agent: int) -> float:
    """A plan asks a driver in the next lane at least as plainly as the usual one, whatever is predicted.

    An estimate is too high half of the time, and an ask that is too shallow uses up the road.
    """
    notice = Predicted.drivers[b, agent].notice
    if sizes.given == 0 and Roles.role[b, agent] == Role.NEIGHBOUR:
        return smaller(notice, config.interaction.sight_margin)
    return notice


@decision_kernel("scene agent")
def look_back(b: int, agent: int) -> None:
    """For as long as the ego has been ahead of the agent."""
    found, in_path = Evidence(), True
    patience = min(config.asking.patience, _ago(0)) - 1e-6
    for back in range(sizes.past if is_other(b, agent) else 0):
        past = sizes.past - 1 - back
        sight = sight_of(b, agent, body_of(Agents.history[b, 0, past]))
        bumper = Agents.size[b, agent].length / 2.0 - _driven_since(b, agent, past)
        if not (Agents.history_valid[b, 0, past] and is_ahead(sight, bumper)):
            break
        if back == 1:
            found.side_gap = sight.side_gap
        in_path = in_path and sight.side_gap < config.contingency.late_notice
        if in_path:
            found.in_path_for = _ago(past)
        found.asked = min(found.asked, sight.side_gap)
        if sight.side_gap < max(found.asked + _SAME_DEPTH, _aimed_for(b, agent)):
            found.asked_for = _ago(past)
        if _ago(past) >= patience and _presses(b, agent, sight, bumper):
            found.ignored = min(found.ignored, rounded(sight.side_gap, 0.01))
    if found.asked < config.asking.widest_notice:
        found.answered = config.asking.updates_belief and _has_slowed(b, agent)
    if found.answered or not config.asking.updates_belief:
        found.ignored = math.inf
    Beliefs.evidence[b, agent] = found


@kernel("scene agent")
def update_beliefs(b: int, agent: int) -> None:
    """Notices are taken to be logistic, about a spread beyond the one that the ego aims for. Bayes gives the doubt."""
    driver, evidence, spread = Predicted.drivers[b, agent], Beliefs.evidence[b, agent], config.asking.spread
    notice, doubt = _aimed_for(b, agent), 1.0
    if evidence.answered:
        notice = larger(notice, rounded(evidence.asked, 0.01) + _SAME_DEPTH)
    elif evidence.ignored < config.asking.widest_notice:
        notice = smaller(notice, evidence.ignored - config.asking.deeper)
        needs_more = 1.0 / (1.0 + wp.exp(1.0 + (driver.notice - evidence.ignored) / spread))
        doubt = 1.0 / (driver.refusal + (1.0 - driver.refusal) * needs_more + 1e-6)
    Beliefs.notice[b, agent] = notice
    Beliefs.doubt[b, agent] = doubt
