"""How far apart two bodies are, and what part of a box lies in a strip. All of the planner measures overlap by these.

A box has four free regions, the half-planes beyond its faces. Two boxes are apart exactly if all of one lies in a
single free region of the other: eight cases, four each way. A pedestrian is a circle, and has no faces.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.language import Vec8, decision, function
from ijp_torch.kernels.maths import at_least, magnitude, sign, soft_norm
from ijp_torch.planning.bodies import Body, Size
from ijp_torch.planning.given import Agents, walks

_SHALLOWEST = 0.25
"""An edge counts as meeting a strip at this sine at least. Where it enters would otherwise leap with the angle."""


@dataclass
class Shape:
    """A box of some half length and half width, grown by a radius."""

    length: float
    width: float
    radius: float


@decision
def shape_of(b: int, agent: int) -> Shape:
    """A box, or a circle. The ego is always a box."""
    size = Agents.size[b, agent]
    if agent > 0 and walks(b, agent):
        return Shape(0.0, 0.0, max(max(size.length, size.width) / 2.0, 1e-4))
    return Shape(size.length / 2.0, size.width / 2.0, 0.0)


@decision
def face_gaps(ego: Body, own: Shape, agent: Body, other: Shape) -> Vec8:
    """How far the agent lies beyond the ego's front, left, rear and right; then the ego beyond the agent's [m]."""
    dx, dy = agent.x - ego.x, agent.y - ego.y
    cos, sin = abs(ego.cos * agent.cos + ego.sin * agent.sin), abs(ego.cos * agent.sin - ego.sin * agent.cos)
    x, y = ego.cos * dx + ego.sin * dy, ego.cos * dy - ego.sin * dx
    along = other.radius + own.length + other.length * cos + other.width * sin
    across = other.radius + own.width + other.length * sin + other.width * cos
    ego_x, ego_y = -(agent.cos * dx + agent.sin * dy), agent.sin * dx - agent.cos * dy
    base = math.inf if other.radius > 0.0 else 0.0
    its_along = base + other.length + own.length * cos + own.width * sin
    its_across = base + other.width + own.length * sin + own.width * cos
    beyond = Vec8(x, y, -x, -y, ego_x, ego_y, -ego_x, -ego_y)
    return beyond - Vec8(along, across, along, across, its_along, its_across, its_along, its_across)


@decision
def signed_distance(b: int, ego: Body, agent: int, body: Body) -> float:
    """The widest of the `face_gaps` between the ego and an agent [m]. It is negative where they overlap."""
    return wp.max(face_gaps(ego, shape_of(b, 0), body, shape_of(b, agent)))


@function
def extents(cos: float, sin: float, size: Size) -> tuple[float, float]:
    """How far a box reaches from its centre along a direction and across it, given the angle of its heading to that."""
    along, across = soft_norm(cos, 0.0, 0.02) / 2.0, soft_norm(sin, 0.0, 0.02) / 2.0
    return size.length * along + size.width * across, size.length * across + size.width * along


@function
def rear_in_strip(offset: float, cos: float, sin: float, size: Size, half_width: float) -> tuple[float, float]:
    """Where the part of a box begins that lies in a strip, along the strip from the box's centre [m].

    Also the derivative of that in the offset. The box's centre is `offset` left of the strip's middle, and its heading
    has this cosine and sine to the strip. For a box that is outside, it is the place of its nearest corner.
    """
    along, across, leftwards = magnitude(cos), magnitude(sin), 1.0 if cos * sin >= 0.0 else -1.0
    rearmost = -(size.length * along + size.width * across) / 2.0
    corner = offset + leftwards * (size.width * along - size.length * across) / 2.0
    outside = magnitude(corner) - half_width
    if outside <= 0.0:
        return rearmost, 0.0
    # Of the two edges that leave the rearmost corner, one leads towards the strip.
    forwards, inwards, edge = across, at_least(along, _SHALLOWEST), size.width
    if corner * leftwards < 0.0:
        forwards, inwards, edge = along, at_least(across, _SHALLOWEST), size.length
    if outside >= edge * inwards:
        return rearmost + forwards * edge, 0.0
    return rearmost + forwards * outside / inwards, sign(corner) * forwards / inwards
