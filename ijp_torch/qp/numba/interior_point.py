"""Mehrotra's predictor-corrector method on one chain.

A soft row has two complementary pairs, (gap, multiplier) and (slack, slack multiplier). All four are
eliminated in closed form, so that the row enters the Newton system as a spring of stiffness
1 / (gap / multiplier + 1 / (l2 + slack multiplier / slack)). Iterates always satisfy the dynamics.
"""

import math

import numpy as np

from ijp_torch.qp.numba.chain import add_row_forces, add_scaled, cost_gradient, reduce_gradient, row_values
from ijp_torch.qp.numba.jit import allocating, inlined, is_finite, kernel
from ijp_torch.qp.numba.layout import Chain, Factor, Pairs, Rows, Shape
from ijp_torch.qp.numba.riccati import factorise, newton_step
from ijp_torch.qp.settings import (
    BOUNDARY_FRACTION,
    CAUTIOUS_AFTER,
    CAUTIOUS_CENTRING,
    CAUTIOUS_FRACTION,
    CENTRE_TOLERANCE,
    DUAL_REGULARISATION,
    FORCE_SCALE,
    LARGEST_REGULARISATION,
    REGULARISATION_GROWTH,
    SHORT_STEP,
    START_GAP,
    START_MULTIPLIER,
)


@allocating
def allocate_pairs(count: int) -> Pairs:
    """Pairs of zeros."""
    return Pairs(np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count))


@allocating
def starting_pairs(rows: Rows, values: np.ndarray, guess: np.ndarray) -> Pairs:
    """An interior start, from the rows' values and a guess of their multipliers (zero for none)."""
    pairs = allocate_pairs(len(values))
    for r in range(len(values)):
        gap = max(rows.bound[r] - values[r], START_GAP)
        multiplier = max(guess[r], START_MULTIPLIER * START_GAP / gap)
        pairs.gap[r], pairs.multiplier[r] = gap, multiplier
        if rows.l2[r] > 0.0:
            pairs.slack_multiplier[r] = max(rows.l1[r] - multiplier, multiplier)
            pairs.slack[r] = gap * multiplier / pairs.slack_multiplier[r]
    return pairs


@inlined
def slack_compliance(l2: float, slack: float, slack_multiplier: float) -> float:
    """How far a row's slack gives for a unit of force."""
    return slack / (l2 * slack + slack_multiplier) if l2 > 0.0 else 0.0


