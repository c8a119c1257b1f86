"""The interface of a cost term: it maps a trajectory to `Residuals`."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor


class Expansion(NamedTuple):
    """A term's share of the QP's cost, in the change of each body's (state, input). Shapes broadcast."""

    gradient: Float[Tensor, "problem time planned 6"]
    hessian: Float[Tensor, "problem #time planned 6 6"] | None = None
    rate_weight: Float[Tensor, "problem planned 2"] | None = None


class Residuals(NamedTuple):
    """A term that is the sum of weight * value^2."""

    value: Float[Tensor, "problem time planned residual"]
    weight: Float[Tensor, "problem #time planned residual"]
    jacobian: Callable[[], Float[Tensor, "#problem #time #planned residual 6"]] | None
    """Derivatives in the same body's state and input at the same step. None says instead that the value is the
    change of the input since the step before, plus a constant, and that the weight is the same at all steps."""
    scale: Tensor | None = None
    """If given, the term is `saturating`: beyond about this value it grows linearly. It broadcasts like `weight`."""

    def total(self) -> Float[Tensor, " problem"]:
        """The cost."""
        squares = self.value.square() if self.scale is None else saturating(self.value, self.scale)
        return (self.weight * squares).sum((1, 2, 3))

    def roots(self) -> tuple[Tensor, Tensor]:
        """Errors whose squares add up to the cost, and their derivatives in `value`."""
        return saturating_root(self.value, self.weight, torch.inf if self.scale is None else self.scale)

    def expand(self) -> Expansion:
        """The Gauss-Newton model. A saturating term gets the parabola that touches it from above."""
        weight = self.weight if self.scale is None else self.weight / _stretch(self.value, self.scale)
        pull = 2 * weight * self.value
        if self.jacobian is None:
            gradient = -pull.diff(dim=1, append=torch.zeros_like(pull[:, :1]))
            return Expansion(torch.nn.functional.pad(gradient, (4, 0)), rate_weight=2 * self.weight[:, 0])
        jacobian = self.jacobian()
        return Expansion((pull[..., None] * jacobian).sum(-2), jacobian.mT @ (2 * weight[..., None] * jacobian))


def saturating(value: Tensor, scale: Tensor | float) -> Tensor:
    """The pseudo-Huber function: value^2 near zero, and 2 scale |value| far from it."""
    return 2 * value.square() / (1 + _stretch(value, scale))


def saturating_root(value: Tensor, weight: Tensor, scale: Tensor | float) -> tuple[Tensor, Tensor]:
    """The signed root of weight * `saturating`, and its derivative in the value."""
    root, stretch = (weight + 1e-12).sqrt(), _stretch(value, scale)
    share = (2 / (1 + stretch)).sqrt()
    return root * share * value, root / (share * stretch)


def _stretch(value: Tensor, scale: Tensor | float) -> Tensor:
    return (1 + (value / scale).square()).sqrt()
