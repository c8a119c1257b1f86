"""The interface of a cost term."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.problem import Trajectory


class Expansion(NamedTuple):
    """A term's share of the QP's cost, in the change of each body's (state, input). Shapes broadcast."""

    gradient: Float[Tensor, "problem time planned 6"]
    hessian: Float[Tensor, "problem #time planned 6 6"] | None = None
    rate_weight: Float[Tensor, "problem planned 2"] | None = None


class Residuals(NamedTuple):
    """A term that is the sum of weight * value^2."""

    value: Float[Tensor, "problem time planned residual"]
    weight: Float[Tensor, "problem #time planned residual"]
    expand: Callable[[], Expansion]
    """The Gauss-Newton model. It is a function because a line search needs the values alone."""

    def total(self) -> Float[Tensor, " problem"]:
        """The cost."""
        return (self.weight * self.value.square()).sum((1, 2, 3))


Cost = Callable[[Trajectory], Residuals]
