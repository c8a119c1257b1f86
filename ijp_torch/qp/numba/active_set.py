"""A dual active-set method, after Goldfarb and Idnani, with soft rows.

It starts from each block's unconstrained optimum. Again and again it takes the constraint that is most wrong, and
moves its multiplier until it is right, while the rows that are held stay right. Few constraints of a real scene are
active, and each costs a sweep over its two blocks, so this is far less work than factorising coupled blocks.

A soft row's multiplier has two ranges. From 0 to l1 the row holds exactly, and beyond l1 it gives by 1 / l2 for each
unit of force. A row is held while its multiplier is inside a range, and is let go at the range's end.
"""

import math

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
from ijp_torch.qp.numba.held import (
    EXACT,
    FREE,
    GIVING,
    Work,
    advance,
    allocate_work,
    compliance,
    extend_factor,
    find_direction,
    find_normal,
    first_to_end,
    let_go,
    range_of,
)
from ijp_torch.qp.numba.jit import inlined, kernel, spliced, unsigned, whole
from ijp_torch.qp.numba.layout import Chain, Problem, Shape
from ijp_torch.qp.numba.scanning import label_moving, watch_violated
from ijp_torch.qp.numba.triangle import divide, divide_transposed, row_start
from ijp_torch.qp.numba.warm_start import hold_guessed, settle
from ijp_torch.qp.numba.whitening import Whitening, expand, pull_back, whiten
from ijp_torch.qp.settings import DEPENDENT, FORCE_SCALE, WRONG_SHARE


@spliced
def solve_by_active_set(
    shape: Shape,
    qp: Problem,
    guess: np.ndarray,
    trusted: bool,
    tolerance: float,
    most_steps: int,
    variables: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[int, float]:
    """Fill `variables` and `multipliers`. Returns the steps taken, and the residual, which is infinite if it gave up.

    Of a problem that is `trusted` to be valid, the blocks that nothing moves from zero are not even read.
    `guess` holds the multipliers of a similar problem, by row and not by place; or it is empty.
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
    work, z = allocate_work(shape, stages, blocks, multipliers.size), np.zeros(chain.gradient.shape)
    gradient, values = np.empty(z.shape), np.empty(multipliers.size)
    _minimise_cost(shape, chain, whitening, work.direction, gradient, z)
    origin, watched = np.zeros(z.shape), np.zeros(multipliers.shape, np.bool_)
    add_scaled(origin, 1.0, z)

    count, least = hold_guessed(shape, qp, guess, chain, place, whitening, watched, work), WRONG_SHARE * tolerance
    _follow(shape, whitening, work, origin, z)
    row_values(shape, work.rows, z, values[:count])
    size = settle(shape, work, count, values)
    steps = 1 + count - size
    while True:
        _follow(shape, whitening, work, origin, z)
        row_values(shape, work.rows, z, values[:count])
        row, error, drift = _most_wrong(work, values[:count])
        if max(abs(error), drift) <= least:
            put_blocks(variables, chain.members, z)
            before, count = count, watch_violated(shape, qp, variables, least, place, watched, work.rows, count)
            for r in range(before, count):
                work.multiplier[r], work.state[r] = 0.0, FREE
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

    largest = 0.0
    for r in range(count):
        multipliers[work.rows.stage[r], work.rows.constraint[r]] = work.multiplier[r]
        largest = max(largest, work.multiplier[r])
    cost_gradient(shape, chain, z, chain.initial, chain.gradient, gradient)
    add_row_forces(shape, work.rows, work.multiplier[:count], gradient)
    stationarity = reduce_gradient(shape, chain, gradient) / (1.0 + FORCE_SCALE * largest)
    return steps, max(stationarity, abs(error), drift)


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


@kernel
def _follow(shape: Shape, whitening: Whitening, work: Work, origin: np.ndarray, z: np.ndarray) -> None:
    """Bring `z` up to v."""
    for i in range(len(work.moved)):
        if work.moved[i]:
            expand(shape, whitening, i, work.v, origin, z)
            work.moved[i] = False


@kernel
def _most_wrong(work: Work, values: np.ndarray) -> tuple[int, float, float]:
    """Turn the rows' values into their errors, which are positive where the multiplier is too small.

    Returns the free row with the largest error, that error, and the largest that rounding has left in a held row.
    """
    bound, l1, l2, multiplier, state = work.rows.bound, work.rows.l1, work.rows.l2, work.multiplier, work.state
    worst, error, drift = 0, 0.0, 0.0
    for r in range(len(values)):
        values[r] -= bound[r]
        if state[r] != FREE:
            values[r] -= compliance(state[r], l2[r]) * (multiplier[r] - l1[r])
            drift = max(drift, abs(values[r]))
        elif values[r] > abs(error) or (multiplier[r] > 0.0 and -values[r] > abs(error)):
            worst, error = r, values[r]
    return worst, error, drift


@inlined
def _put_right(shape: Shape, whitening: Whitening, work: Work, size: int, row: int, error: float) -> tuple[int, int]:
    """Move one row's multiplier until the row is right or its range ends.

    Returns how many rows are then held, or -1 on failure, and the steps taken.
    """
    if size + 1 == len(work.held):
        return -1, 0
    rows, multiplier, rates = work.rows, work.multiplier, work.rates
    sign, remaining = math.copysign(1.0, error), abs(error)
    giving = sign > 0.0 and rows.l2[row] > 0.0 and multiplier[row] >= rows.l1[row]
    work.held[size], work.state[row] = row, GIVING if giving else EXACT
    find_normal(shape, whitening, work, size)
    steps = 0
    while True:
        steps += 1
        own = extend_factor(shape, work, size)
        divide_transposed(work.factor, size, rates)  # how the held multipliers must fall as this one rises
        curvature = find_direction(shape, work, size + 1)
        length = remaining / curvature if curvature > DEPENDENT * own else math.inf
        length, ending, end = first_to_end(work, size + 1, sign, length)
        if not length < math.inf:
            return -1, steps
        advance(work, size + 1, sign * length)
        if ending < 0:
            work.factor[row_start(size) + unsigned(size)] = math.sqrt(curvature)
            return size + 1, steps
        multiplier[work.held[ending]], work.state[work.held[ending]] = end, FREE
        if ending == size:
            return size, steps
        let_go(work, size, ending)
        size, remaining = size - 1, max(remaining - length * curvature, 0.0)


@kernel
def _refine(shape: Shape, work: Work, size: int, errors: np.ndarray) -> int:
    """One Newton step on the held rows, which removes what rounding has left in them."""
    for place in range(size):
        work.rates[place] = -errors[work.held[place]]
    divide(work.factor, size, work.rates)
    divide_transposed(work.factor, size, work.rates)
    for place in range(size):
        r = work.held[place]
        low, high = range_of(work.state[r], work.rows.l1[r], work.rows.l2[r])
        work.rates[place] = min(max(work.rates[place], work.multiplier[r] - high), work.multiplier[r] - low)
    find_direction(shape, work, size)
    advance(work, size, 1.0)
    return 1
