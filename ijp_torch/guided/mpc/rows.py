"""The rows of all constraints side by side, so that pricing and linearising them takes a few operations in all."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.terms.margins import STEEPENING, Margins

_VARIABLES = 6


class Prices(NamedTuple):
    """The fields of `Margins` that say what a violation costs."""

    blocks: Int[Tensor, "problem row 2"]
    penalty: Float[Tensor, "problem row"]
    least_free: Float[Tensor, " row"]
    """The lowest value that the merit forgives."""

    @classmethod
    def of(cls, groups: list[Margins]) -> "Prices":
        """Join those of some constraints."""
        like = groups[0].value
        problems = len(like)

        def joined(field: str, length: int, *last: int) -> Tensor:
            parts = [getattr(group, field) for group in groups]
            parts = [part if isinstance(part, Tensor) else constant(part, like) for part in parts]
            shapes = [(length, group.value.shape[2], *last) for group in groups]
            return torch.cat([part.expand(shape) for part, shape in zip(parts, shapes, strict=True)], 1)

        tolerance = constant([group.tolerance for group in groups for _ in range(group.value.shape[2])], like)
        return cls(joined("blocks", problems, 2), joined("penalty", problems), -tolerance)


class Rows(NamedTuple):
    """All constraints at one trajectory."""

    groups: dict[str, Margins]
    prices: Prices
    value: Float[Tensor, "problem time row"]
    on: Bool[Tensor, "problem time row"]

    @classmethod
    def of(cls, groups: dict[str, Margins]) -> "Rows":
        """Join some constraints, by name."""
        margins = list(groups.values())
        prices = Prices.of(margins)
        value = torch.cat([group.value for group in margins], 2)
        return cls(groups, prices, value, torch.cat([group.on.expand_as(group.value) for group in margins], 2))

    def bounds(self) -> Float[Tensor, "problem time row"]:
        """`value`, and infinity where a row is off."""
        return self.value.where(self.on, torch.inf)

    def penalties(self) -> Float[Tensor, "problem row"]:
        """Each row's share of the merit."""
        excess = (self.prices.least_free - self.value).clamp(min=0) * self.on
        return (excess.sum(1) + STEEPENING / 2 * excess.square().sum(1)) * self.prices.penalty

    def ego_violations(self) -> Float[Tensor, "problem row"]:
        """How far each of the ego's margins goes below zero."""
        true = torch.cat([own.value if own.reported is None else own.reported for own in self.groups.values()], 2)
        lowest = (true.detach() * self.on).amin(1)
        return lowest.clamp(max=0).abs() * (self.prices.blocks[..., 0] == 0)

    def coefficients(self) -> Float[Tensor, "problem time row 2 6"]:
        """The negated derivatives of `value` in the variables of each row's two bodies."""
        derivatives, start, width = [], 0, 2 * _VARIABLES
        places: list[int] = []
        for group in self.groups.values():
            stop = start + group.value.shape[2]
            for (side, variable), derivative in group.jacobian().items():
                derivatives.append(derivative.expand_as(group.value))
                places += range(start * width + side * _VARIABLES + variable, stop * width, width)
            start = stop
        place = constant(places, self.prices.blocks)
        entries = -torch.cat(derivatives, 2)
        table = entries.new_zeros(*entries.shape[:2], start * width).scatter_(2, place.expand_as(entries), entries)
        return table.view(*self.value.shape, 2, _VARIABLES)
