"""Splitting a problem into the independent chains that a choice of its inequalities leaves."""

import math

import numpy as np

from ijp_torch.qp.numba.jit import allocating, inlined, is_finite, kernel, unsigned
from ijp_torch.qp.numba.lanes import load, plus, summed, zeros
from ijp_torch.qp.numba.layout import Chain, Problem, Rows, Shape


@allocating
def member(batch: Problem, index: int) -> Problem:
    """One problem of a batch, as views. All may share one list of rows."""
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
        batch.row_count[index % len(batch.row_count)],
        batch.row_index[index % len(batch.row_index)],
    )


@kernel
def _all_finite(array: np.ndarray) -> bool:
    total = 0.0
    flat = array.reshape(array.size)
    for k in range(len(flat)):
        total += flat[k]
    return is_finite(total)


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


@inlined
def constraint_blocks(shape: Shape, qp: Problem, t: int, c: int) -> tuple[int, int]:
    """The two blocks of a constraint that is in use."""
    places = qp.row_bound.shape[1]
    if c < places:
        row = unsigned(qp.row_index[t, c])
        return qp.row_blocks[row, 0], qp.row_blocks[row, 1]
    block = (c - places) % qp.rate_weight.size // len(shape.inputs)
    return block, block


@inlined
def row_value(shape: Shape, qp: Problem, z: np.ndarray, t: int, c: int) -> float:
    """Gz of the row at one place."""
    row = unsigned(qp.row_index[t, c])
    total = plus(zeros(shape), load(shape, qp.row_coefficients, (t, c, 0)), load(shape, z, (t, qp.row_blocks[row, 0])))
    return summed(plus(total, load(shape, qp.row_coefficients, (t, c, 1)), load(shape, z, (t, qp.row_blocks[row, 1]))))


@kernel
def constraint_gaps(shape: Shape, qp: Problem, z: np.ndarray, gaps: np.ndarray) -> None:
    """h - Gz of every constraint; infinite for those that are switched off, and NaN if G is not finite."""
    nx, nu = len(shape.states), len(shape.inputs)
    places, bounds = qp.row_bound.shape[1], qp.rate_weight.size
    for t in range(z.shape[0]):
        for c in range(unsigned(qp.row_count[t])):
            total = row_value(shape, qp, z, t, c)
            gaps[t, c] = qp.row_bound[t, c] - total if abs(total) < math.inf else math.nan
        for c in range(unsigned(qp.row_count[t]), unsigned(places)):
            gaps[t, c] = math.inf
        for i in range(z.shape[1]):
            for a in range(nu):
                gaps[t, places + i * nu + a] = qp.upper[t, i, a] - z[t, i, nx + a]
                gaps[t, places + bounds + i * nu + a] = z[t, i, nx + a] - qp.lower[t, i, a]


@allocating
def label_groups(shape: Shape, qp: Problem, chosen: np.ndarray) -> np.ndarray:
    """For each block, the lowest block that chosen rows connect it to."""
    label = np.empty(len(qp.initial), np.int64)
    for i in range(len(label)):
        label[i] = i
    for t in range(len(chosen)):
        for c in range(qp.row_count[t]):
            if chosen[t, c]:
                first, second = constraint_blocks(shape, qp, t, c)
                a, b = label[first], label[second]
                for i in range(len(label)):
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
def extract_rows(shape: Shape, qp: Problem, chosen: np.ndarray, members: np.ndarray) -> Rows:
    """The chosen constraints on some blocks."""
    width = len(shape.states) + len(shape.inputs)
    place = np.full(len(qp.initial), -1, np.int64)
    for k in range(len(members)):
        place[members[k]] = k
    stage, constraint, count = np.empty(chosen.size, np.int64), np.empty(chosen.size, np.int64), 0
    for t in range(chosen.shape[0]):
        for c in range(chosen.shape[1]):
            if chosen[t, c] and place[constraint_blocks(shape, qp, t, c)[0]] >= 0:
                stage[count], constraint[count] = t, c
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
        fill_row(shape, qp, rows, r, place)
    return rows


@inlined
def fill_row(shape: Shape, qp: Problem, rows: Rows, r: int, place: np.ndarray) -> None:
    """Complete a row whose stage and constraint are set. `place` says where in the chain each block is."""
    nx, nu, places = len(shape.states), len(shape.inputs), qp.row_bound.shape[1]
    t, c = rows.stage[r], rows.constraint[r]
    first, second = constraint_blocks(shape, qp, t, c)
    i, j = place[first], place[second]
    rows.first[r], rows.second[r] = min(i, j), max(i, j)
    for a in range(nx + nu):
        rows.coefficients[r, 0, a] = rows.coefficients[r, 1, a] = 0.0
    if c < places:
        for a in range(nx + nu):
            rows.coefficients[r, int(i > j), a] += qp.row_coefficients[t, c, 0, a]
            rows.coefficients[r, int(j > i), a] += qp.row_coefficients[t, c, 1, a]
        row = qp.row_index[t, c]
        rows.bound[r], rows.l1[r], rows.l2[r] = qp.row_bound[t, c], qp.slack_l1[row], qp.slack_l2[row]
    else:
        is_lower, index = divmod(c - places, qp.rate_weight.size)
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
