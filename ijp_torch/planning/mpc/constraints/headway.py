"""The ego's distance behind whoever is on its way.

There are three rows a step, each for the leader that presses most, with v the ego's speed and u the leader's [m]:

- gap >= share * (standstill gap + time gap * v + max(v^2 - u^2, 0) / (2 * closing braking)) with the gaps of
  `ReferenceConfig`: the distance that the ego likes. The share starts from what the ego has, and recovers to 1.
  Its last term is left out for a leader whose lane the class is leaving.
- gap >= standstill gap + time gap * v with the shorter gaps of `Safety`.
- gap >= standstill gap / 2 + max(v^2 - u^2, 0) / (2 * stopping braking), which is dear to break.

For a vehicle that only crosses the ego's way, the room to stop is all that counts.
"""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, clamp, square
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.parked import Parked
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.given import Agents, walks
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes

_LIKED, _SAFE, _STOPPING = range(3)
_NEW_LEADER_SHARE = 0.3
"""The share of its liked gap that the ego wants at once behind someone who has only just come onto its way."""
_ALIGNED = 0.97
"""The cosine of a heading to the path's, above which a vehicle drives in line with the ego."""
_PULLING_AWAY = 0.5
"""A leader that is faster by this leaves room to stop, however near it is [m/s]."""
_CREEPING = 3.0
"""A slower ego may go right up to crossing traffic [m/s]."""
_STOPPING_IN_TAIL = 0.2
"""The least share of its penalty that the room to stop has in the tail."""


@dataclass
class _Leader:
    agent: int
    """0 for none."""
    since: int
    """The first instant at which the ego follows it."""
    margin: float


class Leaders(Table):
    """Of each row."""

    nearest: Array[_Leader] = fixed("problem instant 3")
    nose: Array[float] = fixed("problem instant", cleared=False)
    """The offset of the ego's nose, which decides, since it is the first to leave one lane and to enter the next."""


@decision_kernel("problem")
def _find_leaders(p: int) -> None:
    b, own = Problems.scene[p], Agents.size[Problems.scene[p], 0]
    for instant in range(sizes.instant):
        path = Trajectory.on_path[p, PLAN, instant]
        turn = Trajectory.bodies[p, PLAN, instant].heading - path.heading
        Leaders.nose[p, instant] = path.offset + own.length / 2.0 * wp.sin(turn)
    for chosen in range(sizes.chosen):
        agent, since = Selected.agents[p, chosen], -1
        for instant in range(sizes.instant if _may_lead(p, agent) else 0):
            if _is_on_the_way(p, agent, instant):
                follows = _is_in_line(b, agent, instant)
                if follows and since < 0:
                    since = instant
                is_fast = Trajectory.bodies[p, PLAN, instant].speed > _CREEPING
                for row in range(_LIKED if follows else _STOPPING, 3 if follows or is_fast else 0):
                    margin, _ = _margin_behind(p, agent, instant, row, since)
                    if Leaders.nearest[p, instant, row].agent == 0 or margin < Leaders.nearest[p, instant, row].margin:
                        Leaders.nearest[p, instant, row] = _Leader(agent, since, margin)


@decision
def _may_lead(p: int, agent: int) -> bool:
    """All agents that are not behind the ego, but for the standing ones that it steers around."""
    b = Problems.scene[p]
    if agent == 0 or Selected.response[p, agent].cut_off or Selected.shielded[p, agent] or Queues.follows[b, 0, agent]:
        return False
    if not sizes.ordered or Roles.role[b, agent] != Role.PARKED or Samples.goes_first[b, Problems.slot[p], agent]:
        return True
    return _is_on_the_way(p, agent, sizes.step)


@decision
def _is_on_the_way(p: int, agent: int, instant: int) -> bool:
    b = Problems.scene[p]
    place, reach = Places.boxes[b, agent, instant], Agents.size[b, 0].width / 2.0
    if walks(b, agent):
        reach += config.reference.pedestrian_margin
    return abs(place.offset - Leaders.nose[p, instant]) < place.across + reach and _gap(p, agent, instant) > 0.0


