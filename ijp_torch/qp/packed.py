"""Problems that list only some of their rows, as the planner poses them. Only the numba back end takes them.

Solving and differentiating are apart here: a solution found with all rows is also that of the few rows that bind, and
only those need a gradient.
"""

from dataclasses import dataclass

import torch
from jaxtyping import Int
from torch import Tensor

from ijp_torch.qp.backends import load_packed_backend
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution


@dataclass(frozen=True, eq=False)
class PackedQP(StageQP):
    """A `StageQP` whose coefficients, bounds and multipliers stand by place, not by row.

    Each stage uses its first so many places, and the rest are never read. Blocks and slack weights stay by row.
    Its data is trusted to be finite, and its cost to be convex, in blocks that nothing moves from zero.
    """

    row_count: Int[Tensor, "batch stage"]
    row_index: Int[Tensor, "batch stage place"]
    """The row at each place."""


def takes_packed_rows(config: SolverConfig, device: torch.device) -> bool:
    """Whether problems on a device go to the numba back end."""
    return config.backend == "numba" or (config.backend == "auto" and device.type == "cpu")


@torch.no_grad()
def solve_packed(qp: PackedQP, config: SolverConfig, warm_start: QPSolution | None = None) -> QPSolution:
    """Solve float64 problems, without gradient. The multipliers of a warm start stand `by_row`."""
    return load_packed_backend()(qp, config, None if warm_start is None else warm_start.multipliers)


def by_row(qp: PackedQP, multipliers: Tensor) -> Tensor:
    """Its multipliers, where a `StageQP` has them."""
    (problems, stages, constraints), places, rows = multipliers.shape, qp.row_index.shape[2], qp.row_blocks.shape[1]
    problem, stage, place = multipliers.nonzero(as_tuple=True)
    row = qp.row_index[problem, stage, place.clamp(max=places - 1)].where(place < places, place - places + rows)
    unpacked = multipliers.new_zeros(problems, stages, constraints - places + rows)
    return unpacked.index_put_((problem, stage, row), multipliers[problem, stage, place])


def with_gradient(qp: PackedQP, solution: QPSolution, config: SolverConfig) -> QPSolution:
    """A known solution, as a differentiable function of its problems."""
    return load_packed_backend().attach(qp, config, solution)


def compile_solver(states: int, inputs: int, config: SolverConfig, backward: bool) -> None:
    """Have numba compile the solver for blocks of this size, or its backward pass."""
    from ijp_torch.qp.numba.backend import compile_for  # numba is slow to load

    compile_for(states, inputs, config, backward)
