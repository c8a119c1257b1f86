"""The rows of all constraints side by side, so that pricing and linearising them takes a few operations in all."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.mpc.constraints.margins import Margins

_VARIABLES = 6


class Prices(NamedTuple):
    """The fields of `Margins` that say what a violation costs."""

    blocks: Int[Tensor, "problem row 2"]
    penalty: Float[Tensor, "problem row"]
    steepening: Float[Tensor, "problem row"]
    factor: Float[Tensor, "time row"]
    least_free: Float[Tensor, "time row"]
    """The lowest value that the merit forgives."""

    @classmethod
    def of(cls, groups: list[Margins]) -> "Prices":
        """Join those of some constraints."""
        like = groups[0].value
        problems, steps = like.shape[:2]

        def joined(field: str, length: int, *last: int) -> Tensor:
            parts = [getattr(group, field) for group in groups]
            parts = [part if isinstance(part, Tensor) else constant(part, like) for part in parts]
            shapes = [(length, group.value.shape[2], *last) for group in groups]
            return torch.cat([part.expand(shape) for part, shape in zip(parts, shapes, strict=True)], 1)

        factor = joined("factor", steps)
        tolerance = constant([group.tolerance for group in groups for _ in range(group.value.shape[2])], like)
        return cls(
            blocks=joined("blocks", problems, 2),
            penalty=joined("penalty", problems),
            steepening=joined("steepening", problems),
            factor=factor,
            least_free=-tolerance * factor.sqrt(),
        )


class Rows(NamedTuple):
    """All constraints at one trajectory."""

    groups: dict[str, Margins]
    prices: Prices
    value: Float[Tensor, "problem time row"]
    """The margins, times their factors."""
    on: Bool[Tensor, "problem time row"]

    @classmethod
    def of(cls, groups: dict[str, Margins]) -> "Rows":
        """Join some constraints, by name."""
        margins = list(groups.values())
        prices = Prices.of(margins)
        value = torch.cat([group.value for group in margins], 2) * prices.factor
        return cls(groups, prices, value, torch.cat([group.on.expand_as(group.value) for group in margins], 2))

    def bounds(self) -> Float[Tensor, "problem time row"]:
        """`value`, and infinity where a row is off."""
        return self.value.where(self.on, torch.inf)

    def penalties(self) -> Float[Tensor, "problem row"]:
        """Each row's share of the merit."""
        excess = (self.prices.least_free - self.value).clamp(min=0) * self.on
        return (excess.sum(1) + self.prices.steepening / 2 * excess.square().sum(1)) * self.prices.penalty

    def ego_violations(self, horizon: int) -> Float[Tensor, "problem row"]:
        """How far each of the ego's margins goes below zero, within so many steps."""
        true = torch.cat([own.value if own.reported is None else own.reported for own in self.groups.values()], 2)
        lowest = (true.detach() * self.on)[:, :horizon].amin(1)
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
        entries = torch.cat(derivatives, 2) * -self.prices.factor[:, place // width]
        table = entries.new_zeros(*entries.shape[:2], start * width).scatter_(2, place.expand_as(entries), entries)
        return table.view(*self.value.shape, 2, _VARIABLES)
