"""The paths of other agents. One that yields keeps to its predicted path, and only falls behind on it."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import decision, function, kernel
from ijp_torch.kernels.maths import at_most, dynamic, index_below, lerp, soft_norm, square
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.bodies import Body, body_at
from ijp_torch.planning.given import Agents, Pose, exists
from ijp_torch.planning.separation import extents, rear_in_strip
from ijp_torch.planning.sizes import sizes

_SEGMENTS = 16
_BEYOND = 12.0
"""A path goes straight on for this far after the prediction's end, so that an agent at rest has one too [m]."""
_LEAST_STEP = 1e-3
_NEARLY_IN_PATH = 0.45


@dataclass
class _Segment:
    x: float
    y: float
    """Its middle."""
    cos: float
    sin: float
    turn: float
    """How far the heading changes along it."""


class Paths(Table):
    """The path that each agent's future lies on, cut into segments of equal length."""

    travelled: Array[float] = smooth("scene agent instant")
    spacing: Array[float] = smooth("scene agent")
    knots: Array[Pose] = smooth(f"scene agent {_SEGMENTS + 1}")
    segments: Array[_Segment] = smooth(f"scene agent {_SEGMENTS}")
    summed: Array[Pose] = smooth(f"scene agent {_SEGMENTS + 1}")
    """The segments laid end to end from the origin, which gives a curve without jumps."""


@dataclass
class Sight:
    """The ego as an agent sees it. Stations are arc lengths on the agent's path, from its present centre."""

    rear: float
    front: float
    """The stations between which the ego's box lies. The first counts only the part that is in the path, or nearest."""
    side_gap: float
    """From the ego's box to the strip that the agent sweeps; negative where the ego is in it."""
    side: float
    """1 if the ego is left of the path, else -1."""
    cos: float
    sin: float
    """Of the path's heading, abreast of the ego."""
    turn_cos: float
    turn_sin: float
    """Of the ego's heading less that."""
    rear_by_offset: float
    rear_by_heading: float
    """How `rear` moves as the ego shifts or turns to the left, while its tail is outside the path."""


@kernel("scene agent")
def trace_paths(b: int, agent: int) -> None:
    """From the futures."""
    if not exists(b, agent):
        return
    for t in range(sizes.step):
        Paths.travelled[b, agent, t + 1] = Paths.travelled[b, agent, t] + _step_length(b, agent, t)
    spacing = (Paths.travelled[b, agent, sizes.step] + _BEYOND) / float(_SEGMENTS)
    Paths.spacing[b, agent] = spacing
    for knot in range(dynamic(_SEGMENTS) + 1):
        Paths.knots[b, agent, knot] = _pose_after(b, agent, spacing * float(knot))
    for s in range(dynamic(_SEGMENTS)):
        start, end, so_far = Paths.knots[b, agent, s], Paths.knots[b, agent, s + 1], Paths.summed[b, agent, s]
        facing, turn = (start.heading + end.heading) / 2.0, end.heading - start.heading
        cos, sin = wp.cos(facing), wp.sin(facing)
        Paths.segments[b, agent, s] = _Segment((start.x + end.x) / 2.0, (start.y + end.y) / 2.0, cos, sin, turn)
        Paths.summed[b, agent, s + 1] = Pose(so_far.x + spacing * cos, so_far.y + spacing * sin, so_far.heading + turn)


@function
def _step_length(b: int, agent: int, t: int) -> float:
    before, after = Futures.bodies[b, agent, t], Futures.bodies[b, agent, t + 1]
    return soft_norm(after.x - before.x, after.y - before.y, _LEAST_STEP)


@decision
def _step_that_reaches(b: int, agent: int, distance: float) -> int:
    t = 0
    while t < sizes.step - 1 and Paths.travelled[b, agent, t + 1] < distance:
        t = t + 1
    return t


@function
def _pose_after(b: int, agent: int, distance: float) -> Pose:
    t = _step_that_reaches(b, agent, distance)
    before, after = Futures.bodies[b, agent, t], Futures.bodies[b, agent, t + 1]
    beyond = distance - Paths.travelled[b, agent, sizes.step]
    if beyond > 0.0:
        return Pose(after.x + beyond * after.cos, after.y + beyond * after.sin, after.heading)
    share = at_most((distance - Paths.travelled[b, agent, t]) / _step_length(b, agent, t), 1.0)
    return Pose(
        lerp(before.x, after.x, share), lerp(before.y, after.y, share), lerp(before.heading, after.heading, share)
    )


@function
def _summed_pose(b: int, agent: int, station: float) -> Pose:
    position = station / Paths.spacing[b, agent]
    s = index_below(position, _SEGMENTS - 1)
    start, end, share = Paths.summed[b, agent, s], Paths.summed[b, agent, s + 1], position - float(s)
    return Pose(lerp(start.x, end.x, share), lerp(start.y, end.y, share), lerp(start.heading, end.heading, share))


@function
def delayed(b: int, agent: int, instant: int, lag: float, speed_change: float) -> Body:
    """An agent that is `lag` further along its path than predicted: negative if it yields."""
    predicted, travelled = Futures.bodies[b, agent, instant], Paths.travelled[b, agent, instant]
    then, now = _summed_pose(b, agent, travelled), _summed_pose(b, agent, travelled + lag)
    x, y, heading = predicted.x + (now.x - then.x), predicted.y + (now.y - then.y), now.heading - then.heading
    return body_at(x, y, predicted.speed + speed_change, predicted.heading + heading)


@decision
def _nearest_segment(b: int, agent: int, x: float, y: float) -> int:
    nearest, least = 0, square(Paths.segments[b, agent, 0].x - x) + square(Paths.segments[b, agent, 0].y - y)
    for s in range(1, dynamic(_SEGMENTS)):
        segment = Paths.segments[b, agent, s]
        distance = square(segment.x - x) + square(segment.y - y)
        if distance < least:
            nearest, least = s, distance
    return nearest


@function
def sight_of(b: int, agent: int, ego: Body) -> Sight:
    """Project the ego onto an agent's path."""
    s = _nearest_segment(b, agent, ego.x, ego.y)
    segment, size = Paths.segments[b, agent, s], Agents.size[b, 0]
    dx, dy, cos, sin = ego.x - segment.x, ego.y - segment.y, segment.cos, segment.sin
    station, offset = Paths.spacing[b, agent] * (float(s) + 0.5) + cos * dx + sin * dy, cos * dy - sin * dx
    side = -1.0 if offset < 0.0 else 1.0
    turn_cos, turn_sin = ego.cos * cos + ego.sin * sin, ego.sin * cos - ego.cos * sin
    along, across = extents(turn_cos, turn_sin, size)
    side_gap = side * offset - across - Agents.size[b, agent].width / 2.0
    half_width = Agents.size[b, agent].width / 2.0 + _NEARLY_IN_PATH
    rear, slope = rear_in_strip(offset, turn_cos, turn_sin, size, half_width)
    return Sight(station + rear, station + along, side_gap, side, cos, sin, turn_cos, turn_sin, slope, slope * rear)


@function
def bumper_of(b: int, agent: int, instant: int) -> float:
    """The station of an agent's front, if it drives as predicted."""
    return Paths.travelled[b, agent, instant] + Agents.size[b, agent].length / 2.0
