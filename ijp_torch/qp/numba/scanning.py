"""The active-set method's two passes over all the rows of a problem."""

import math

import numpy as np

from ijp_torch.qp.numba.extraction import fill_row, row_value
from ijp_torch.qp.numba.jit import allocating, is_finite, kernel, unsigned
from ijp_torch.qp.numba.layout import Problem, Rows, Shape


@allocating
def label_moving(shape: Shape, qp: Problem, label: np.ndarray) -> None:
    """0 for the blocks that may move, and 1 for those that no row touches and whose optimum is plainly zero."""
    nx, nu = len(shape.states), len(shape.inputs)
    for i in range(len(label)):
        moves = False
        for a in range(nx + nu):
            moves |= qp.initial[i, a] != 0.0
        for t in range(len(qp.gradient)):
            for a in range(nx):
                moves |= (qp.gradient[t, i, a] != 0.0) | (qp.offset[t, i, a] != 0.0)
            for a in range(nu):
                moves |= qp.gradient[t, i, nx + a] != 0.0
                moves |= not ((qp.lower[t, i, a] <= 0.0) & (qp.upper[t, i, a] >= 0.0))
            if moves:
                break
        label[i] = not moves
    listed = np.zeros(len(qp.row_blocks), np.bool_)
    for t in range(len(qp.gradient)):
        for c in range(unsigned(qp.row_count[t])):
            listed[unsigned(qp.row_index[t, c])] = True
    for row in range(len(listed)):
        if listed[row]:
            label[qp.row_blocks[row, 0]] = label[qp.row_blocks[row, 1]] = 0


@kernel
def watch_violated(
    shape: Shape,
    qp: Problem,
    z: np.ndarray,
    least: float,
    place: np.ndarray,
    watched: np.ndarray,
    rows: Rows,
    count: int,
) -> int:
    """Append the constraints that are violated by more than `least` to the rows, unless they are `watched` already.

    Returns their new count, or -1 if a gap is no number. `place` says where in the chain each block is.
    """
    nx, nu = len(shape.states), len(shape.inputs)
    places, bounds, first_new = qp.row_bound.shape[1], qp.rate_weight.size, count
    for t in range(z.shape[0]):
        for c in range(unsigned(qp.row_count[t])):
            total = row_value(shape, qp, z, t, c)
            gap = qp.row_bound[t, c] - total
            if not (gap >= -least and total > -math.inf) and not watched[t, c]:
                if not is_finite(gap):
                    return -1
                rows.stage[count], rows.constraint[count] = t, c
                count += 1
        for i in range(z.shape[1]):
            for a in range(nu):
                above = not z[t, i, nx + a] <= qp.upper[t, i, a] + least
                if above or z[t, i, nx + a] < qp.lower[t, i, a] - least:
                    bound = places + i * nu + a + (0 if above else bounds)
                    if not is_finite(z[t, i, nx + a]):
                        return -1
                    if not watched[t, bound]:
                        rows.stage[count], rows.constraint[count] = t, bound
                        count += 1
    for r in range(first_new, count):
        watched[rows.stage[r], rows.constraint[r]] = True
        fill_row(shape, qp, rows, r, place)
    return count
