"""A lower Cholesky factor that gains and loses rows. Its rows stand one after another in a flat array."""

import math

import numpy as np

from ijp_torch.qp.numba.jit import inlined, kernel, unsigned


@inlined
def row_start(row: int) -> int:
    """Where a row begins, which is also the space that the rows before it take."""
    return unsigned(row * (row + 1) // 2)


@kernel
def divide(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """vector = L^-1 vector."""
    for row in range(size):
        start, total = row_start(row), 0.0
        for column in range(unsigned(row)):
            total += factor[start + column] * vector[column]
        vector[row] = (vector[row] - total) / factor[start + unsigned(row)]


@kernel
def divide_transposed(factor: np.ndarray, size: int, vector: np.ndarray) -> None:
    """vector = L^-T vector."""
    for row in range(size - 1, -1, -1):
        if vector[row] != 0.0:
            start = row_start(row)
            vector[row] = amount = vector[row] / factor[start + unsigned(row)]
            for column in range(unsigned(row)):
                vector[column] -= amount * factor[start + column]


@kernel
def remove(factor: np.ndarray, size: int, gone: int, rotations: np.ndarray) -> None:
    """Make it the factor of the matrix without one row and column. `rotations` is scratch space of (size, 2).

    Each later row moves up, with one entry too many. A rotation of its last two columns clears that entry.
    """
    for row in range(gone, size - 1):
        target, source, one = row_start(row), row_start(row + 1), unsigned(1)
        for column in range(unsigned(gone)):
            factor[target + column] = factor[source + column]
        left = factor[source + unsigned(gone)]
        for column in range(unsigned(gone), unsigned(row)):
            cosine, sine, right = rotations[column, 0], rotations[column, 1], factor[source + column + one]
            factor[target + column] = cosine * left + sine * right
            left = cosine * right - sine * left
        right = factor[source + unsigned(row + 1)]
        factor[target + unsigned(row)] = length = math.sqrt(left * left + right * right)
        rotations[row, 0], rotations[row, 1] = left / length, right / length
