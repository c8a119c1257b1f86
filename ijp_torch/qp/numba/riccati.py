"""The Newton system of a chain, factorised and solved by a Riccati sweep.

At each stage the cost-to-go is a quadratic form in z[t]. Substituting the dynamics gives one in
(u[t], z[t-1]). Eliminating u[t] by a partial Cholesky factorisation leaves the cost-to-go in z[t-1].
Only upper triangles are stored.
"""

import math

import numpy as np

from ijp_torch.qp.numba.jit import allocating, inlined, kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Factor, Rows, Shape


@allocating
def allocate_factor(shape: Shape, chain: Chain) -> Factor:
    """Space for the factorisation of a chain."""
    nx, nu = len(shape.states), len(shape.inputs)
    stages, blocks = chain.gradient.shape[:2]
    inputs, variables = blocks * nu, blocks * (nx + nu)
    order = inputs + variables
    return Factor(
        np.empty((stages, inputs, order)),
        np.empty((order, order)),
        np.empty((variables, variables)),
        np.empty((nx + nu, nx + nu)),
        np.empty(order),
        np.empty((stages, inputs)),
    )


@kernel
def factorise(shape: Shape, chain: Chain, rows: Rows, stiffness: np.ndarray, factor: Factor) -> bool:
    """Factorise H + G' diag(stiffness) G on the dynamics. False if that is not positive definite."""
    factor.cost_to_go.fill(0.0)
    row = len(stiffness) - 1
    for t in range(chain.gradient.shape[0] - 1, -1, -1):
        _add_stage_cost(shape, chain.hessian, t, factor.cost_to_go)
        while row >= 0 and rows.stage[row] == t:
            first, second = rows.first[row], rows.second[row]
            _add_row(shape, rows.coefficients, row, first, second, stiffness[row], factor.cost_to_go)
            row -= 1
        _substitute_dynamics(shape, chain.transition, t, factor.cost_to_go, factor.half, factor.matrix)
        _add_rate_cost(shape, chain.rate_weight, factor.matrix)
        if not _eliminate_inputs(shape, factor.matrix, factor.pivots, t, factor.cost_to_go):
            return False
    return True


@inlined
def _add_stage_cost(shape: Shape, hessian: np.ndarray, t: int, cost_to_go: np.ndarray) -> None:
    width = len(shape.states) + len(shape.inputs)
    for i in range(hessian.shape[1]):
        for a in range(width):
            for b in range(a, width):
                cost_to_go[unsigned(i * width + a), unsigned(i * width + b)] += hessian[unsigned(t), i, a, b]


@inlined
def _add_row(
    shape: Shape, coefficients: np.ndarray, row: int, first: int, second: int, stiffness: float, cost_to_go: np.ndarray
) -> None:
    width = len(shape.states) + len(shape.inputs)
    r, i, j = unsigned(row), first * width, second * width
    for a in range(width):
        scaled = stiffness * coefficients[r, 0, a]
        for b in range(a, width):
            cost_to_go[unsigned(i + a), unsigned(i + b)] += scaled * coefficients[r, 0, b]
    if first != second:
        for a in range(width):
            scaled = stiffness * coefficients[r, 0, a]
            for b in range(width):
                cost_to_go[unsigned(i + a), unsigned(j + b)] += scaled * coefficients[r, 1, b]
            scaled = stiffness * coefficients[r, 1, a]
            for b in range(a, width):
                cost_to_go[unsigned(j + a), unsigned(j + b)] += scaled * coefficients[r, 1, b]


@inlined
def _substitute_dynamics(
    shape: Shape, transition: np.ndarray, stage: int, cost_to_go: np.ndarray, half: np.ndarray, out: np.ndarray
) -> None:
    """out = E' P E, block by block, where z[t] = E (x[t-1], u[t]) and E = [[A, B], [0, I]]."""
    nx, nu = len(shape.states), len(shape.inputs)
    width, blocks, t = nx + nu, transition.shape[1], unsigned(stage)
    inputs = blocks * nu
    out.fill(0.0)
    for i in range(blocks):
        for a in range(width):
            for b in range(a):
                lower, upper = unsigned(i * width + a), unsigned(i * width + b)
                cost_to_go[lower, upper] = cost_to_go[upper, lower]
        for j in range(i, blocks):
            other = unsigned(j)
            for a in range(width):
                row = unsigned(i * width + a)
                for b in range(width):
                    total = cost_to_go[row, unsigned(j * width + b)] if b >= nx else 0.0
                    for k in range(nx):
                        total += cost_to_go[row, unsigned(j * width + k)] * transition[t, other, k, b]
                    half[a, b] = total
            for a in range(width):
                row = unsigned(inputs + i * width + a if a < nx else i * nu + a - nx)
                for b in range(width):
                    total = half[a, b] if a >= nx else 0.0
                    for k in range(nx):
                        total += transition[t, i, k, a] * half[k, b]
                    column = unsigned(inputs + j * width + b if b < nx else j * nu + b - nx)
                    if a < nx <= b:  # inputs come first, so this entry's mirror is the one above the diagonal
                        out[column, row] = total
                    else:
                        out[row, column] = total


