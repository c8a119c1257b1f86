"""Coordinates v in which the cost of each block, on its dynamics, is |v|^2 / 2 plus a linear term.

The cost does not couple blocks, so one small Riccati sweep for each gives its optimal feedback. A change of v then
moves the block by  z[t] = closed_loop[t] z[t-1] + push[t] v[t].
"""

import math
from typing import NamedTuple

import numpy as np

from ijp_torch.qp.numba.jit import allocating, inlined, kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Shape


class Whitening(NamedTuple):
    """The map from v to z, and scratch space."""

    closed_loop: np.ndarray
    """(block, stage, variable, variable)."""
    push: np.ndarray
    """(block, stage, input, variable)."""
    carried: np.ndarray
    """(stage + 1, variable)."""


@allocating
def whiten(shape: Shape, chain: Chain) -> tuple[Whitening, bool]:
    """The map, and whether the cost is strictly convex. If it is not, the map holds no meaning."""
    nx, nu = len(shape.states), len(shape.inputs)
    width, (stages, blocks) = nx + nu, chain.gradient.shape[:2]
    out = Whitening(
        np.empty((blocks, stages, width, width)), np.empty((blocks, stages, nu, width)), np.empty((stages + 1, width))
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
        for b in range(width):
            cost_to_go[a, b] += chain.hessian[t, i, a, b]
    for a in range(width):
        for b in range(width):
            total = cost_to_go[a, b] if a >= nx else 0.0
            for k in range(nx):
                total += transition[t, i, k, a] * cost_to_go[k, b]
            half[a, b] = total
    for a in range(width):
        for b in range(a + 1):
            total = half[a, b] if b >= nx else 0.0
            for k in range(nx):
                total += half[a, k] * transition[t, i, k, b]
            form[a, b] = form[b, a] = total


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
            out.closed_loop[i, t, a, b] = total


@kernel
def expand(shape: Shape, whitening: Whitening, block: int, v: np.ndarray, origin: np.ndarray, z: np.ndarray) -> None:
    """Set one block of z to that of `origin`, moved by that of `v`."""
    nu, width, i = len(shape.inputs), len(shape.states) + len(shape.inputs), unsigned(block)
    closed_loop, push, change = whitening
    for a in range(width):
        change[0, a] = 0.0
    for t in range(z.shape[0]):
        for a in range(width):
            total = 0.0
            for k in range(nu):
                total += push[i, t, k, a] * v[i, unsigned(t * nu + k)]
            for b in range(width):
                total += closed_loop[i, t, a, b] * change[t, b]
            change[unsigned(t + 1), a] = total
            z[t, i, a] = origin[t, i, a] + total


@kernel
def pull_back(shape: Shape, whitening: Whitening, block: int, last: int, out: np.ndarray) -> None:
    """The transpose of `expand`, for a gradient that stands in `whitening.carried[1:]` and ends at stage `last`.

    Entries of `out` beyond that stage would be zero, and are not written.
    """
    nu, width, i = len(shape.inputs), len(shape.states) + len(shape.inputs), unsigned(block)
    closed_loop, push, carried = whitening
    for stage in range(last, -1, -1):
        t, after = unsigned(stage), unsigned(stage + 1)
        for k in range(nu):
            total = 0.0
            for a in range(width):
                total += push[i, t, k, a] * carried[after, a]
            out[unsigned(stage * nu + k)] = total
        for b in range(width):
            total = carried[t, b]
            for a in range(width):
                total += closed_loop[i, t, a, b] * carried[after, a]
            carried[t, b] = total
