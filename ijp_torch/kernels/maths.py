"""Small functions of numbers. Where two values tie, their gradients are those that torch would give."""

import math

import warp as wp

from ijp_torch.kernels.language import decision, function


@function
def at_least(value: float, least: float) -> float:
    """On the bound, the value keeps its gradient."""
    return least if value < least else value


@function
def at_most(value: float, greatest: float) -> float:
    """On the bound, the value keeps its gradient."""
    return greatest if value > greatest else value


@function
def clamp(value: float, least: float, greatest: float) -> float:
    """If the bounds cross, the upper one holds."""
    return at_most(at_least(value, least), greatest)


@function
def smaller(first: float, second: float) -> float:
    """Two equal values share the gradient."""
    if first == second:
        return (first + second) / 2.0
    return first if first < second else second


@function
def larger(first: float, second: float) -> float:
    """Two equal values share the gradient."""
    return -smaller(-first, -second)


@decision
def sign(value: float) -> float:
    """Zero for zero, unlike Warp's."""
    if value > 0.0:
        return 1.0
    return -1.0 if value < 0.0 else 0.0


@function
def magnitude(value: float) -> float:
    """The absolute value, whose slope at zero is zero."""
    return sign(value) * value


@function
def square(value: float) -> float:
    """The value times itself."""
    return value * value


@function
def soft_norm(x: float, y: float, floor: float) -> float:
    """The length of (x, y, floor). Unlike the length of (x, y), it has a gradient at zero."""
    return wp.sqrt(x * x + (y * y + floor * floor))


@function
def lerp(start: float, end: float, share: float) -> float:
    """The point that lies some share of the way from `start` to `end`."""
    return start + share * (end - start)


@decision
def whole_turns(angle: float) -> float:
    """The multiple of a full turn that is nearest to an angle."""
    return 2.0 * math.pi * wp.floor(angle / (2.0 * math.pi) + 0.5)


@function
def wrap_angle(angle: float) -> float:
    """The same direction in [-pi, pi)."""
    return angle - whole_turns(angle)


@decision
def index_below(position: float, last: int) -> int:
    """The whole part of a position, between 0 and `last` whatever the position is, even NaN."""
    if position >= float(last):
        return last
    return int(position) if position > 0.0 else 0


@decision
def dynamic(count: int) -> int:
    """The same number. A loop up to a literal would be unrolled, and take that many times as long to compile."""
    return count


@decision
def rounded(value: float, step: float) -> float:
    """To a multiple. A decision that comes from differentiated numbers must not change with their every digit."""
    return step * wp.round(value / step)
