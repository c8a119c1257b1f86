"""Solving one problem by the interior-point method, with only the inequalities that matter.

Most rows are far from active, and blocks that no chosen row couples solve alone. So we solve with a working
set, check every inequality, add the violated ones, and solve the affected chains again until none is left.
"""

import math

import numpy as np

from ijp_torch.qp.numba.chain import roll_out, row_values
from ijp_torch.qp.numba.extraction import (
    constraint_blocks,
    constraint_gaps,
    extract_chain,
    extract_rows,
    is_valid,
    label_groups,
    put_blocks,
    put_rows,
    take_blocks,
    take_rows,
)
from ijp_torch.qp.numba.interior_point import iterate, starting_pairs
from ijp_torch.qp.numba.jit import allocating, inlined, kernel
from ijp_torch.qp.numba.layout import Problem, Shape
from ijp_torch.qp.numba.riccati import allocate_factor
from ijp_torch.qp.settings import NEAR_GAP, PRESSED_MULTIPLIER
from ijp_torch.qp.solution import QPStatus


@allocating
def solve_by_interior_point(
    shape: Shape,
    qp: Problem,
    guess: np.ndarray,
    screening: bool,
    tolerance: float,
    max_iterations: int,
    z: np.ndarray,
    multipliers: np.ndarray,
) -> tuple[int, int, float]:
    """Fill `z` and `multipliers`. Returns status, Newton steps and residual."""
    z.fill(0.0)
    multipliers.fill(0.0)
    if not is_valid(qp):
        return QPStatus.INVALID_DATA.value, 0, math.inf
    blocks = z.shape[1]
    gaps, chosen = np.empty(multipliers.shape), np.empty(multipliers.shape, np.bool_)
    constraint_gaps(shape, qp, z, gaps)
    # A coefficient that is not finite gives a NaN gap, so the largest array needs no pass of its own.
    sound = True
    for t in range(gaps.shape[0]):
        for c in range(gaps.shape[1]):
            pressed = (guess[t, c] > PRESSED_MULTIPLIER) & (guess[t, c] < math.inf) & (gaps[t, c] < math.inf)
            chosen[t, c] = pressed | ((gaps[t, c] < math.inf) & (not screening))
            multipliers[t, c] = guess[t, c] if pressed else 0.0
            sound &= gaps[t, c] > -math.inf
    if not sound:
        multipliers.fill(0.0)
        return QPStatus.INVALID_DATA.value, 0, math.inf

    stale, residuals, steps = np.ones(blocks, np.bool_), np.zeros(blocks), 0
    while True:
        label = label_groups(shape, qp, chosen)
        longest = 0
        for group in range(blocks):
            if not _any_stale(stale, label, group):
                continue
            chain = extract_chain(shape, qp, label, group)
            rows = extract_rows(shape, qp, chosen, chain.members)
            own, values = take_blocks(z, chain.members), np.empty(len(rows.bound))
            roll_out(shape, chain, own)
            row_values(shape, rows, own, values)
            pairs = starting_pairs(rows, values, take_rows(multipliers, rows))
            factor = allocate_factor(shape, chain)
            taken, residual = iterate(shape, chain, rows, factor, own, pairs, 0.0, tolerance, max_iterations)
            longest = max(longest, taken)
            if residual == math.inf:
                z.fill(0.0)
                multipliers.fill(0.0)
                return QPStatus.NUMERICAL_FAILURE.value, steps + longest, residual
            put_blocks(z, chain.members, own)
            put_rows(multipliers, rows, pairs.multiplier)
            for i in chain.members:
                residuals[i] = residual
        steps += longest
        constraint_gaps(shape, qp, z, gaps)
        if not _choose_violated(shape, qp, gaps, tolerance, chosen, stale):
            residual = residuals.max()
            status = QPStatus.SOLVED.value if residual <= tolerance else QPStatus.ITERATION_LIMIT.value
            return status, steps, residual


@kernel
def _any_stale(stale: np.ndarray, label: np.ndarray, group: int) -> bool:
    found = False
    for i in range(len(label)):
        found |= stale[i] and label[i] == group
    return found


@allocating
def _choose_violated(
    shape: Shape, qp: Problem, gaps: np.ndarray, tolerance: float, chosen: np.ndarray, stale: np.ndarray
) -> bool:
    """Grow the working set, and mark the blocks to solve again. False if nothing outside it is violated."""
    stale.fill(False)
    places = qp.row_bound.shape[1]
    violated = np.zeros(len(qp.row_blocks) + gaps.shape[1] - places, np.bool_)
    for t in range(gaps.shape[0]):
        for c in range(gaps.shape[1]):
            if gaps[t, c] < -tolerance and not chosen[t, c]:
                first, second = constraint_blocks(shape, qp, t, c)
                violated[_across_stages(qp, t, c)] = stale[first] = stale[second] = True
    for t in range(gaps.shape[0]):
        for c in range(gaps.shape[1]):
            if gaps[t, c] < NEAR_GAP and violated[_across_stages(qp, t, c)]:
                chosen[t, c] = True
    return bool(stale.any())


@inlined
def _across_stages(qp: Problem, t: int, c: int) -> int:
    """A number that a constraint has at every stage."""
    places = qp.row_bound.shape[1]
    return qp.row_index[t, c] if c < places else len(qp.row_blocks) + c - places
