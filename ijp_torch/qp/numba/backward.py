"""The adjoint of one solved problem, and the gradients that follow from it."""

import math
from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.chain import add_row_forces, add_scaled, cost_gradient, reduce_gradient, row_values
from ijp_torch.qp.numba.extraction import (
    constraint_gaps,
    extract_chain,
    extract_rows,
    label_groups,
    take_blocks,
    take_rows,
)
from ijp_torch.qp.numba.gradients import Point, write_block_gradients, write_row_gradients
from ijp_torch.qp.numba.interior_point import allocate_pairs, iterate, slack_compliance
from ijp_torch.qp.numba.jit import allocating, kernel, spliced
from ijp_torch.qp.numba.layout import Chain, Factor, Pairs, Problem, Rows, Shape
from ijp_torch.qp.numba.riccati import allocate_factor, factorise, newton_step
from ijp_torch.qp.settings import ADJOINT_REGULARISATION, ADJOINT_SOLVES


class Smoothing(NamedTuple):
    """The point of the central path at which gradients are taken, and how it is found."""

    barrier: float
    reach: float
    tolerance: float
    max_iterations: int


@allocating
def adjoint_one(
    shape: Shape,
    qp: Problem,
    z: np.ndarray,
    multipliers: np.ndarray,
    loss_gradient: np.ndarray,
    smoothing: Smoothing | None,
    out: Problem,
) -> None:
    """Fill `out`, which must hold zeros and the problem's indices. Chains that the loss misses are skipped.

    Without smoothing, numba leaves the interior-point method out, which nearly halves the time to compile this.
    """
    gaps, chosen = np.empty(multipliers.shape), np.empty(multipliers.shape, np.bool_)
    constraint_gaps(shape, qp, z, gaps)
    for t in range(gaps.shape[0]):
        for c in range(gaps.shape[1]):
            if smoothing is None:
                chosen[t, c] = multipliers[t, c] > max(gaps[t, c], 0.0)
            else:
                chosen[t, c] = gaps[t, c] < smoothing.reach
    label = label_groups(shape, qp, chosen)
    for group in range(len(label)):
        if not _is_reached(loss_gradient, label, group):
            continue
        chain = extract_chain(shape, qp, label, group)
        seed, rows = take_blocks(loss_gradient, chain.members), extract_rows(shape, qp, chosen, chain.members)
        own, factor = take_blocks(z, chain.members), allocate_factor(shape, chain)
        own_gaps, own_multipliers = take_rows(gaps, rows), take_rows(multipliers, rows)
        if smoothing is None:
            pairs = _pairs_at(rows, own_gaps, own_multipliers, 0.0)
        else:
            barrier, _, tolerance, max_iterations = smoothing
            pairs = _pairs_at(rows, own_gaps, own_multipliers, barrier)
            _, residual = iterate(shape, chain, rows, factor, own, pairs, barrier, tolerance, max_iterations)
            if residual == math.inf:
                continue
        _differentiate(shape, chain, rows, factor, own, pairs, seed, out)


@kernel
def _is_reached(loss_gradient: np.ndarray, label: np.ndarray, group: int) -> bool:
    for i in range(len(label)):
        for t in range(len(loss_gradient) if label[i] == group else 0):
            for a in range(loss_gradient.shape[2]):
                if loss_gradient[t, i, a] != 0.0:
                    return True
    return False


@allocating
def _pairs_at(rows: Rows, gaps: np.ndarray, multipliers: np.ndarray, barrier: float) -> Pairs:
    """Pairs near the solution whose products equal `barrier`."""
    pairs = allocate_pairs(len(gaps))
    for r in range(len(gaps)):
        pairs.gap[r], pairs.multiplier[r] = _split(max(gaps[r], 0.0) - multipliers[r], barrier)
        if rows.l2[r] > 0.0:
            slack = max(-gaps[r], 0.0)
            dual = max(rows.l1[r] + rows.l2[r] * slack - multipliers[r], 0.0)
            if multipliers[r] > rows.l1[r]:
                dual = 0.0
            pairs.slack[r], pairs.slack_multiplier[r] = _split(slack - dual, barrier)
    return pairs


@kernel
def _split(difference: float, product: float) -> tuple[float, float]:
    """The two non-negative numbers with a given difference and product."""
    larger = max(0.5 * (abs(difference) + math.sqrt(difference**2 + 4.0 * product)), 1e-100)
    return (larger, product / larger) if difference > 0.0 else (product / larger, larger)


@spliced
def _differentiate(
    shape: Shape, chain: Chain, rows: Rows, factor: Factor, z: np.ndarray, pairs: Pairs, seed: np.ndarray, out: Problem
) -> None:
    count = len(rows.bound)
    give, compliance, stiffness = np.empty(count), np.empty(count), np.empty(count)
    for r in range(count):
        give[r] = slack_compliance(rows.l2[r], pairs.slack[r], pairs.slack_multiplier[r])
        compliance[r] = pairs.gap[r] / pairs.multiplier[r] + give[r]
        stiffness[r] = 1.0 / (compliance[r] + ADJOINT_REGULARISATION)
    if not factorise(shape, chain, rows, stiffness, factor):
        return

    dz, gradient, step = np.zeros(z.shape), np.empty(z.shape), np.empty(z.shape)
    d_multiplier, values, at_rest = np.zeros(count), np.zeros(count), np.zeros(chain.initial.shape)
    for _ in range(ADJOINT_SOLVES):
        row_values(shape, rows, dz, values)
        for r in range(count):
            d_multiplier[r] += stiffness[r] * (values[r] - compliance[r] * d_multiplier[r])
        cost_gradient(shape, chain, dz, at_rest, seed, gradient)
        add_row_forces(shape, rows, d_multiplier, gradient)
        newton_step(shape, chain, factor, gradient, step)
        add_scaled(dz, 1.0, step)
        row_values(shape, rows, step, values)
        for r in range(count):
            d_multiplier[r] += stiffness[r] * values[r]

    cost_gradient(shape, chain, dz, at_rest, seed, gradient)
    add_row_forces(shape, rows, d_multiplier, gradient)
    reduce_gradient(shape, chain, gradient)
    costates = step
    cost_gradient(shape, chain, z, chain.initial, chain.gradient, costates)
    add_row_forces(shape, rows, pairs.multiplier, costates)
    reduce_gradient(shape, chain, costates)
    point, adjoint = Point(z, costates, pairs.multiplier), Point(dz, gradient, d_multiplier)
    write_block_gradients(shape, chain, point, adjoint, out)
    write_row_gradients(shape, rows, point, adjoint, pairs.slack, give, out)
