"""The interface of a constraint: it maps a trajectory and the config to `Margins`, or to None if it is off."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

X, Y, SPEED, HEADING, ACCELERATION, YAW_RATE = range(6)
"""A body's variables at one step. For a pedestrian the last four are x and y speed, and x and y acceleration."""

STEEPENING = 0.1
"""A violation v costs penalty * (v + steepening * v^2 / 2). Most constraints have this one."""

Jacobian = dict[tuple[int, int], Tensor]
"""Derivatives of the margins by (0 or 1 for a row's first or second body, variable). Shapes broadcast."""


class Margins(NamedTuple):
    """Quantities that should not be negative. Each depends on at most two planned bodies, at one step."""

    value: Float[Tensor, "problem time row"]
    on: Bool[Tensor, "#problem #time #row"]
    blocks: Int[Tensor, "#problem #row #2"]
    """The planned bodies of each row. A row on one body names it twice."""
    penalty: Float[Tensor, "#problem #row"]
    tolerance: float | Tensor
    """The merit forgives this much. Otherwise the second-order error of a good step, times a large penalty,
    would have it rejected."""
    jacobian: Callable[[], Jacobian]
    """It is a function because the last iterate needs the values alone."""
    reported: Float[Tensor, "problem time row"] | None = None
    """The true margins, if `value` holds eased ones."""
    steepening: Float[Tensor, "problem row"] | float = STEEPENING

    def scaled(self, factor: Float[Tensor, "time #row"]) -> "Margins":
        """The same rows, whose violation at each step counts by a factor."""
        return self._replace(
            value=self.value * factor,
            tolerance=self.tolerance * factor.sqrt(),
            jacobian=lambda: {key: part * factor for key, part in self.jacobian().items()},
        )

    def ego_violation(self, horizon: int) -> Float[Tensor, " problem"]:
        """How far the lowest of the ego's margins is below zero, within so many steps."""
        margins = (self.value if self.reported is None else self.reported).detach() * self.on
        lowest = margins[:, :horizon].amin(1) * (self.blocks[..., 0] == 0)
        return torch.nn.functional.pad(lowest, (0, 1)).amin(1).abs()

    def total(self) -> Float[Tensor, " problem"]:
        """The share of the merit."""
        excess = (-self.tolerance - self.value).clamp(min=0) * self.on
        return ((excess.sum(1) + self.steepening / 2 * excess.square().sum(1)) * self.penalty).sum(1)


def on_ego(value: Tensor) -> Tensor:
    """The `blocks` of rows that depend on the ego alone."""
    return torch.zeros(1, 1, 1, dtype=torch.long, device=value.device)


def on_bodies(first: int, stop: int, rows_each: int, value: Tensor) -> Tensor:
    """The `blocks` of rows that depend on one body each, with all rows of a body together."""
    return torch.arange(first, stop, device=value.device).repeat_interleave(rows_each)[None, :, None]
