"""The rows that the active-set method holds, and how their multipliers and the variables move together."""

import math
from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.chain import set_zero
from ijp_torch.qp.numba.jit import allocating, inlined, kernel, unsigned
from ijp_torch.qp.numba.layout import Rows, Shape
from ijp_torch.qp.numba.triangle import divide, remove, row_start
from ijp_torch.qp.numba.whitening import Whitening, pull_back
from ijp_torch.qp.settings import MOST_HELD

FREE, EXACT, GIVING = 0, 1, 2
"""A row that is not held, and the two ranges of one that is."""


class Work(NamedTuple):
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


@allocating
def allocate_work(shape: Shape, stages: int, blocks: int, constraints: int) -> Work:
    """With no row watched or held."""
    width, length = len(shape.states) + len(shape.inputs), stages * len(shape.inputs)
    places = min(MOST_HELD, constraints) + 1
    indices, real = np.empty((5, constraints), np.int64), np.empty((4, constraints))
    slot = np.empty(places, np.int64)
    for place in range(places):
        slot[place] = place
    return Work(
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


@inlined
def compliance(state: int, l2: float) -> float:
    """How far a held row gives for a unit of force."""
    return 1.0 / l2 if state == GIVING else 0.0


@inlined
def range_of(state: int, l1: float, l2: float) -> tuple[float, float]:
    """The least and the greatest multiplier. A hard row has l2 = 0."""
    return (l1, math.inf) if state == GIVING else (0.0, l1 if l2 > 0.0 else math.inf)


@inlined
def _block(rows: Rows, r: int, side: int) -> int:
    """The block on one side of a row; -1 for the second side of a row on one block."""
    if side == 0:
        return rows.first[r]
    return rows.second[r] if rows.second[r] != rows.first[r] else -1


@inlined
def find_normal(shape: Shape, whitening: Whitening, work: Work, place: int) -> None:
    """Of the row at one place."""
    r = work.held[place]
    for side in range(2):
        block = _block(work.rows, r, side)
        if block >= 0:
            set_zero(whitening.carried)
            for a in range(len(shape.states) + len(shape.inputs)):
                whitening.carried[work.rows.stage[r] + 1, a] = work.rows.coefficients[r, side, a]
            pull_back(shape, whitening, block, work.rows.stage[r], work.normals[work.slot[place], side])


@kernel
def extend_factor(shape: Shape, work: Work, size: int) -> float:
    """Give the factor the row that it needs to hold the one after the held rows too, but for its diagonal entry.

    That row is also left in the rates. Returns the squared length of the new normal.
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
    return own


@kernel
def find_direction(shape: Shape, work: Work, size: int) -> float:
    """How v moves as the multipliers fall at their rates. Returns the curvature of the dual along that way.

    As a sum of squares it stays accurate for a row that nearly depends on the others, unlike the usual difference.
    """
    rows, normals, direction, curvature = work.rows, work.normals, work.direction, 0.0
    set_zero(direction)
    for place in range(size):
        r, slot, rate = work.held[place], unsigned(work.slot[place]), work.rates[place]
        if rate == 0.0:
            continue
        curvature += compliance(work.state[r], rows.l2[r]) * rate * rate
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
def advance(work: Work, size: int, length: float) -> None:
    """Move the multipliers at their rates, and v along the direction."""
    for place in range(size):
        work.multiplier[work.held[place]] -= length * work.rates[place]
    for i in range(len(work.v)):
        if work.moved[i]:
            for k in range(work.v.shape[1]):
                work.v[i, k] += length * work.direction[i, k]


@kernel
def let_go(work: Work, size: int, gone: int) -> None:
    """Close the gap that a held row leaves. The row that is on its way in, after the held ones, moves up too."""
    remove(work.factor, size, gone, work.rotations)
    freed = work.slot[gone]
    for place in range(gone, size):
        work.held[place], work.slot[place] = work.held[place + 1], work.slot[place + 1]
    work.slot[size] = freed


@inlined
def first_to_end(work: Work, size: int, sign: float, longest: float) -> tuple[float, int, float]:
    """How far the multipliers can `advance` with some sign, up to `longest`, before one leaves its range.

    Also returns that one's place, or -1, and the end of its range.
    """
    length, ending, end = longest, -1, 0.0
    for place in range(size):
        r, rate = work.held[place], -sign * work.rates[place]
        low, high = range_of(work.state[r], work.rows.l1[r], work.rows.l2[r])
        limit = high if rate > 0.0 else low
        if rate != 0.0 and (limit - work.multiplier[r]) / rate < length:
            length, ending, end = max((limit - work.multiplier[r]) / rate, 0.0), place, limit
    return length, ending, end
