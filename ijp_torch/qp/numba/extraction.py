"""Splitting a problem into the independent chains that a choice of its inequalities leaves."""

import math

import numpy as np

from ijp_torch.qp.numba.jit import allocating, inlined, kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Problem, Rows, Shape


@allocating
def member(batch: Problem, index: int) -> Problem:
    """One problem of a batch, as views."""
    return Problem(
        batch.initial[index],
        batch.state_matrix[index],
        batch.input_matrix[index],
        batch.offset[index],
        batch.hessian[index],
        batch.gradient[index],
        batch.rate_weight[index],
        batch.lower[index],
        batch.upper[index],
        batch.row_blocks[index],
        batch.row_coefficients[index],
        batch.row_bound[index],
        batch.slack_l1[index],
        batch.slack_l2[index],
    )


@kernel
def _all_finite(array: np.ndarray) -> bool:
    total = 0.0
    flat = array.reshape(array.size)
    for k in range(len(flat)):
        total += flat[k]
    return math.isfinite(total)


@kernel
def is_valid(qp: Problem) -> bool:
    """Whether the values are usable. Row coefficients and bounds are left to `constraint_gaps`."""
    valid = _all_finite(qp.initial) and _all_finite(qp.rate_weight)
    valid &= _all_finite(qp.offset) and _all_finite(qp.gradient)
    valid &= _all_finite(qp.state_matrix) and _all_finite(qp.input_matrix)
    valid &= _all_finite(qp.hessian)
    lower, upper = qp.lower.reshape(qp.lower.size), qp.upper.reshape(qp.upper.size)
    for k in range(len(lower)):
        valid &= lower[k] <= upper[k]
    for r in range(len(qp.row_blocks)):
        valid &= 0.0 <= qp.slack_l1[r] < math.inf and 0.0 < qp.slack_l2[r] < math.inf
        valid &= 0 <= qp.row_blocks[r, 0] < len(qp.initial) and 0 <= qp.row_blocks[r, 1] < len(qp.initial)
    return valid


@allocating
def constraint_blocks(shape: Shape, qp: Problem) -> np.ndarray:
    """The two blocks of each constraint of a stage: rows, upper input bounds, lower input bounds."""
    rows, bounds = len(qp.row_blocks), qp.rate_weight.size
    blocks = np.empty((rows + 2 * bounds, 2), np.int64)
    for c in range(len(blocks)):
        for side in range(2):
            blocks[c, side] = qp.row_blocks[c, side] if c < rows else (c - rows) % bounds // len(shape.inputs)
    return blocks


@kernel
def constraint_gaps(shape: Shape, qp: Problem, z: np.ndarray, gaps: np.ndarray) -> None:
    """h - Gz of every constraint; infinite for those that are switched off, and NaN if G is not finite."""
    nx, nu = len(shape.states), len(shape.inputs)
    rows, bounds, coefficients = len(qp.row_blocks), qp.rate_weight.size, qp.row_coefficients
    for t in range(z.shape[0]):
        for r in range(unsigned(rows)):
            i, j = unsigned(qp.row_blocks[r, 0]), unsigned(qp.row_blocks[r, 1])
            total = 0.0
            for a in range(nx + nu):
                total += coefficients[t, r, 0, a] * z[t, i, a] + coefficients[t, r, 1, a] * z[t, j, a]
            gaps[t, r] = qp.row_bound[t, r] - total if abs(total) < math.inf else math.nan
        for i in range(z.shape[1]):
            for a in range(nu):
                gaps[t, rows + i * nu + a] = qp.upper[t, i, a] - z[t, i, nx + a]
                gaps[t, rows + bounds + i * nu + a] = z[t, i, nx + a] - qp.lower[t, i, a]


@allocating
def label_groups(ends: np.ndarray, chosen: np.ndarray, blocks: int) -> np.ndarray:
    """For each block, the lowest block that chosen rows connect it to."""
    label = np.empty(blocks, np.int64)
    for i in range(blocks):
        label[i] = i
    for t in range(chosen.shape[0]):
        for c in range(chosen.shape[1]):
            if chosen[t, c] and label[ends[c, 0]] != label[ends[c, 1]]:
                a, b = label[ends[c, 0]], label[ends[c, 1]]
                for i in range(blocks):
                    if label[i] == max(a, b):
                        label[i] = min(a, b)
    return label


