"""A dual active-set method, after Goldfarb and Idnani, with soft rows.

It starts from each block's unconstrained optimum. Again and again it takes the constraint that is most wrong, and
moves its multiplier until it is right, while the rows that are held stay right. Few constraints of a real scene are
active, and each costs a sweep over its two blocks, so this is far less work than factorising coupled blocks.

A soft row's multiplier has two ranges. From 0 to l1 the row holds exactly, and beyond l1 it gives by 1 / l2 for each
unit of force. A row is held while its multiplier is inside a range, and is let go at the range's end.
"""

import math
from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.chain import (
    add_row_forces,
    add_scaled,
    cost_gradient,
    reduce_gradient,
    roll_out,
    row_values,
    set_zero,
)
from ijp_torch.qp.numba.extraction import extract_chain, is_valid, put_blocks
from ijp_torch.qp.numba.jit import allocating, inlined, kernel, spliced, unsigned, whole
from ijp_torch.qp.numba.layout import Chain, Problem, Rows, Shape
from ijp_torch.qp.numba.scanning import label_moving, watch_violated
from ijp_torch.qp.numba.triangle import divide, divide_transposed, remove, row_start
from ijp_torch.qp.numba.whitening import Whitening, expand, pull_back, whiten
from ijp_torch.qp.settings import DEPENDENT, FORCE_SCALE, MOST_HELD, WRONG_SHARE

_FREE, _EXACT, _GIVING = 0, 1, 2
"""A row that is not held, and the two ranges of one that is."""


class _Work(NamedTuple):
    """The state of one solve. Of the held rows, each array of places has the first so many."""

    rows: Rows
    """The constraints that are watched, since a scan of all found them violated."""
    multiplier: np.ndarray
    state: np.ndarray
    held: np.ndarray
    """The row at each place."""
    slot: np.ndarray
    """Where in `normals` the row at each place stands; a permutation."""
    normals: np.ndarray
    """(slot, side, stage * input): a row's gradient in the whitened variables of its two blocks."""
    factor: np.ndarray
    """Of the held normals' inner products, plus their compliances on the diagonal."""
    rates: np.ndarray
    """How fast the multiplier at each place falls."""
    rotations: np.ndarray
    v: np.ndarray
    """(block, stage * input): the whitened step from the unconstrained optimum."""
    direction: np.ndarray
    moved: np.ndarray
    """The blocks whose z is behind their v."""


