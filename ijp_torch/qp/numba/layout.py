"""The arrays that the kernels work on."""

from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    """The fields of `PackedQP`, of a batch or of one problem. A `StageQP` has each row at its own place.

    The constraints of a stage are its places, then its upper input bounds, then its lower ones.
    """

    initial: np.ndarray
    state_matrix: np.ndarray
    input_matrix: np.ndarray
    offset: np.ndarray
    hessian: np.ndarray
    gradient: np.ndarray
    rate_weight: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_blocks: np.ndarray
    row_coefficients: np.ndarray
    row_bound: np.ndarray
    slack_l1: np.ndarray
    slack_l2: np.ndarray
    row_count: np.ndarray
    row_index: np.ndarray


DIMENSIONS = dict(zip(Problem._fields, (3, 5, 5, 4, 5, 4, 3, 4, 4, 3, 5, 3, 2, 2, 2, 3), strict=True))
"""How many each field of a batch has."""


class Shape(NamedTuple):
    """Block sizes as tuple lengths. numba knows those at compile time, and unrolls loops over them."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]


class Chain(NamedTuple):
    """Dynamics and cost of a group of blocks that no chosen row couples to any other."""

    members: np.ndarray
    """Their indices in the problem."""
    initial: np.ndarray
    transition: np.ndarray
    """[A B], (stage, block, state, variable)."""
    offset: np.ndarray
    hessian: np.ndarray
    gradient: np.ndarray
    rate_weight: np.ndarray


class Rows(NamedTuple):
    """The chosen inequalities of a chain, input bounds included, ordered by stage."""

    stage: np.ndarray
    constraint: np.ndarray
    """Index among the constraints of a stage in the problem."""
    first: np.ndarray
    second: np.ndarray
    """Blocks of the chain, first <= second. If they are equal, the second coefficients are zero."""
    coefficients: np.ndarray
    bound: np.ndarray
    l1: np.ndarray
    l2: np.ndarray
    """Zero marks a hard row."""


class Pairs(NamedTuple):
    """The complementary pairs of each row, or a step in them."""

    gap: np.ndarray
    """h + slack - Gz."""
    multiplier: np.ndarray
    slack: np.ndarray
    slack_multiplier: np.ndarray


class Factor(NamedTuple):
    """A Riccati factorisation and its scratch space."""

    pivots: np.ndarray
    """Per stage, the rows of an upper Cholesky factor that belong to the inputs; diagonals are inverted."""
    matrix: np.ndarray
    cost_to_go: np.ndarray
    half: np.ndarray
    vector: np.ndarray
    feedforward: np.ndarray
