"""The rows of an EC agent: the gap that it keeps behind the ego, and what its yielding rests on."""

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import at_least, clamp, soft_norm, square
from ijp_torch.planning.agents.beliefs import Beliefs
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import Paths, Sight, bumper_of, sight_of
from ijp_torch.planning.agents.roles import Roles, reluctance_of
from ijp_torch.planning.agents.yielding import heeds
from ijp_torch.planning.given import Agents, Predicted, present
from ijp_torch.planning.homotopy.asking import spacing_behind
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.pairs import Pairs
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders, gate_of
from ijp_torch.planning.plan import Role
from ijp_torch.planning.sizes import config, sizes

_QUEUE_PENALTY = 2.0
_PLACE_LONGER = 0.6
"""The ego keeps its place beside the gap for this much longer than its nose in [s]."""
_PLAINLY = 0.05
"""The ego shows itself by this much more than it must [m]."""
_PLAY = 0.02
"""Keeps the rows of an undisturbed agent inactive."""


@function
def _sight(p: int, ec: int, instant: int) -> Sight:
    return sight_of(Problems.scene[p], Yielders.all[p, ec].agent, Trajectory.bodies[p, PLAN, instant])


@function
def _time_gap(p: int, ec: int) -> float:
    return Predicted.drivers[Problems.scene[p], Yielders.all[p, ec].agent].time_gap


@function
def _spare_gap(p: int, ec: int, instant: int, sight: Sight) -> tuple[float, float]:
    """And the speed at which the agent closes in, over the braking that it allows for that."""
    bumper = bumper_of(Problems.scene[p], Yielders.all[p, ec].agent, instant) + Trajectory.delays[p, ec, instant].lag
    speed, braking = Trajectory.bodies[p, sizes.egos + ec, instant].speed, config.interaction.closing_braking
    closing = at_least(speed - sight.turn_cos * Trajectory.bodies[p, PLAN, instant].speed, 0.0)
    liked = config.yielding.standstill_gap + _time_gap(p, ec) * speed
    return sight.rear - bumper - liked - square(closing) / (2.0 * braking), closing / braking


@function
def _following_price(p: int, ec: int) -> Price:
    yielder = Yielders.all[p, ec]
    penalty = yielder.gap_penalty * reluctance_of(Problems.scene[p], yielder.agent)
    return Price(penalty, 0.0, sizes.egos + ec if yielder.moves else PLAN, PLAN)


@decision
def _is_cut_off(p: int, t: int, ec: int) -> bool:
    return Yielders.all[p, ec].cut_off and not Pairs.all[p, ec].squeezes_past


@function
def _following(p: int, t: int, ec: int) -> Margin:
    """gap >= standstill gap + time gap * u + max(u - v, 0)^2 / (2 * closing braking) while the ego is in front [m].

    The gap, the agent's speed u and the ego's speed v are along the agent's path.
    The row moves both: the agent drops back, or the ego pays for cutting in so close. A driver who follows the ego
    more closely at present wants only to keep that.
    """
    yielder = Yielders.all[p, ec]
    sight = _sight(p, ec, t + 1)
    share = heeds(Problems.scene[p], yielder.agent, sight)
    if share == 0.0:
        return Margin()
    value, closing_time = _spare_gap(p, ec, t + 1, sight)
    now = _sight(p, ec, 0)
    if now.side_gap < 0.0:
        spare_now, _ = _spare_gap(p, ec, 0, now)
        value += tolerated(spare_now, 0.0, 0.0)
    agent = Trajectory.bodies[p, sizes.egos + ec, t + 1]
    by_agent = by_state(agent.cos, agent.sin, _time_gap(p, ec) + closing_time, 0.0) * (-1.0 if yielder.moves else 0.0)
    by_x, by_y = sight.cos - sight.rear_by_offset * sight.sin, sight.sin + sight.rear_by_offset * sight.cos
    by_ego = by_state(by_x, by_y, sight.turn_cos * closing_time, sight.rear_by_heading)
    return Margin(True, share * value, by_agent * share, by_ego * share, Clock.steps[t].share)


@function
def _lead(b: int, agent: int) -> float:
    """How far ahead of a driver's bumper the ego asks. Beside a gap it takes all the room, up to its own length."""
    if Roles.role[b, agent] != Role.NEIGHBOUR or Queues.leader[b, agent] == 0:
        return config.interaction.sight_lead
    leader, own = present(b, Queues.leader[b, agent]), present(b, agent)
    lengths = (Agents.size[b, Queues.leader[b, agent]].length + Agents.size[b, agent].length) / 2.0
    room = soft_norm(leader.x - own.x, leader.y - own.y, 1e-3) - lengths - spacing_behind(leader.speed)
    return clamp(room, config.interaction.sight_lead, Agents.size[b, 0].length + config.interaction.sight_lead)