@spliced
def solve_by_active_set(
    shape: Shape,
    qp: Problem,
    trusted: bool,
    tolerance: float,
    most_steps: int,
    variables: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[int, float]:
    """Fill `variables` and `multipliers`. Returns the steps taken, and the residual, which is infinite if it gave up.

    Of a problem that is `trusted` to be valid, the blocks that nothing moves from zero are not even read.
    """
    set_zero(variables)
    set_zero(multipliers)
    place = np.zeros(len(qp.initial), np.int64)
    if trusted:
        label_moving(shape, qp, place)
    elif not is_valid(qp):
        return 0, math.inf
    chain = extract_chain(shape, qp, place, whole(0))
    for k in range(len(chain.members)):
        place[chain.members[k]] = k
    whitening, convex = whiten(shape, chain)
    if not convex:
        return 0, math.inf
    stages, blocks = chain.gradient.shape[:2]
    work, z = _allocate(shape, stages, blocks, multipliers.size), np.zeros(chain.gradient.shape)
    gradient, values = np.empty(z.shape), np.empty(multipliers.size)
    _minimise_cost(shape, chain, whitening, work.direction, gradient, z)
    origin, watched = np.zeros(z.shape), np.zeros(multipliers.shape, np.bool_)
    add_scaled(origin, 1.0, z)

    count, size, steps, least = whole(0), whole(0), 1, WRONG_SHARE * tolerance
    while True:
        row_values(shape, work.rows, z, values[:count])
        row, error, drift = _most_wrong(work, values[:count])
        if max(abs(error), drift) <= least:
            put_blocks(variables, chain.members, z)
            before, count = count, watch_violated(shape, qp, variables, least, place, watched, work.rows, count)
            for r in range(before, count):
                work.multiplier[r], work.state[r] = 0.0, _FREE
            if count < 0:
                return steps, math.inf
            if count == before:
                break
            continue
        if abs(error) > drift:
            size, taken = _put_right(shape, whitening, work, size, row, error)
        else:
            taken = _refine(shape, work, size, values)
        steps += taken
        if steps > most_steps or size < 0:
            return steps, math.inf
        for i in range(blocks):
            if work.moved[i]:
                expand(shape, whitening, i, work.v, origin, z)
                work.moved[i] = False

    largest = 0.0
    for r in range(count):
        multipliers[work.rows.stage[r], work.rows.constraint[r]] = work.multiplier[r]
        largest = max(largest, work.multiplier[r])
    cost_gradient(shape, chain, z, chain.initial, chain.gradient, gradient)
    add_row_forces(shape, work.rows, work.multiplier[:count], gradient)
    stationarity = reduce_gradient(shape, chain, gradient) / (1.0 + FORCE_SCALE * largest)
    return steps, max(stationarity, abs(error), drift)


@allocating
def _allocate(shape: Shape, stages: int, blocks: int, constraints: int) -> _Work:
    width, length = len(shape.states) + len(shape.inputs), stages * len(shape.inputs)
    places = min(MOST_HELD, constraints) + 1
    indices, real = np.empty((5, constraints), np.int64), np.empty((4, constraints))
    slot = np.empty(places, np.int64)
    for place in range(places):
        slot[place] = place
    return _Work(
        Rows(
            indices[0], indices[1], indices[2], indices[3], np.empty((constraints, 2, width)), real[0], real[1], real[2]
        ),
        real[3],
        indices[4],
        np.empty(places, np.int64),
        slot,
        np.empty((places, 2, length)),
        np.empty(places * (places + 1) // 2),
        np.empty(places),
        np.empty((places, 2)),
        np.zeros((blocks, length)),
        np.empty((blocks, length)),
        np.zeros(blocks, np.bool_),
    )


@kernel
def _minimise_cost(
    shape: Shape, chain: Chain, whitening: Whitening, v: np.ndarray, gradient: np.ndarray, z: np.ndarray
) -> None:
    """Move `z` from zero inputs to the optimum without inequalities. `v` and `gradient` are scratch space."""
    roll_out(shape, chain, z)
    cost_gradient(shape, chain, z, chain.initial, chain.gradient, gradient)
    set_zero(whitening.carried)
    for i in range(z.shape[1]):
        for t in range(len(z)):
            for a in range(len(shape.states) + len(shape.inputs)):
                whitening.carried[t + 1, a] = -gradient[t, i, a]
        pull_back(shape, whitening, i, len(z) - 1, v[i])
        expand(shape, whitening, i, v, z, z)


@inlined
def _compliance(state: int, l2: float) -> float:
    return 1.0 / l2 if state == _GIVING else 0.0


@inlined
def _range(state: int, l1: float, l2: float) -> tuple[float, float]:
    """The least and the greatest multiplier. A hard row has l2 = 0."""
    return (l1, math.inf) if state == _GIVING else (0.0, l1 if l2 > 0.0 else math.inf)


@kernel
def _most_wrong(work: _Work, values: np.ndarray) -> tuple[int, float, float]:
    """Turn the rows' values into their errors, which are positive where the multiplier is too small.

    Returns the free row with the largest error, that error, and the largest that rounding has left in a held row.
    """
    bound, l1, l2, multiplier, state = work.rows.bound, work.rows.l1, work.rows.l2, work.multiplier, work.state
    worst, error, drift = 0, 0.0, 0.0
    for r in range(len(values)):
        values[r] -= bound[r]
        if state[r] != _FREE:
            values[r] -= _compliance(state[r], l2[r]) * (multiplier[r] - l1[r])
            drift = max(drift, abs(values[r]))
        elif values[r] > abs(error) or (multiplier[r] > 0.0 and -values[r] > abs(error)):
            worst, error = r, values[r]
    return worst, error, drift


@inlined
def _put_right(shape: Shape, whitening: Whitening, work: _Work, size: int, row: int, error: float) -> tuple[int, int]:
    """Move one row's multiplier until the row is right or its range ends.

    Returns how many rows are then held, or -1 on failure, and the steps taken.
    """
    if size + 1 == len(work.held):
        return -1, 0
    rows, multiplier, rates = work.rows, work.multiplier, work.rates
    sign, remaining = math.copysign(1.0, error), abs(error)
    giving = sign > 0.0 and rows.l2[row] > 0.0 and multiplier[row] >= rows.l1[row]
    work.held[size], work.state[row] = row, _GIVING if giving else _EXACT
    _find_normal(shape, whitening, work, size)
    steps = 0
    while True:
        steps += 1
        own = _find_rates(shape, work, size)
        curvature = _find_direction(shape, work, size + 1)
        length = remaining / curvature if curvature > DEPENDENT * own else math.inf
        ending, end = -1, 0.0
        for place in range(size + 1):
            r, rate = work.held[place], -sign * rates[place]
            low, high = _range(work.state[r], rows.l1[r], rows.l2[r])
            limit = high if rate > 0.0 else low
            if rate != 0.0 and (limit - multiplier[r]) / rate < length:
                length, ending, end = max((limit - multiplier[r]) / rate, 0.0), place, limit
        if not length < math.inf:
            return -1, steps
        _advance(work, size + 1, sign * length)
        if ending < 0:
            work.factor[row_start(size) + unsigned(size)] = math.sqrt(curvature)
            return size + 1, steps
        multiplier[work.held[ending]], work.state[work.held[ending]] = end, _FREE
        if ending == size:
            return size, steps
        _let_go(work, size, ending)
        size, remaining = size - 1, max(remaining - length * curvature, 0.0)


@kernel
def _refine(shape: Shape, work: _Work, size: int, errors: np.ndarray) -> int:
    """One Newton step on the held rows, which removes what rounding has left in them."""
    for place in range(size):
        work.rates[place] = -errors[work.held[place]]
    divide(work.factor, size, work.rates)
    divide_transposed(work.factor, size, work.rates)
    for place in range(size):
        r = work.held[place]
        low, high = _range(work.state[r], work.rows.l1[r], work.rows.l2[r])
        work.rates[place] = min(max(work.rates[place], work.multiplier[r] - high), work.multiplier[r] - low)
    _find_direction(shape, work, size)
    _advance(work, size, 1.0)
    return 1


@inlined
def _block(rows: Rows, r: int, side: int) -> int:
    """The block on one side of a row; -1 for the second side of a row on one block."""
    if side == 0:
        return rows.first[r]
    return rows.second[r] if rows.second[r] != rows.first[r] else -1


@inlined
def _find_normal(shape: Shape, whitening: Whitening, work: _Work, place: int) -> None:
    r = work.held[place]
    for side in range(2):
        block = _block(work.rows, r, side)
        if block >= 0:
            set_zero(whitening.carried)
            for a in range(len(shape.states) + len(shape.inputs)):
                whitening.carried[work.rows.stage[r] + 1, a] = work.rows.coefficients[r, side, a]
            pull_back(shape, whitening, block, work.rows.stage[r], work.normals[work.slot[place], side])


@kernel
def _find_rates(shape: Shape, work: _Work, size: int) -> float:
    """How the held multipliers must fall as that of the row after them rises. Returns that row's squared length.

    The factor gets the row that it would need to hold that one too, but for its diagonal entry.
    """
    rows, normals, rates = work.rows, work.normals, work.rates
    new, new_slot = work.held[size], unsigned(work.slot[size])
    for place in range(size + 1):
        r, slot, total = work.held[place], unsigned(work.slot[place]), 0.0
        shared = unsigned((min(rows.stage[r], rows.stage[new]) + 1) * len(shape.inputs))
        for side in range(2):
            for new_side in range(2):
                if _block(rows, r, side) == _block(rows, new, new_side) >= 0:
                    for k in range(shared):
                        total += normals[slot, side, k] * normals[new_slot, new_side, k]
        rates[place] = total
    own, rates[size] = rates[size], -1.0
    divide(work.factor, size, rates)
    for place in range(unsigned(size)):
        work.factor[row_start(size) + place] = rates[place]
    divide_transposed(work.factor, size, rates)
    return own


@kernel
def _find_direction(shape: Shape, work: _Work, size: int) -> float:
    """How v moves as the multipliers fall at their rates. Returns the curvature of the dual along that way.

    As a sum of squares it stays accurate for a row that nearly depends on the others, unlike the usual difference.
    """
    rows, normals, direction, curvature = work.rows, work.normals, work.direction, 0.0
    set_zero(direction)
    for place in range(size):
        r, slot, rate = work.held[place], unsigned(work.slot[place]), work.rates[place]
        if rate == 0.0:
            continue
        curvature += _compliance(work.state[r], rows.l2[r]) * rate * rate
        for side in range(2):
            block = _block(rows, r, side)
            if block >= 0:
                work.moved[block] = True
                for k in range(unsigned((rows.stage[r] + 1) * len(shape.inputs))):
                    direction[unsigned(block), k] += rate * normals[slot, side, k]
    for i in range(len(direction)):
        if work.moved[i]:
            for k in range(direction.shape[1]):
                curvature += direction[i, k] * direction[i, k]
    return curvature


@kernel
def _advance(work: _Work, size: int, length: float) -> None:
    for place in range(size):
        work.multiplier[work.held[place]] -= length * work.rates[place]
    for i in range(len(work.v)):
        if work.moved[i]:
            for k in range(work.v.shape[1]):
                work.v[i, k] += length * work.direction[i, k]


@kernel
def _let_go(work: _Work, size: int, gone: int) -> None:
    """Close the gap that a held row leaves. The row that is on its way in, after the held ones, moves up too."""
    remove(work.factor, size, gone, work.rotations)
    freed = work.slot[gone]
    for place in range(gone, size):
        work.held[place], work.slot[place] = work.held[place + 1], work.slot[place + 1]
    work.slot[size] = freed
