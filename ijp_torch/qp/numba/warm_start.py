"""Starting the active-set method from the multipliers of a similar problem, such as the last round's.

From nothing it takes up two or three rows for each that it keeps. Here it takes up the guessed ones all at once.
"""

import math

import numpy as np

from ijp_torch.qp.numba.extraction import fill_row
from ijp_torch.qp.numba.held import (
    EXACT,
    FREE,
    GIVING,
    Work,
    advance,
    compliance,
    extend_factor,
    find_direction,
    find_normal,
    first_to_end,
    let_go,
)
from ijp_torch.qp.numba.jit import kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Problem, Shape
from ijp_torch.qp.numba.triangle import divide, divide_transposed, row_start
from ijp_torch.qp.numba.whitening import Whitening
from ijp_torch.qp.settings import NEARLY_DEPENDENT


@kernel
def hold_guessed(
    shape: Shape,
    qp: Problem,
    guess: np.ndarray,
    chain: Chain,
    place: np.ndarray,
    whitening: Whitening,
    watched: np.ndarray,
    work: Work,
) -> int:
    """Watch and hold the constraints that have a guessed multiplier. Returns how many they are.

    They get that multiplier, and v moves by it. `place` says where in the chain each block is.
    """
    places, bounds, size = qp.row_bound.shape[1], qp.rate_weight.size, 0
    for t in range(len(guess)):
        for number in range(qp.row_count[t] + 2 * bounds):
            bound = number - qp.row_count[t]
            c = number if bound < 0 else places + bound
            multiplier = guess[t, qp.row_index[t, c] if bound < 0 else len(qp.row_blocks) + bound]
            if not 0.0 < multiplier < math.inf or size + 2 >= len(work.held):
                continue
            block = bound % bounds // len(shape.inputs)
            if bound >= 0 and not (place[block] < len(chain.members) and chain.members[place[block]] == block):
                continue
            work.rows.stage[size], work.rows.constraint[size] = t, c
            fill_row(shape, qp, work.rows, size, place)
            if _hold(shape, whitening, work, size, multiplier):
                watched[t, c] = True
                size += 1
    for r in range(size):
        work.rates[r], work.multiplier[r] = -work.multiplier[r], 0.0
    find_direction(shape, work, size)
    advance(work, size, 1.0)
    return size


@kernel
def _hold(shape: Shape, whitening: Whitening, work: Work, size: int, multiplier: float) -> bool:
    """The row after the held ones, unless it is off, holds no number, or is nearly a combination of them."""
    rows = work.rows
    state = GIVING if rows.l2[size] > 0.0 and multiplier > rows.l1[size] else EXACT
    work.held[size], work.state[size], work.multiplier[size] = size, state, multiplier
    find_normal(shape, whitening, work, size)
    own = extend_factor(shape, work, size)
    left = own + compliance(state, rows.l2[size])
    for place in range(size):
        left -= work.rates[place] * work.rates[place]
    if not (left > NEARLY_DEPENDENT * own and abs(rows.bound[size]) < math.inf):
        return False
    work.factor[row_start(size) + unsigned(size)] = math.sqrt(left)
    return True


@kernel
def settle(shape: Shape, work: Work, size: int, values: np.ndarray) -> int:
    """Move the guessed multipliers until the rows that are still held are right. Returns how many those are.

    They go straight towards those that make all held rows right, so all errors shrink by the same share. A row whose
    range ends on the way is let go, and the rest go on. `values` are the rows', and are used up.
    """
    rows, errors = work.rows, values
    for r in range(size):
        errors[r] -= rows.bound[r] + compliance(work.state[r], rows.l2[r]) * (work.multiplier[r] - rows.l1[r])
    while True:
        for place in range(size):
            work.rates[place] = -errors[work.held[place]]
        divide(work.factor, size, work.rates)
        divide_transposed(work.factor, size, work.rates)
        length, ending, end = first_to_end(work, size, 1.0, 1.0)
        if length > 0.0:
            find_direction(shape, work, size)
            advance(work, size, length)
        if ending < 0:
            return size
        for place in range(size):
            errors[work.held[place]] *= 1.0 - length
        work.multiplier[work.held[ending]], work.state[work.held[ending]] = end, FREE
        let_go(work, size, ending)
        size -= 1
