"""From the adjoint to the gradient in each field of a problem."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass, keep
from ijp_torch.qp.problem import StageQP


@dataclass(frozen=True, eq=False)
class Sensitivity(TensorDataclass):
    """The point at which a problem is differentiated, and the adjoint of each of its parts.

    The adjoint solves the optimality conditions, linearised at the point, with the loss gradient in place
    of the cost gradient. Everything is zero for a problem that is not solved.
    """

    variables: Float[Tensor, "batch stage block variable"]
    costates: Float[Tensor, "batch stage block state"]
    multipliers: Float[Tensor, "batch stage constraint"]
    adjoint_variables: Float[Tensor, "batch stage block variable"]
    adjoint_costates: Float[Tensor, "batch stage block state"]
    adjoint_multipliers: Float[Tensor, "batch stage constraint"]
    slack_weight_gradient: Float[Tensor, "batch row 2"]
    """Gradient of the loss in (l1, l2)."""


def gradient_rules(qp: StageQP, solved: Tensor, point: Sensitivity) -> dict[str, Callable[[], Tensor]]:
    """The gradient in each field: the derivative of the Lagrangian's gradient, contracted with the adjoint."""
    batch, stages, blocks, states, inputs, rows = qp.sizes
    z, dz = point.variables, point.adjoint_variables
    # The data of a failed problem may hold NaN, which a zero adjoint would not cancel.
    before = torch.cat([keep(solved, qp.initial)[:, None], z[:, :-1]], 1)
    d_before = torch.cat([torch.zeros_like(dz[:, :1]), dz[:, :-1]], 1)
    d_bounds = point.adjoint_multipliers[..., rows:].reshape(batch, stages, 2, blocks, inputs)

    def dynamics(operand: Tensor, d_operand: Tensor) -> Tensor:
        product = point.adjoint_costates[..., None] * operand[..., None, :]
        return product.addcmul_(point.costates[..., None], d_operand[..., None, :])

    def initial() -> Tensor:
        state = (qp.state_matrix[:, 0] * point.adjoint_costates[:, 0, ..., None]).sum(-2)
        return keep(solved, torch.cat([state, -qp.rate_weight * dz[:, 0, :, states:]], -1))

    def hessian() -> Tensor:
        half = (0.5 * dz)[..., None] * z[..., None, :]
        return half + half.mT

    def row_coefficients() -> Tensor:
        shape = qp.row_coefficients.shape
        index = qp.row_blocks.clamp(0, blocks - 1).view(batch, 1, 2 * rows, 1)
        index = index.expand(batch, stages, 2 * rows, states + inputs)
        product = z.gather(2, index).view(shape).mul_(point.adjoint_multipliers[..., :rows, None, None])
        return product.addcmul_(dz.gather(2, index).view(shape), point.multipliers[..., :rows, None, None])

    return {
        "initial": initial,
        "state_matrix": lambda: dynamics(before[..., :states], d_before[..., :states]),
        "input_matrix": lambda: dynamics(z[..., states:], dz[..., states:]),
        "offset": lambda: point.adjoint_costates,
        "hessian": hessian,
        "gradient": lambda: dz,
        "rate_weight": lambda: ((z - before) * (dz - d_before))[..., states:].sum(1),
        "lower": lambda: d_bounds[:, :, 1],
        "upper": lambda: -d_bounds[:, :, 0],
        "row_coefficients": row_coefficients,
        "row_bound": lambda: -point.adjoint_multipliers[..., :rows],
        "slack_l1": lambda: point.slack_weight_gradient[..., 0],
        "slack_l2": lambda: point.slack_weight_gradient[..., 1],
    }
