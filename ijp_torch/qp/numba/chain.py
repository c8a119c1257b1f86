"""Linear maps along a chain: dynamics, cost gradient, costates and rows."""

import numpy as np

from ijp_torch.qp.numba.jit import kernel, unsigned
from ijp_torch.qp.numba.layout import Chain, Rows, Shape


@kernel
def roll_out(shape: Shape, chain: Chain, z: np.ndarray) -> None:
    """Fill in the states that follow from the inputs in `z`."""
    nx, nu = len(shape.states), len(shape.inputs)
    transition, initial, offset = chain.transition, chain.initial, chain.offset
    for t in range(z.shape[0]):
        for i in range(z.shape[1]):
            for a in range(nx):
                total = offset[t, i, a]
                for b in range(nx):
                    total += transition[t, i, a, b] * (z[t - 1, i, b] if t else initial[i, b])
                for b in range(nx, nx + nu):
                    total += transition[t, i, a, b] * z[t, i, b]
                z[t, i, a] = total


@kernel
def cost_gradient(
    shape: Shape, chain: Chain, z: np.ndarray, initial: np.ndarray, linear: np.ndarray, out: np.ndarray
) -> None:
    """Gradient at `z` of the chain's quadratic cost, with the given z[-1] and linear term."""
    nx, nu = len(shape.states), len(shape.inputs)
    hessian, rate_weight = chain.hessian, chain.rate_weight
    for t in range(z.shape[0]):
        for i in range(z.shape[1]):
            for a in range(nx + nu):
                total = linear[t, i, a]
                for b in range(nx + nu):
                    total += hessian[t, i, a, b] * z[t, i, b]
                out[t, i, a] = total
            for a in range(nx, nx + nu):
                pull = rate_weight[i, a - nx] * (z[t, i, a] - (z[t - 1, i, a] if t else initial[i, a]))
                out[t, i, a] += pull
                if t:
                    out[t - 1, i, a] -= pull


@kernel
def reduce_gradient(shape: Shape, chain: Chain, gradient: np.ndarray) -> float:
    """Pull a gradient back through the dynamics, in place, and return its largest entry in the inputs.

    The state entries become the costates, and the input entries the gradient with the states eliminated.
    """
    nx, nu = len(shape.states), len(shape.inputs)
    transition = chain.transition
    largest = 0.0
    for t in range(gradient.shape[0] - 1, -1, -1):
        for i in range(gradient.shape[1]):
            for b in range(nx + nu):
                total = 0.0
                for a in range(nx):
                    total += transition[t, i, a, b] * gradient[t, i, a]
                if b >= nx:
                    gradient[t, i, b] += total
                    largest = max(largest, abs(gradient[t, i, b]))
                elif t:
                    gradient[t - 1, i, b] += total
    return largest


@kernel
def row_values(shape: Shape, rows: Rows, z: np.ndarray, out: np.ndarray) -> None:
    """out = Gz."""
    width = len(shape.states) + len(shape.inputs)
    coefficients = rows.coefficients
    for r in range(len(out)):
        t, i, j = unsigned(rows.stage[r]), unsigned(rows.first[r]), unsigned(rows.second[r])
        total = 0.0
        for a in range(width):
            total += coefficients[r, 0, a] * z[t, i, a] + coefficients[r, 1, a] * z[t, j, a]
        out[r] = total


@kernel
def add_row_forces(shape: Shape, rows: Rows, force: np.ndarray, out: np.ndarray) -> None:
    """out += G' force."""
    width = len(shape.states) + len(shape.inputs)
    coefficients = rows.coefficients
    for r in range(len(force)):
        t, i, j = unsigned(rows.stage[r]), unsigned(rows.first[r]), unsigned(rows.second[r])
        amount = force[r]
        for a in range(width):
            out[t, i, a] += amount * coefficients[r, 0, a]
        if i != j:
            for a in range(width):
                out[t, j, a] += amount * coefficients[r, 1, a]


@kernel
def add_scaled(target: np.ndarray, scale: float, step: np.ndarray) -> None:
    """target += scale * step, for contiguous arrays of one shape."""
    flat_target, flat_step = target.reshape(target.size), step.reshape(step.size)
    for k in range(target.size):
        flat_target[k] += scale * flat_step[k]


@kernel
def set_zero(array: np.ndarray) -> None:
    """For a contiguous array. `fill` would loop over each of its short dimensions."""
    flat = array.reshape(array.size)
    for k in range(array.size):
        flat[k] = 0.0