@function
def _notice_price(p: int, row: int) -> Price:
    if row >= sizes.ec:
        return Price(config.asking.place_price * Clock.steps[0].duration / config.asking.hold, 0.05)
    doubt = Beliefs.doubt[Problems.scene[p], Yielders.all[p, row].agent]
    return Price(config.asking.shallow_price * doubt * Clock.steps[0].duration / config.asking.hold, 0.02)


@decision
def _is_holding(p: int, t: int, row: int) -> bool:
    held_for = Clock.times[t + 1] - Yielders.all[p, row if row < sizes.ec else row - sizes.ec].asks_from + 1e-6
    return held_for >= 0.0 and held_for <= config.asking.hold + (_PLACE_LONGER if row >= sizes.ec else 0.0)


@function
def _notice(p: int, t: int, row: int) -> Margin:
    """The ego is near an agent's path and ahead of its bumper, from when it asks and for `Asking.hold` [m]."""
    b, ec = Problems.scene[p], row if row < sizes.ec else row - sizes.ec
    sight, step = _sight(p, ec, t + 1), Clock.steps[t]
    if row >= sizes.ec:
        ahead = sight.front - bumper_of(b, Yielders.all[p, ec].agent, t + 1) - _lead(b, Yielders.all[p, ec].agent)
        return Margin(True, ahead - _PLAINLY, by_state(sight.cos, sight.sin, 0.0, 0.0), factor=step.share)
    swing = -sight.side * Agents.size[b, 0].length / 2.0 * sight.turn_cos
    slopes = by_state(
        sight.side * sight.sin, -sight.side * sight.cos, 0.0, swing if swing * sight.turn_sin > 0.0 else 0.0
    )
    deep_enough = Beliefs.notice[b, Yielders.all[p, ec].agent] - _PLAINLY
    return Margin(True, deep_enough - sight.side_gap, slopes, factor=step.share)


@function
def _reversing_price(p: int, ec: int) -> Price:
    return Price(config.limits.penalty, 0.01, sizes.egos + ec, sizes.egos + ec)


@decision
def _may_brake(p: int, t: int, ec: int) -> bool:
    return gate_of(p, ec, t) != 0.0


@function
def _no_reversing(p: int, t: int, ec: int) -> Margin:
    """An agent's braking ends at a standstill [m/s]."""
    yielder = Yielders.all[p, ec]
    predicted = at_least(Futures.bodies[Problems.scene[p], yielder.agent, t + 1].speed, 0.0)
    return Margin(True, predicted + Trajectory.delays[p, ec, t + 1].speed_change + _PLAY, by_state(0.0, 0.0, 1.0, 0.0))


@function
def _queue_price(p: int, ec: int) -> Price:
    return Price(_QUEUE_PENALTY, 0.0, sizes.egos + ec, sizes.egos + Yielders.all[p, ec].leader)


@decision
def _is_in_queue(p: int, t: int, ec: int) -> bool:
    return Yielders.all[p, ec].leader != ec


@function
def _queue(p: int, t: int, ec: int) -> Margin:
    """An agent in line behind one that yields keeps the standstill gap to it, or the gap that it was to have [m]."""
    b, leader = Problems.scene[p], Yielders.all[p, ec].leader
    behind, ahead = Yielders.all[p, ec].agent, Yielders.all[p, leader].agent
    apart = soft_norm(present(b, ahead).x - present(b, behind).x, present(b, ahead).y - present(b, behind).y, 1e-3)
    rear = apart + Paths.travelled[b, ahead, t + 1] - Agents.size[b, ahead].length / 2.0
    room = at_least(rear - bumper_of(b, behind, t + 1) - config.yielding.standstill_gap, _PLAY)
    value = room + Trajectory.delays[p, leader, t + 1].lag - Trajectory.delays[p, ec, t + 1].lag
    own, other = Trajectory.bodies[p, sizes.egos + ec, t + 1], Trajectory.bodies[p, sizes.egos + leader, t + 1]
    return Margin(True, value, by_state(-own.cos, -own.sin, 0.0, 0.0), by_state(other.cos, other.sin, 0.0, 0.0))


FOLLOWING = Constraint(lambda sizes, _: sizes.ec, _following_price, _following, applies=_is_cut_off)
NOTICE = Constraint(
    lambda sizes, config: 2 * sizes.ec * config.interaction.causal, _notice_price, _notice, applies=_is_holding
)
NO_REVERSING = Constraint(lambda sizes, _: sizes.ec, _reversing_price, _no_reversing, applies=_may_brake)
QUEUE = Constraint(lambda sizes, _: sizes.ec, _queue_price, _queue, applies=_is_in_queue)