@decision
def _is_in_line(b: int, agent: int, instant: int) -> bool:
    """Not so a vehicle in motion that crosses, and is soon gone."""
    return Places.boxes[b, agent, instant].cos > _ALIGNED or Roles.role[b, agent] == Role.PARKED or walks(b, agent)


@function
def _gap(p: int, agent: int, instant: int) -> float:
    b = Problems.scene[p]
    place = Places.boxes[b, agent, instant]
    return place.station - place.along - Trajectory.on_path[p, PLAN, instant].station - Agents.size[b, 0].length / 2.0


@function
def _braking_distance(p: int, agent: int, instant: int, braking: float) -> tuple[float, float]:
    """How much further than its leader the ego would go in stopping, and the derivative of that in its speed."""
    speed, leader = Trajectory.bodies[p, PLAN, instant].speed, Places.boxes[Problems.scene[p], agent, instant].speed
    excess = at_least(square(speed) - square(at_least(leader, 0.0)), 0.0)
    return excess / (2.0 * braking), speed / braking if excess > 0.0 else 0.0


@function
def _liked_gap(p: int, agent: int, instant: int) -> tuple[float, float]:
    b = Problems.scene[p]
    manner, place = Pace.manner[b], Places.boxes[b, agent, instant]
    standstill_gap = config.reference.obstacle_gap if Parked.evidently[b, agent] else manner.standstill_gap
    liked = standstill_gap + manner.time_gap * Trajectory.bodies[p, PLAN, instant].speed
    if abs(place.offset - Problems.goal[p].target) >= place.across + Agents.size[b, 0].width / 2.0:
        return liked, manner.time_gap
    closing, by_speed = _braking_distance(p, agent, instant, config.interaction.closing_braking)
    return liked + closing, manner.time_gap + by_speed


@function
def _margin_behind(p: int, agent: int, instant: int, row: int, since: int) -> tuple[float, float]:
    """And how fast it shrinks with the ego's speed."""
    b, gap, speed = Problems.scene[p], _gap(p, agent, instant), Trajectory.bodies[p, PLAN, instant].speed
    if row == _SAFE:
        return gap - config.safety.standstill_gap - config.safety.time_gap * speed, config.safety.time_gap
    if row == _STOPPING:
        wanted, by_speed = _braking_distance(p, agent, instant, config.safety.stopping_braking)
        closes = _is_in_line(b, agent, instant) and Places.boxes[b, agent, instant].speed < speed + _PULLING_AWAY
        return gap - wanted - (config.safety.standstill_gap / 2.0 if closes else 0.0), by_speed
    had = _NEW_LEADER_SHARE
    if since == 0:
        liked_now, _ = _liked_gap(p, agent, 0)
        had = clamp(_gap(p, agent, 0) / at_least(liked_now, 0.1), 0.0, 1.0)
    rate = (1.0 - had) / config.driving.gap_recovery
    share = 1.0 - tolerated(had - 1.0, rate, Clock.times[instant] - Clock.times[since])
    liked, slope = _liked_gap(p, agent, instant)
    return gap - share * liked, share * slope


@function
def _price(p: int, row: int) -> Price:
    if row == _LIKED:
        return Price(config.driving.gap_penalty, 0.05)
    return Price(config.safety.time_gap_penalty if row == _SAFE else config.safety.stopping_penalty, 0.05)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    leader, step, path = Leaders.nearest[p, t + 1, row], Clock.steps[t], Trajectory.on_path[p, PLAN, t + 1]
    if leader.agent == 0 or not (row == _LIKED or config.safety.headway):
        return Margin()
    value, by_speed = _margin_behind(p, leader.agent, t + 1, row, leader.since)
    factor = max(step.firmness, _STOPPING_IN_TAIL) if row == _STOPPING else step.share
    slopes = by_state(-path.cos, -path.sin, -by_speed, 0.0)
    return Margin(True, value, slopes, factor=factor, reported=0.0 if row == _LIKED else value)


HEADWAY = Constraint(lambda *_: 3, _price, _margin, (_find_leaders,))
