"""States, inputs and boxes, as kernels hold them."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import soft_norm
from ijp_torch.planning.horizon import Clock


@dataclass
class State:
    """As in a `Scene`."""

    x: float
    y: float
    speed: float
    heading: float


@dataclass
class Body:
    """A state, with the cosine and sine of its heading, since nearly every use needs them."""

    x: float
    y: float
    speed: float
    heading: float
    cos: float
    sin: float


@dataclass
class Inputs:
    """Of a Dubins car. An EC agent's acceleration counts from the predicted one, and its yaw rate does nothing."""

    acceleration: float
    yaw_rate: float


@dataclass
class Size:
    """Of a box [m]."""

    length: float
    width: float


@function
def body_at(x: float, y: float, speed: float, heading: float) -> Body:
    """The body with this state."""
    return Body(x, y, speed, heading, wp.cos(heading), wp.sin(heading))


@function
def body_of(state: State) -> Body:
    """The body with this state."""
    return body_at(state.x, state.y, state.speed, state.heading)


@function
def drive(before: Body, inputs: Inputs, t: int) -> Body:
    """A Dubins car after step t."""
    step = Clock.steps[t]
    gained, turned = step.duration * inputs.acceleration, step.duration * inputs.yaw_rate
    distance, cos, sin = step.duration * (before.speed + step.blend * gained), before.cos, before.sin
    if step.blend > 0.0:
        cos, sin = wp.cos(before.heading + step.blend * turned), wp.sin(before.heading + step.blend * turned)
    return body_at(before.x + distance * cos, before.y + distance * sin, before.speed + gained, before.heading + turned)


@function
def extents(cos: float, sin: float, size: Size) -> tuple[float, float]:
    """How far a box reaches from its centre along a direction and across it, given the angle of its heading to that."""
    along, across = soft_norm(cos, 0.0, 0.02) / 2.0, soft_norm(sin, 0.0, 0.02) / 2.0
    return size.length * along + size.width * across, size.length * across + size.width * along


@decision
def gap_along_axes(own: Body, own_size: Size, other: Body, other_size: Size) -> tuple[float, float]:
    """From one box to another, along the first's length and along its width."""
    dx, dy = other.x - own.x, other.y - own.y
    cos, sin = abs(own.cos * other.cos + own.sin * other.sin), abs(own.cos * other.sin - own.sin * other.cos)
    along = (
        abs(own.cos * dx + own.sin * dy) - (own_size.length + other_size.length * cos + other_size.width * sin) / 2.0
    )
    across = (
        abs(own.cos * dy - own.sin * dx) - (own_size.width + other_size.length * sin + other_size.width * cos) / 2.0
    )
    return along, across


@decision
def box_gap(first: Body, first_size: Size, second: Body, second_size: Size) -> float:
    """The widest gap between two boxes along any of their axes [m]; negative exactly where they overlap."""
    along_first, across_first = gap_along_axes(first, first_size, second, second_size)
    along_second, across_second = gap_along_axes(second, second_size, first, first_size)
    return max(max(along_first, across_first), max(along_second, across_second))
