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

    def total(self) -> Float[Tensor, " problem"]:
        """The cost."""
        return (self.weight * self.value.square()).sum((1, 2, 3))

    def expand(self) -> Expansion:
        """The Gauss-Newton model."""
        pull = 2 * self.weight * self.value
        if self.jacobian is None:
            gradient = -pull.diff(dim=1, append=torch.zeros_like(pull[:, :1]))
            return Expansion(torch.nn.functional.pad(gradient, (4, 0)), rate_weight=2 * self.weight[:, 0])
        jacobian = self.jacobian()
        return Expansion((pull[..., None] * jacobian).sum(-2), jacobian.mT @ (2 * self.weight[..., None] * jacobian))