@allocating
def extract_chain(shape: Shape, qp: Problem, label: np.ndarray, group: int) -> Chain:
    """Dynamics and cost of the blocks with one label."""
    nx, nu = len(shape.states), len(shape.inputs)
    width, stages = nx + nu, qp.gradient.shape[0]
    members, count = np.empty(len(label), np.int64), 0
    for i in range(len(label)):
        if label[i] == group:
            members[count] = i
            count += 1
    chain = Chain(
        members[:count],
        np.empty((count, width)),
        np.empty((stages, count, nx, width)),
        np.empty((stages, count, nx)),
        np.empty((stages, count, width, width)),
        np.empty((stages, count, width)),
        np.empty((count, nu)),
    )
    for k in range(count):
        i = unsigned(members[k])
        for a in range(width):
            chain.initial[k, a] = qp.initial[i, a]
        for a in range(nu):
            chain.rate_weight[k, a] = qp.rate_weight[i, a]
        for t in range(stages):
            for a in range(nx):
                chain.offset[t, k, a] = qp.offset[t, i, a]
                for b in range(nx):
                    chain.transition[t, k, a, b] = qp.state_matrix[t, i, a, b]
                for b in range(nu):
                    chain.transition[t, k, a, nx + b] = qp.input_matrix[t, i, a, b]
            for a in range(width):
                chain.gradient[t, k, a] = qp.gradient[t, i, a]
                for b in range(width):
                    chain.hessian[t, k, a, b] = 0.5 * (qp.hessian[t, i, a, b] + qp.hessian[t, i, b, a])
    return chain


@allocating
def extract_rows(shape: Shape, qp: Problem, ends: np.ndarray, chosen: np.ndarray, members: np.ndarray) -> Rows:
    """The chosen constraints on some blocks."""
    width = len(shape.states) + len(shape.inputs)
    place = np.full(len(qp.initial), -1, np.int64)
    for k in range(len(members)):
        place[members[k]] = k
    own, owned = np.empty(len(ends), np.int64), 0
    for c in range(len(ends)):
        if place[ends[c, 0]] >= 0:
            own[owned] = c
            owned += 1
    stage, constraint = np.empty(len(chosen) * owned, np.int64), np.empty(len(chosen) * owned, np.int64)
    count = 0
    for t in range(len(chosen)):
        for k in range(owned):
            if chosen[t, unsigned(own[k])]:
                stage[count], constraint[count] = t, own[k]
                count += 1
    rows = Rows(
        stage[:count],
        constraint[:count],
        np.empty(count, np.int64),
        np.empty(count, np.int64),
        np.empty((count, 2, width)),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    for r in range(count):
        fill_row(shape, qp, rows, r, place[ends[constraint[r], 0]], place[ends[constraint[r], 1]])
    return rows


@inlined
def fill_row(shape: Shape, qp: Problem, rows: Rows, r: int, i: int, j: int) -> None:
    """Complete a row whose stage and constraint are set, and whose blocks have the places `i` and `j` in the chain."""
    nx, nu = len(shape.states), len(shape.inputs)
    t, c = rows.stage[r], rows.constraint[r]
    rows.first[r], rows.second[r] = min(i, j), max(i, j)
    for a in range(nx + nu):
        rows.coefficients[r, 0, a] = rows.coefficients[r, 1, a] = 0.0
    if c < len(qp.row_blocks):
        for a in range(nx + nu):
            rows.coefficients[r, int(i > j), a] += qp.row_coefficients[t, c, 0, a]
            rows.coefficients[r, int(j > i), a] += qp.row_coefficients[t, c, 1, a]
        rows.bound[r], rows.l1[r], rows.l2[r] = qp.row_bound[t, c], qp.slack_l1[c], qp.slack_l2[c]
    else:
        is_lower, index = divmod(c - len(qp.row_blocks), qp.rate_weight.size)
        block, a = divmod(index, nu)
        rows.coefficients[r, 0, nx + a] = -1.0 if is_lower else 1.0
        rows.l1[r] = rows.l2[r] = 0.0
        rows.bound[r] = -qp.lower[t, block, a] if is_lower else qp.upper[t, block, a]


@allocating
def take_blocks(whole: np.ndarray, members: np.ndarray) -> np.ndarray:
    """whole[:, members]."""
    part = np.empty((whole.shape[0], len(members), whole.shape[2]))
    for t in range(part.shape[0]):
        for k in range(part.shape[1]):
            for a in range(part.shape[2]):
                part[t, k, a] = whole[t, members[k], a]
    return part


@kernel
def put_blocks(whole: np.ndarray, members: np.ndarray, part: np.ndarray) -> None:
    """whole[:, members] = part, as far as the last dimension of `whole` reaches."""
    for t in range(part.shape[0]):
        for k in range(part.shape[1]):
            for a in range(whole.shape[2]):
                whole[t, members[k], a] = part[t, k, a]


@allocating
def take_rows(whole: np.ndarray, rows: Rows) -> np.ndarray:
    """The entries of a (stage, constraint) array that belong to `rows`."""
    part = np.empty(len(rows.stage))
    for r in range(len(part)):
        part[r] = whole[rows.stage[r], rows.constraint[r]]
    return part


@allocating
def put_rows(whole: np.ndarray, rows: Rows, part: np.ndarray) -> None:
    """The inverse of `take_rows`."""
    for r in range(len(part)):
        whole[rows.stage[r], rows.constraint[r]] = part[r]
