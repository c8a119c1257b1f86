"""One stage-structured problem in the sparse form that general QP solvers take."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

_Entries = tuple[np.ndarray, np.ndarray, np.ndarray | float]


@dataclass(frozen=True, eq=False)
class SparseQP:
    """Minimise v'Pv / 2 + q'v subject to Av = b, Gv <= h and lower <= v <= upper.

    v holds the stage variables, then one slack for each row that is switched on.
    """

    hessian: sparse.csc_matrix
    gradient: np.ndarray
    equality_matrix: sparse.csc_matrix
    equality_bound: np.ndarray
    inequality_matrix: sparse.csc_matrix
    inequality_bound: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    input_index: np.ndarray
    """`v[input_index]` has shape (stage, block, input)."""


def to_sparse(qp: Mapping[str, np.ndarray]) -> SparseQP:
    """Assemble the fields of one `StageQP`, given without their batch dimension."""
    states = qp["offset"].shape[-1]
    index = np.arange(qp["gradient"].size).reshape(qp["gradient"].shape)
    x, u = index[..., :states], index[..., states:]
    stage, row = np.nonzero(qp["row_bound"] < np.inf)
    inequality = np.arange(len(row))
    slack = index.size + inequality
    size = index.size + len(row)

    rate = qp["rate_weight"]
    hessian = _matrix(
        (size, size),
        (index[..., None], index[..., None, :], (qp["hessian"] + qp["hessian"].swapaxes(-1, -2)) / 2),
        (u, u, rate),
        (u[:-1], u[:-1], rate),
        (u[1:], u[:-1], -rate),
        (u[:-1], u[1:], -rate),
        (slack, slack, qp["slack_l2"][row]),
    )
    gradient = np.concatenate([qp["gradient"].ravel(), qp["slack_l1"][row]]).astype(np.float64)
    gradient[u[0]] -= rate * qp["initial"][:, states:]

    equality = np.arange(x.size).reshape(x.shape)
    dynamics = _matrix(
        (x.size, size),
        (equality, x, 1.0),
        (equality[1:, ..., None], x[:-1, :, None], -qp["state_matrix"][1:]),
        (equality[..., None], u[:, :, None], -qp["input_matrix"]),
    )
    offset = qp["offset"].astype(np.float64)
    offset[0] += np.einsum("nij,nj->ni", qp["state_matrix"][0], qp["initial"][:, :states])

    columns = index[stage[:, None], qp["row_blocks"][row]]
    rows = _matrix(
        (len(row), size),
        (inequality[:, None, None], columns, qp["row_coefficients"][stage, row]),
        (inequality, slack, -1.0),
    )
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    lower[u], upper[u], lower[slack] = qp["lower"], qp["upper"], 0.0
    bound = qp["row_bound"][stage, row].astype(np.float64)
    return SparseQP(hessian, gradient, dynamics, offset.ravel(), rows, bound, lower, upper, u)


def _matrix(shape: tuple[int, int], *parts: _Entries) -> sparse.csc_matrix:
    """Sum of (row, column, value) entries; the three arrays of a part broadcast together."""
    flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
    matrix = sparse.csc_matrix((values.astype(np.float64), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
