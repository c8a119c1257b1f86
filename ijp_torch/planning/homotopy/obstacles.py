"""Where each agent is on each course. An agent counts as three discs."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least
from ijp_torch.planning.agents.parked import Parked
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, walks
from ijp_torch.planning.homotopy.courses import Course, Courses, offset_on
from ijp_torch.planning.horizon import Clock, coarse_time
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes

_LEADER_GAP, _LEADER_TIME = 1.0, 0.25
"""A sample stays this far behind those that go first [m], and this time at their speed [s]."""


@dataclass
class Entry:
    """When an agent first is on a course."""

    enters: bool
    coarse: int


@dataclass
class Hindrance:
    """What an agent that goes first is to the ego, at one instant."""

    limit: float
    """How far the ego's centre can go; `FAR` while the agent is off the course."""
    disc: int
    """The one that sets that limit: -1 for the rear, 0 for the middle and 1 for the front."""


class Obstacles(Table):
    """At the coarse instants."""

    entry: Array[Entry] = fixed("scene course agent")
    hindrance: Array[Hindrance] = fixed("scene course agent coarse", cleared=False)
    """Only where the agent enters."""


@decision_kernel("scene course agent")
def find_obstacles(b: int, number: int, agent: int) -> None:
    """Follow one agent along one course."""
    course, entry = Courses.all[b, number], Entry(False, 0)
    if not (course.valid and is_other(b, agent)):
        return
    for coarse in range(sizes.coarse):
        nearest = Hindrance(FAR, 0)
        for disc in range(-1, 2):
            if _is_on(course, b, agent, coarse, disc):
                if not entry.enters:
                    entry = Entry(True, coarse)
                limit = limit_behind(b, agent, coarse, disc, entry.coarse)
                if limit < nearest.limit:
                    nearest = Hindrance(limit, disc)
        Obstacles.hindrance[b, number, agent, coarse] = nearest
    Obstacles.entry[b, number, agent] = entry


@decision
def _arm(b: int, agent: int, disc: int) -> float:
    size = Agents.size[b, agent]
    return float(disc) * max(size.length - size.width, 0.0) / 2.0


@decision
def _is_on(course: Course, b: int, agent: int, coarse: int, disc: int) -> bool:
    place, arm = Places.boxes[b, agent, Clock.coarse[coarse]], _arm(b, agent, disc)
    margin = config.safety.clearance_pedestrian if walks(b, agent) else config.safety.clearance_across
    apart = place.offset + arm * place.sin - offset_on(course, place.station + arm * place.cos)
    return abs(apart) < (Agents.size[b, agent].width + Agents.size[b, 0].width) / 2.0 + margin


@function
def limit_behind(b: int, agent: int, coarse: int, disc: int, entered: int) -> float:
    """How far the ego's centre can go behind one disc. A seed stays close, and leaves its gap to the optimiser."""
    place = Places.boxes[b, agent, Clock.coarse[coarse]]
    speed, touching = at_least(place.speed, 0.0), (Agents.size[b, 0].length + Agents.size[b, agent].width) / 2.0
    gap = (
        touching + (config.reference.obstacle_gap if Parked.evidently[b, agent] else _LEADER_GAP) + _LEADER_TIME * speed
    )
    if sizes.keeps_distance:
        more = config.reference.standstill_gap - _LEADER_GAP + (config.reference.time_gap - _LEADER_TIME) * speed
        recovered = 1.0 - wp.exp((coarse_time(entered) - coarse_time(coarse)) / config.driving.gap_recovery)
        gap += recovered * at_least(more, 0.0)
    return place.station + _arm(b, agent, disc) * place.cos - gap
