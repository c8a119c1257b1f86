"""The gradient in each field of a problem: the derivative of the Lagrangian's gradient, contracted with the adjoint.

`qp.torch.gradients` has the same formulas on dense tensors. Here only the rows that take part cost anything.
"""

from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.chain import set_zero
from ijp_torch.qp.numba.jit import kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Problem, Rows, Shape


class Point(NamedTuple):
    """The primal and dual variables of a chain, or their adjoints."""

    z: np.ndarray
    costates: np.ndarray
    multipliers: np.ndarray


@kernel
def clear(out: Problem) -> None:
    """Set every gradient to zero."""
    for matrix in (out.initial, out.rate_weight, out.row_bound):
        set_zero(matrix)
    for vectors in (out.offset, out.gradient, out.lower, out.upper):
        set_zero(vectors)
    for matrices in (out.state_matrix, out.input_matrix, out.hessian, out.row_coefficients):
        set_zero(matrices)
    for vector in (out.slack_l1, out.slack_l2):
        set_zero(vector)


@kernel
def write_block_gradients(shape: Shape, chain: Chain, point: Point, adjoint: Point, out: Problem) -> None:
    """Those in the dynamics and the cost of a chain's blocks."""
    nx, nu = len(shape.states), len(shape.inputs)
    z, dz, costates, d_costates = point.z, adjoint.z, point.costates, adjoint.costates
    for k in range(len(chain.members)):
        i = unsigned(chain.members[k])
        for t in range(len(z)):
            for b in range(nx + nu):
                before, d_before = (z[t - 1, k, b], dz[t - 1, k, b]) if t else (chain.initial[k, b], 0.0)
                out.gradient[t, i, b] = dz[t, k, b]
                for a in range(nx + nu):
                    out.hessian[t, i, b, a] = 0.5 * (dz[t, k, a] * z[t, k, b] + z[t, k, a] * dz[t, k, b])
                if b < nx:
                    out.offset[t, i, b] = d_costates[t, k, b]
                    for a in range(nx):
                        out.state_matrix[t, i, a, b] = d_costates[t, k, a] * before + costates[t, k, a] * d_before
                else:
                    out.rate_weight[i, b - nx] += (z[t, k, b] - before) * (dz[t, k, b] - d_before)
                    for a in range(nx):
                        total = d_costates[t, k, a] * z[t, k, b] + costates[t, k, a] * dz[t, k, b]
                        out.input_matrix[t, i, a, b - nx] = total
        for b in range(nx):
            for a in range(nx):
                out.initial[i, b] += chain.transition[0, k, a, b] * d_costates[0, k, a]
        for a in range(nu):
            out.initial[i, nx + a] = -chain.rate_weight[k, a] * dz[0, k, nx + a]


@kernel
def write_row_gradients(
    shape: Shape, rows: Rows, point: Point, adjoint: Point, slack: np.ndarray, give: np.ndarray, out: Problem
) -> None:
    """Those in a chain's rows and input bounds. `give` is how far each slack gives for a unit of force."""
    nu, width = len(shape.inputs), len(shape.states) + len(shape.inputs)
    for r in range(len(rows.bound)):
        t, c, force, d_force = rows.stage[r], rows.constraint[r], point.multipliers[r], adjoint.multipliers[r]
        if c >= out.row_bound.shape[1]:
            is_lower, index = divmod(c - out.row_bound.shape[1], out.rate_weight.size)
            bounds = out.lower if is_lower else out.upper
            bounds[t, index // nu, index % nu] = d_force if is_lower else -d_force
            continue
        row, out.row_bound[t, c] = out.row_index[t, c], -d_force
        out.slack_l1[row] += give[r] * d_force
        out.slack_l2[row] += give[r] * d_force * slack[r]
        for side in range(2):
            k = rows.first[r] if out.row_blocks[row, side] < out.row_blocks[row, 1 - side] else rows.second[r]
            for a in range(width):
                out.row_coefficients[t, c, side, a] = d_force * point.z[t, k, a] + force * adjoint.z[t, k, a]
