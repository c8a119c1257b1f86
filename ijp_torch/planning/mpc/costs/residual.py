"""The interface of a cost term: a function of (problem, step, planned body, number) that returns a `Residual`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import warp as wp

from ijp_torch.kernels.language import ZEROS, Vec6, function
from ijp_torch.kernels.maths import square


@dataclass
class Residual:
    """It costs weight * `saturating`(value, scale). The default costs nothing."""

    value: float = 0.0
    weight: float = 0.0
    slopes: Vec6 = ZEROS
    """The value's derivatives in the same body's variables at the same step."""
    scale: float = math.inf


class Cost(NamedTuple):
    """A term, and what an explanation calls each of its residuals at one step of one body."""

    residual: Callable[[int, int, int, int], Residual]
    names: tuple[str, ...]

    @property
    def number(self) -> int:
        """Of those residuals."""
        return len(self.names)


@function
def stretch(value: float, scale: float) -> float:
    """The weight over this is that of the parabola which touches `saturating` from above."""
    return 1.0 if scale == math.inf else wp.sqrt(1.0 + square(value / scale))


@function
def saturating(value: float, scale: float) -> float:
    """The pseudo-Huber function: value^2 near zero, and 2 scale |value| far from it."""
    return 2.0 * square(value) / (1.0 + stretch(value, scale))
