"""States, inputs and boxes, as kernels hold them."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.language import function
from ijp_torch.planning.horizon import Clock
from ijp_torch.world.tracks import REAR_AXLE_SHARE


@dataclass
class State:
    """As in a `Scene`."""

    x: float
    y: float
    speed: float
    heading: float


@dataclass
class Body:
    """The state of a box's centre, with the cosine and sine of its heading, since nearly every use needs them."""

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
def axle_arm(size: Size) -> float:
    """How far a vehicle's rear axle lies behind its centre [m]."""
    return REAR_AXLE_SHARE * size.length


@function
def drive(before: Body, size: Size, inputs: Inputs, t: int) -> Body:
    """A vehicle after step t. Its rear axle is a Dubins car, which moves with the velocity of the step's middle."""
    duration, arm = Clock.steps[t].duration, axle_arm(size)
    gained, turned = duration * inputs.acceleration, duration * inputs.yaw_rate
    distance, direction = duration * (before.speed + gained / 2.0), before.heading + turned / 2.0
    heading = before.heading + turned
    cos, sin = wp.cos(heading), wp.sin(heading)
    x = before.x + distance * wp.cos(direction) + arm * (cos - before.cos)
    y = before.y + distance * wp.sin(direction) + arm * (sin - before.sin)
    return Body(x, y, before.speed + gained, heading, cos, sin)
