"""Linear maps along a chain: dynamics, cost gradient, costates and rows."""

import numpy as np

from ijp_torch.qp.numba.jit import kernel
from ijp_torch.qp.numba.lanes import load, plus, store, summed, zeros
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
            total = load(shape, linear, (t, i))
            for a in range(nx + nu):  # the Hessian is symmetric
                total = plus(total, z[t, i, a], load(shape, hessian, (t, i, a)))
            store(out, (t, i), total)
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
    for r in range(len(out)):
        t = rows.stage[r]
        total = plus(zeros(shape), load(shape, rows.coefficients, (r, 0)), load(shape, z, (t, rows.first[r])))
        out[r] = summed(plus(total, load(shape, rows.coefficients, (r, 1)), load(shape, z, (t, rows.second[r]))))


@kernel
def add_row_forces(shape: Shape, rows: Rows, force: np.ndarray, out: np.ndarray) -> None:
    """out += G' force."""
    for r in range(len(force)):
        first, second = (rows.stage[r], rows.first[r]), (rows.stage[r], rows.second[r])
        store(out, first, plus(load(shape, out, first), force[r], load(shape, rows.coefficients, (r, 0))))
        store(out, second, plus(load(shape, out, second), force[r], load(shape, rows.coefficients, (r, 1))))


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
