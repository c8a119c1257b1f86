"""Coordinates v in which the cost of each block, on its dynamics, is |v|^2 / 2 plus a linear term.

The cost does not couple blocks, so one small Riccati sweep for each gives its optimal feedback. A change of v then
moves the block by  z[t] = closed_loop[t] z[t-1] + push[t] v[t].
"""

import math
from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.jit import allocating, inlined, kernel, unsigned
from ijp_torch.qp.numba.lanes import lane, load, plus, store, summed, zeros
from ijp_torch.qp.numba.layout import Chain, Shape


class Whitening(NamedTuple):
    """The map from v to z, and scratch space."""

    closed_loop: np.ndarray
    transposed: np.ndarray
    """Both (block, stage, variable, variable)."""
    push: np.ndarray
    """(block, stage, input, variable)."""
    carried: np.ndarray
    """(stage + 1, variable)."""


@allocating
def whiten(shape: Shape, chain: Chain) -> tuple[Whitening, bool]:
    """The map, and whether the cost is strictly convex. If it is not, the map holds no meaning."""
    nx, nu = len(shape.states), len(shape.inputs)
    width, (stages, blocks) = nx + nu, chain.gradient.shape[:2]
    square = (blocks, stages, width, width)
    out = Whitening(
        np.empty(square), np.empty(square), np.empty((blocks, stages, nu, width)), np.empty((stages + 1, width))
    )
    cost_to_go, half, form = np.empty((width, width)), np.empty((width, width)), np.empty((width, width))
    # Columns: the inputs, the stage before, and an identity that turns into the inverse of the Cholesky factor.
    pivots = np.empty((nu, nu + width + nu))
    for i in range(blocks):
        cost_to_go.fill(0.0)
        for stage in range(stages - 1, -1, -1):
            t = unsigned(stage)
            _substitute_dynamics(shape, chain, t, i, cost_to_go, half, form)
            if not _eliminate_inputs(shape, chain, i, form, pivots, cost_to_go):
                return out, False
            _close_loop(shape, chain, t, i, pivots, out)
    return out, True


@inlined
def _substitute_dynamics(
    shape: Shape, chain: Chain, t: int, i: int, cost_to_go: np.ndarray, half: np.ndarray, form: np.ndarray
) -> None:
    """form = E' (cost_to_go + H) E, where z[t] = E (x[t-1], u[t]) and E = [[A, B], [0, I]]."""
    nx, width, transition = len(shape.states), len(shape.states) + len(shape.inputs), chain.transition
    for a in range(width):
        store(cost_to_go, (a,), plus(load(shape, cost_to_go, (a,)), 1.0, load(shape, chain.hessian, (t, i, a))))
    for a in range(width):
        row = load(shape, cost_to_go, (a,)) if a >= nx else zeros(shape)
        for k in range(nx):
            row = plus(row, transition[t, i, k, a], load(shape, cost_to_go, (k,)))
        store(half, (a,), row)
    for a in range(width):
        row = zeros(shape)
        for k in range(nx):
            row = plus(row, half[a, k], load(shape, transition, (t, i, k)))
        store(form, (a,), row)
        for b in range(nx, width):
            form[a, b] += half[a, b]


@inlined
def _eliminate_inputs(
    shape: Shape, chain: Chain, i: int, form: np.ndarray, pivots: np.ndarray, cost_to_go: np.ndarray
) -> bool:
    """Add the rate cost, and minimise over u[t]. That leaves the cost-to-go in z[t-1]."""
    nx, nu = len(shape.states), len(shape.inputs)
    width = nx + nu
    for a in range(nu):
        rate = chain.rate_weight[i, a]
        for b in range(nx):
            pivots[a, nu + b] = form[nx + a, b]
        for b in range(nu):
            pivots[a, b] = form[nx + a, nx + b] + (rate if a == b else 0.0)
            pivots[a, nu + nx + b] = -rate if a == b else 0.0
            pivots[a, nu + width + b] = 1.0 if a == b else 0.0
        for k in range(a):
            scale = pivots[k, a]
            for b in range(nu + width + nu):
                pivots[a, b] -= scale * pivots[k, b]
        if not pivots[a, a] > 0.0:
            return False
        scale = 1.0 / math.sqrt(pivots[a, a])
        for b in range(nu + width + nu):
            pivots[a, b] *= scale
    for a in range(width):
        for b in range(width):
            total = form[a, b] if a < nx and b < nx else 0.0
            for k in range(nu):
                total -= pivots[k, nu + a] * pivots[k, nu + b]
            cost_to_go[a, b] = total
    for a in range(nu):
        cost_to_go[nx + a, nx + a] += chain.rate_weight[i, a]
    return True


@inlined
def _close_loop(shape: Shape, chain: Chain, t: int, i: int, pivots: np.ndarray, out: Whitening) -> None:
    nx, nu = len(shape.states), len(shape.inputs)
    width, transition, push = nx + nu, chain.transition, out.push
    for k in range(nu):
        for a in range(nu):
            push[i, t, k, nx + a] = pivots[k, nu + width + a]
        for a in range(nx):
            total = 0.0
            for b in range(nu):
                total += transition[t, i, a, nx + b] * pivots[k, nu + width + b]
            push[i, t, k, a] = total
    for a in range(width):
        for b in range(width):
            total = transition[t, i, a, b] if a < nx and b < nx else 0.0
            for k in range(nu):
                total -= push[i, t, k, a] * pivots[k, nu + b]
            out.closed_loop[i, t, a, b] = out.transposed[i, t, b, a] = total


@kernel
def expand(shape: Shape, whitening: Whitening, block: int, v: np.ndarray, origin: np.ndarray, z: np.ndarray) -> None:
    """Set one block of z to that of `origin`, moved by that of `v`."""
    nu, width, i = len(shape.inputs), len(shape.states) + len(shape.inputs), unsigned(block)
    change = zeros(shape)
    for t in range(z.shape[0]):
        before, change = change, zeros(shape)
        for k in range(nu):
            change = plus(change, v[i, unsigned(t * nu + k)], load(shape, whitening.push, (i, t, k)))
        for b in range(width):
            change = plus(change, lane(before, b), load(shape, whitening.transposed, (i, t, b)))
        store(z, (t, i), plus(load(shape, origin, (t, i)), 1.0, change))


@kernel
def pull_back(shape: Shape, whitening: Whitening, block: int, last: int, out: np.ndarray) -> None:
    """The transpose of `expand`, for a gradient that stands in `whitening.carried[1:]` and ends at stage `last`.

    Entries of `out` beyond that stage would be zero, and are not written.
    """
    nu, width, i = len(shape.inputs), len(shape.states) + len(shape.inputs), unsigned(block)
    after = load(shape, whitening.carried, (last + 1,))
    for t in range(last, -1, -1):
        for k in range(nu):
            out[unsigned(t * nu + k)] = summed(plus(zeros(shape), after, load(shape, whitening.push, (i, t, k))))
        before = load(shape, whitening.carried, (t,))
        for a in range(width):
            before = plus(before, lane(after, a), load(shape, whitening.closed_loop, (i, t, a)))
        after = before