@inlined
def _add_rate_cost(shape: Shape, rate_weight: np.ndarray, matrix: np.ndarray) -> None:
    nx, nu = len(shape.states), len(shape.inputs)
    for i in range(rate_weight.shape[0]):
        for a in range(nu):
            now, before = unsigned(i * nu + a), unsigned(rate_weight.size + i * (nx + nu) + nx + a)
            matrix[now, now] += rate_weight[i, a]
            matrix[now, before] -= rate_weight[i, a]
            matrix[before, before] += rate_weight[i, a]


@inlined
def _eliminate_inputs(shape: Shape, matrix: np.ndarray, pivots: np.ndarray, stage: int, cost_to_go: np.ndarray) -> bool:
    nu = len(shape.inputs)
    t, inputs, order = unsigned(stage), pivots.shape[1], unsigned(pivots.shape[2])
    for block in range(inputs // nu):
        for a in range(nu):
            k = unsigned(block * nu + a)
            for b in range(a):
                earlier = unsigned(block * nu + b)
                scale = pivots[t, earlier, k]
                for column in range(k, order):
                    matrix[k, column] -= scale * pivots[t, earlier, column]
            if not matrix[k, k] > 0.0:
                return False
            scale = 1.0 / math.sqrt(matrix[k, k])
            for column in range(k, order):
                pivots[t, k, column] = scale * matrix[k, column]
            pivots[t, k, k] = scale
        # One pass applies all the inputs of a block, which saves loads and stores.
        for row in range(unsigned((block + 1) * nu), order):
            for column in range(row, order):
                total = matrix[row, column]
                for a in range(nu):
                    k = unsigned(block * nu + a)
                    total -= pivots[t, k, row] * pivots[t, k, column]
                matrix[row, column] = total
    shift, variables = unsigned(inputs), unsigned(len(cost_to_go))
    for row in range(variables):
        for column in range(row, variables):
            cost_to_go[row, column] = matrix[shift + row, shift + column]
    return True


@kernel
def newton_step(shape: Shape, chain: Chain, factor: Factor, gradient: np.ndarray, step: np.ndarray) -> None:
    """The step that minimises the factorised form plus gradient' step, and respects the dynamics."""
    nx, nu = len(shape.states), len(shape.inputs)
    width, (stages, blocks) = nx + nu, gradient.shape[:2]
    inputs, order, one = blocks * nu, unsigned(len(factor.vector)), unsigned(1)
    transition, pivots, vector, feedforward = (chain.transition, factor.pivots, factor.vector, factor.feedforward)

    vector.fill(0.0)
    for stage in range(stages - 1, -1, -1):
        t = unsigned(stage)
        for i in range(blocks):
            base = inputs + i * width
            for a in range(width):
                step[t, i, a] = gradient[t, i, a] + vector[unsigned(base + a)]
            for b in range(width):
                total = 0.0
                for a in range(nx):
                    total += transition[t, i, a, b] * step[t, i, a]
                if b < nx:
                    vector[unsigned(base + b)] = total
                else:
                    vector[unsigned(base + b)] = 0.0
                    vector[unsigned(i * nu + b - nx)] = total + step[t, i, b]
        for k in range(unsigned(inputs)):
            amount = vector[k] * pivots[t, k, k]
            feedforward[t, k] = amount
            for column in range(k + one, order):
                vector[column] -= amount * pivots[t, k, column]

    vector.fill(0.0)
    for t in range(stages):
        for pivot in range(inputs - 1, -1, -1):
            k = unsigned(pivot)
            total = feedforward[t, k]
            for column in range(k + one, order):
                total += pivots[t, k, column] * vector[column]
            vector[k] = -total * pivots[t, k, k]
        for i in range(blocks):
            base = inputs + i * width
            for a in range(nu):
                step[t, i, nx + a] = vector[unsigned(base + nx + a)] = vector[unsigned(i * nu + a)]
            for a in range(nx):
                total = 0.0
                for b in range(width):
                    total += transition[t, i, a, b] * vector[unsigned(base + b)]
                step[t, i, a] = total
            for a in range(nx):
                vector[unsigned(base + a)] = step[t, i, a]
