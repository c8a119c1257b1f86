"""What the QP layer and its back ends return."""

from dataclasses import dataclass
from enum import IntEnum

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass, keep


class QPStatus(IntEnum):
    """How one problem ended. Any but `SOLVED` gives zero gradient."""

    SOLVED = 0
    ITERATION_LIMIT = 1
    """The last iterate is returned. Raise `max_iterations` or `tolerance`."""
    NUMERICAL_FAILURE = 2
    """The cost is not strictly convex in the inputs, or the weights span too many orders of magnitude."""
    INVALID_DATA = 3
    """A NaN or misplaced infinity, `lower > upper`, a bad slack weight, or a block that does not exist."""


@dataclass(frozen=True, eq=False)
class QPSolution(TensorDataclass):
    """Solutions of a batch. Only `variables` is differentiable."""

    variables: Float[Tensor, "batch stage block variable"]
    """States, then inputs. Zero after a numerical failure or invalid data."""
    multipliers: Float[Tensor, "batch stage constraint"]
    """Of the rows, the upper input bounds and the lower input bounds."""
    status: Int[Tensor, " batch"]
    iterations: Int[Tensor, " batch"]
    """Steps of the active-set or interior-point method that solved it; -1 from qpth, which does not tell."""
    residual: Float[Tensor, " batch"]
    """The largest optimality residual; infinite after a numerical failure or invalid data."""

    @property
    def solved(self) -> Bool[Tensor, " batch"]:
        """Which problems met the tolerance."""
        return self.status == QPStatus.SOLVED.value


def judge(
    variables: Tensor, multipliers: Tensor, iterations: Tensor, residual: Tensor, valid: Tensor, tolerance: float
) -> QPSolution:
    """Give each problem its status, and clear the results that mean nothing."""
    finite = residual.isfinite() & valid
    status = torch.where(residual <= tolerance, QPStatus.SOLVED, QPStatus.ITERATION_LIMIT)
    status = status.where(finite, QPStatus.NUMERICAL_FAILURE).where(valid, QPStatus.INVALID_DATA)
    cleared = (keep(finite, variables), keep(finite, multipliers))
    return QPSolution(*cleared, status, iterations, residual.where(finite, torch.inf))