@allocating
def iterate(
    shape: Shape,
    chain: Chain,
    rows: Rows,
    factor: Factor,
    z: np.ndarray,
    pairs: Pairs,
    barrier: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[int, float]:
    """Move `z` and `pairs` to the solution or, with a positive `barrier`, to that point of the central path.

    Returns the number of steps and the residual, which is infinite after a numerical failure.
    """
    count = len(rows.bound)
    values, stiffness, shift = np.empty(count), np.empty(count), np.empty(count)
    force, value_step, targets = np.empty(count), np.empty(count), np.empty((2, count))
    gradient, pulled, z_step = np.empty(z.shape), np.empty(z.shape), np.empty(z.shape)
    step = allocate_pairs(count)
    regularisation, iteration = DUAL_REGULARISATION, 0
    while True:
        cost_gradient(shape, chain, z, chain.initial, chain.gradient, gradient)
        add_row_forces(shape, rows, pairs.multiplier, gradient)
        row_values(shape, rows, z, values)
        stationarity = reduce_gradient(shape, chain, gradient)
        residual = _residual(rows, pairs, values, stationarity, barrier, tolerance)
        # The costates have done their work. Dropping them keeps large forces out of the Riccati sweep.
        _clear_states(shape, gradient)
        if (iteration > 0 and residual <= tolerance) or iteration == max_iterations or residual == math.inf:
            return iteration, residual
        iteration += 1

        _stiffness(rows, pairs, regularisation, stiffness)
        while not factorise(shape, chain, rows, stiffness, factor):
            regularisation *= REGULARISATION_GROWTH
            if regularisation > LARGEST_REGULARISATION:
                return iteration, math.inf
            _stiffness(rows, pairs, regularisation, stiffness)

        targets.fill(barrier)
        length, cautious = 1.0, iteration > CAUTIOUS_AFTER
        for sweep in range(2 if barrier == 0.0 and count > 0 else 1):
            if sweep == 1:
                _corrector_targets(rows, pairs, step, min(length, 1.0), cautious, tolerance, targets)
            _row_shifts(rows, pairs, values, targets, stiffness, shift, force)
            pulled.fill(0.0)
            add_scaled(pulled, 1.0, gradient)
            add_row_forces(shape, rows, force, pulled)
            newton_step(shape, chain, factor, pulled, z_step)
            row_values(shape, rows, z_step, value_step)
            length = _pair_step(rows, pairs, value_step, targets, stiffness, shift, step)

        length = min(1.0, (CAUTIOUS_FRACTION if cautious else BOUNDARY_FRACTION) * length)
        add_scaled(z, length, z_step)
        for k in range(len(pairs)):
            add_scaled(pairs[k], length, step[k])


@inlined
def _clear_states(shape: Shape, gradient: np.ndarray) -> None:
    for t in range(gradient.shape[0]):
        for i in range(gradient.shape[1]):
            for a in range(len(shape.states)):
                gradient[t, i, a] = 0.0


@kernel
def _residual(
    rows: Rows, pairs: Pairs, values: np.ndarray, stationarity: float, barrier: float, tolerance: float
) -> float:
    worst, largest, total = 0.0, 0.0, stationarity
    for r in range(len(values)):
        gap, multiplier, slack = pairs.gap[r], pairs.multiplier[r], pairs.slack[r]
        largest, total = max(largest, multiplier), total + multiplier + values[r]
        worst = max(worst, abs(values[r] + gap - slack - rows.bound[r]))
        worst = max(worst, _complementarity(gap, multiplier, barrier, tolerance))
        if rows.l2[r] > 0.0:
            balance = rows.l1[r] + rows.l2[r] * slack - multiplier - pairs.slack_multiplier[r]
            worst = max(worst, abs(balance) / (1.0 + FORCE_SCALE * (rows.l1[r] + multiplier)))
            worst = max(worst, _complementarity(slack, pairs.slack_multiplier[r], barrier, tolerance))
    return max(worst, stationarity / (1.0 + FORCE_SCALE * largest)) if is_finite(total) else math.inf


@inlined
def _complementarity(primal: float, dual: float, barrier: float, tolerance: float) -> float:
    """The smaller of a pair bounds the error of the solution, which their product does not."""
    if barrier == 0.0:
        return min(primal, dual)
    return abs(primal * dual / barrier - 1.0) * tolerance / CENTRE_TOLERANCE


@kernel
def _stiffness(rows: Rows, pairs: Pairs, regularisation: float, out: np.ndarray) -> None:
    for r in range(len(out)):
        give = slack_compliance(rows.l2[r], pairs.slack[r], pairs.slack_multiplier[r])
        out[r] = 1.0 / (pairs.gap[r] / pairs.multiplier[r] + give + regularisation)


@inlined
def _slack_drive(l1: float, l2: float, slack: float, multiplier: float, target: float) -> float:
    """The force that would move a slack even if its row's multiplier stood still."""
    return target / slack + multiplier - l1 - l2 * slack if l2 > 0.0 else 0.0


@kernel
def _row_shifts(
    rows: Rows,
    pairs: Pairs,
    values: np.ndarray,
    targets: np.ndarray,
    stiffness: np.ndarray,
    shift: np.ndarray,
    force: np.ndarray,
) -> None:
    """The multiplier's step is stiffness * (G step + shift); `force` is its part that is known."""
    for r in range(len(values)):
        multiplier, slack = pairs.multiplier[r], pairs.slack[r]
        give = slack_compliance(rows.l2[r], slack, pairs.slack_multiplier[r])
        drive = _slack_drive(rows.l1[r], rows.l2[r], slack, multiplier, targets[1, r])
        shift[r] = values[r] - slack - rows.bound[r] + targets[0, r] / multiplier - give * drive
        force[r] = stiffness[r] * shift[r]


@kernel
def _pair_step(
    rows: Rows,
    pairs: Pairs,
    value_step: np.ndarray,
    targets: np.ndarray,
    stiffness: np.ndarray,
    shift: np.ndarray,
    step: Pairs,
) -> float:
    """Recover the eliminated steps. Returns the length at which the first of the pairs reaches zero."""
    shrink = 1e-3
    for r in range(len(value_step)):
        gap, multiplier = pairs.gap[r], pairs.multiplier[r]
        d_multiplier = stiffness[r] * (value_step[r] + shift[r])
        d_gap = (targets[0, r] - gap * d_multiplier) / multiplier - gap
        step.gap[r], step.multiplier[r] = d_gap, d_multiplier
        shrink = max(shrink, -d_gap / gap, -d_multiplier / multiplier)
        if rows.l2[r] > 0.0:
            slack, dual = pairs.slack[r], pairs.slack_multiplier[r]
            drive = _slack_drive(rows.l1[r], rows.l2[r], slack, multiplier, targets[1, r])
            d_slack = slack_compliance(rows.l2[r], slack, dual) * (d_multiplier + drive)
            d_dual = (targets[1, r] - dual * d_slack) / slack - dual
            step.slack[r], step.slack_multiplier[r] = d_slack, d_dual
            shrink = max(shrink, -d_slack / slack, -d_dual / dual)
    return 1.0 / shrink


@kernel
def _corrector_targets(
    rows: Rows, pairs: Pairs, step: Pairs, length: float, cautious: bool, tolerance: float, targets: np.ndarray
) -> None:
    """Complementarity to aim for, judged by how far the predictor step got."""
    now, after, count = 0.0, 0.0, 0
    for r in range(len(rows.bound)):
        count += 2 if rows.l2[r] > 0.0 else 1
        now += pairs.gap[r] * pairs.multiplier[r] + pairs.slack[r] * pairs.slack_multiplier[r]
        after += (pairs.gap[r] + length * step.gap[r]) * (pairs.multiplier[r] + length * step.multiplier[r])
        after += (pairs.slack[r] + length * step.slack[r]) * (
            pairs.slack_multiplier[r] + length * step.slack_multiplier[r]
        )
    share = max(min(after / now, 1.0) ** 3, CAUTIOUS_CENTRING if cautious else 0.0)
    centre = max(share * now / count, 0.01 * tolerance**2)
    weight = 0.0 if cautious else 1.0 if length > SHORT_STEP else length
    for r in range(len(rows.bound)):
        targets[0, r] = centre - weight * step.gap[r] * step.multiplier[r]
        targets[1, r] = centre - weight * step.slack[r] * step.slack_multiplier[r]
