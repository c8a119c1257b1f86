"""The interface of a constraint: it maps a trajectory and the config to `Margins`, or to None if it is off."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant

X, Y, SPEED, HEADING, ACCELERATION, YAW_RATE = range(6)
"""A body's variables at one step. For a pedestrian the last four are x and y speed, and x and y acceleration."""

STEEPENING = 0.1
"""A violation v costs penalty * (v + STEEPENING * v^2 / 2)."""

Jacobian = dict[tuple[int, int], Tensor]
"""Derivatives of the margins by (0 or 1 for a row's first or second body, variable). Shapes broadcast."""


class Margins(NamedTuple):
    """Quantities that should not be negative. Each depends on at most two planned bodies, at one step."""

    value: Float[Tensor, "problem time row"]
    on: Bool[Tensor, "#problem #time #row"]
    blocks: Int[Tensor, "#problem #row #2"]
    """The planned bodies of each row. A row on one body names it twice."""
    penalty: Float[Tensor, "#problem #row"] | float
    tolerance: float
    """The merit forgives this much. Otherwise the second-order error of a good step, times a large penalty,
    would have it rejected."""
    jacobian: Callable[[], Jacobian]
    """It is a function because the last iterate needs the values alone."""
    reported: Float[Tensor, "problem time row"] | None = None
    """The true margins, if `value` holds eased ones."""


def on_ego(value: Tensor) -> Tensor:
    """The `blocks` of rows that depend on the ego alone."""
    return on_bodies(0, 1, 1, value)


def on_bodies(first: int, stop: int, rows_each: int, value: Tensor) -> Tensor:
    """The `blocks` of rows that depend on one body each, with all rows of a body together."""
    return constant([body for body in range(first, stop) for _ in range(rows_each)], value, torch.long).view(1, -1, 1)
