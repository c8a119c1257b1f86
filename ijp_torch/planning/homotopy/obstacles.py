"""Where each agent is on each course."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, soft_norm
from ijp_torch.planning.agents.parked import Parked
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, walks
from ijp_torch.planning.homotopy.courses import Course, Courses, offset_on, slope_on
from ijp_torch.planning.horizon import Clock, coarse_time
from ijp_torch.planning.reference.places import Place, Places
from ijp_torch.planning.separation import extents, rear_in_strip
from ijp_torch.planning.sizes import FAR, config, sizes

_LEADER_GAP, _LEADER_TIME = 1.0, 0.25
"""A sample stays this far behind those that go first [m], and this time at their speed [s]."""


@dataclass
class Entry:
    """When an agent first is on a course."""

    enters: bool
    coarse: int


class Obstacles(Table):
    """At the coarse instants."""

    entry: Array[Entry] = fixed("scene course agent")
    limit: Array[float] = fixed("scene course agent coarse", cleared=False)
    """How far the ego's centre can go if the agent goes first; `FAR` while that is off the course."""


@decision_kernel("scene course agent")
def find_obstacles(b: int, number: int, agent: int) -> None:
    """Follow one agent along one course."""
    course, entry = Courses.all[b, number], Entry(False, 0)
    if not (course.valid and is_other(b, agent)):
        return
    for coarse in range(sizes.coarse):
        limit = FAR
        if _is_on(course, b, agent, coarse):
            if not entry.enters:
                entry = Entry(True, coarse)
            limit = limit_behind(course, b, agent, coarse, entry.coarse)
        Obstacles.limit[b, number, agent, coarse] = limit
    Obstacles.entry[b, number, agent] = entry


@decision
def _half_width(b: int, agent: int) -> float:
    """Of the strip about a course that an agent must be out of."""
    margin = config.safety.clearance_pedestrian if walks(b, agent) else config.safety.clearance_across
    return Agents.size[b, 0].width / 2.0 + margin


@function
def _from_course(course: Course, place: Place) -> tuple[float, float, float]:
    """A box's offset from a course, and the cosine and sine of its heading to it. The course counts as straight."""
    slope = slope_on(course, place.station)
    cos = 1.0 / soft_norm(1.0, slope, 0.0)
    offset = cos * (place.offset - offset_on(course, place.station))
    return offset, cos * (place.cos + slope * place.sin), cos * (place.sin - slope * place.cos)


@decision
def _is_on(course: Course, b: int, agent: int, coarse: int) -> bool:
    offset, cos, sin = _from_course(course, Places.boxes[b, agent, Clock.coarse[coarse]])
    _, across = extents(cos, sin, Agents.size[b, agent])
    return abs(offset) < across + _half_width(b, agent)


@function
def limit_behind(course: Course, b: int, agent: int, coarse: int, entered: int) -> float:
    """How far the ego's centre can go behind an agent. A seed stays close, and leaves its gap to the optimiser."""
    place = Places.boxes[b, agent, Clock.coarse[coarse]]
    offset, cos, sin = _from_course(course, place)
    rear, _ = rear_in_strip(offset, cos, sin, Agents.size[b, agent], _half_width(b, agent))
    speed = at_least(place.speed, 0.0)
    gap = (config.reference.obstacle_gap if Parked.evidently[b, agent] else _LEADER_GAP) + _LEADER_TIME * speed
    if sizes.keeps_distance:
        gap += liked_beyond_least(speed, coarse_time(coarse) - coarse_time(entered))
    return place.station + rear - gap - Agents.size[b, 0].length / 2.0


@function
def liked_beyond_least(speed: float, followed_for: float) -> float:
    """How much further behind a leader than a seed must be the ego likes to be, after following it for a time [m]."""
    more = config.reference.standstill_gap - _LEADER_GAP + (config.reference.time_gap - _LEADER_TIME) * speed
    return (1.0 - wp.exp(-followed_for / config.driving.gap_recovery)) * at_least(more, 0.0)
