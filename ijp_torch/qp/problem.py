"""The stage-structured QP."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass, all_per_member, keep, spread
from ijp_torch.qp.sparse import SparseQP, to_sparse


class Sizes(NamedTuple):
    """The dimensions of a batch of problems."""

    batch: int
    stages: int
    blocks: int
    states: int
    inputs: int
    rows: int

    @property
    def constraints(self) -> int:
        """Inequalities of a stage. They are ordered: rows, upper input bounds, lower input bounds."""
        return self.rows + 2 * self.blocks * self.inputs


@dataclass(frozen=True, eq=False)
class StageQP(TensorDataclass):
    """A batch of QPs over blocks that evolve independently and are coupled by soft rows.

    The variable of block i at stage t is z[t, i] = (x[t, i], u[t, i]): the state after the stage, and the
    input that led to it. `initial` is z[-1].

        minimise    sum of  z'Hz / 2 + g'z + (u[t] - u[t-1])' diag(w) (u[t] - u[t-1]) / 2
                    + sum over rows of  l1 s + l2 s^2 / 2
        subject to  x[t] = A x[t-1] + B u[t] + c
                    lower <= u[t] <= upper
                    G[0]' z[t, a] + G[1]' z[t, b] <= h + s,   s >= 0

    The cost must be strictly convex in the inputs. Since only input bounds are hard, a solution exists.
    """

    initial: Float[Tensor, "batch block variable"]
    state_matrix: Float[Tensor, "batch stage block state state"]
    """A."""
    input_matrix: Float[Tensor, "batch stage block state input"]
    """B."""
    offset: Float[Tensor, "batch stage block state"]
    """c."""
    hessian: Float[Tensor, "batch stage block variable variable"]
    """H; its symmetric part is used."""
    gradient: Float[Tensor, "batch stage block variable"]
    """g."""
    rate_weight: Float[Tensor, "batch block input"]
    """w."""
    lower: Float[Tensor, "batch stage block input"]
    """-inf where there is no bound."""
    upper: Float[Tensor, "batch stage block input"]
    """+inf where there is no bound."""
    row_blocks: Int[Tensor, "batch row 2"]
    """(a, b). A row on one block names it twice."""
    row_coefficients: Float[Tensor, "batch stage row 2 variable"]
    """G."""
    row_bound: Float[Tensor, "batch stage row"]
    """h; +inf switches the row off at that stage."""
    slack_l1: Float[Tensor, "batch row"]
    """l1, zero or more."""
    slack_l2: Float[Tensor, "batch row"]
    """l2, above zero."""

    @property
    def sizes(self) -> Sizes:
        """The dimensions, as read from the input matrix and the rows."""
        batch, stages, blocks, states, inputs = self.input_matrix.shape
        return Sizes(batch, stages, blocks, states, inputs, self.row_bound.shape[-1])

    def validate(self) -> None:
        """Raise `InputError` if shapes or devices disagree. Bad values are a status, not an error."""
        if self.input_matrix.ndim != 5 or 0 in self.input_matrix.shape[1:]:
            raise InputError(
                f"StageQP.input_matrix has shape {tuple(self.input_matrix.shape)}; "
                "it must be (batch, stage, block, state, input), with at least one of each of the last four"
            )
        batch, stages, blocks, states, inputs, rows = self.sizes
        grid, width, device = (batch, stages, blocks), states + inputs, self.input_matrix.device
        shapes = {
            "initial": (batch, blocks, width),
            "state_matrix": (*grid, states, states),
            "offset": (*grid, states),
            "hessian": (*grid, width, width),
            "gradient": (*grid, width),
            "rate_weight": (batch, blocks, inputs),
            "lower": (*grid, inputs),
            "upper": (*grid, inputs),
            "row_blocks": (batch, rows, 2),
            "row_coefficients": (batch, stages, rows, 2, width),
            "row_bound": (batch, stages, rows),
            "slack_l1": (batch, rows),
            "slack_l2": (batch, rows),
        }
        for name, shape in shapes.items():
            tensor = getattr(self, name)
            if tensor.shape != shape:
                raise InputError(f"StageQP.{name} has shape {tuple(tensor.shape)}; it must be {shape}")
            if tensor.device != device:
                raise InputError(f"StageQP.{name} is on {tensor.device}, but input_matrix is on {device}")
        if self.row_blocks.dtype != torch.int64:
            raise InputError(f"StageQP.row_blocks has dtype {self.row_blocks.dtype}; it must be torch.int64")

    def to_sparse(self, index: int = 0) -> SparseQP:
        """One problem of the batch as SciPy matrices, for outside solvers."""
        self.validate()
        return to_sparse({name: tensor[index].detach().cpu().numpy() for name, tensor in self.items()})


def replace_invalid(qp: StageQP) -> tuple[StageQP, Bool[Tensor, " batch"]]:
    """Swap each problem that holds unusable values for a trivial one. Also returns which were usable."""
    conditions = [tensor.isfinite() for name, tensor in qp.items() if name not in ("lower", "upper", "row_bound")]
    conditions += [
        (qp.lower <= qp.upper) & (qp.lower < torch.inf) & (qp.upper > -torch.inf),
        qp.row_bound > -torch.inf,
        (qp.slack_l1 >= 0) & (qp.slack_l2 > 0),
        (qp.row_blocks >= 0) & (qp.row_blocks < qp.sizes.blocks),
    ]
    valid = torch.stack([all_per_member(condition) for condition in conditions]).all(0)
    return make_trivial(qp, valid), valid


def make_trivial(qp: StageQP, kept: Bool[Tensor, " batch"]) -> StageQP:
    """Replace the problems that are not kept by an unconstrained one whose solution is zero."""
    fill = {"lower": -torch.inf, "upper": torch.inf, "row_bound": torch.inf, "rate_weight": 1, "slack_l2": 1}
    return StageQP(
        **{
            name: torch.where(spread(kept, tensor), tensor, fill[name]) if name in fill else keep(kept, tensor)
            for name, tensor in qp.items()
        }
    )
