"""The `auto` back end for data on a GPU: numba with copies, or torch, whichever is measured to be the faster.

Which one wins depends on the GPU's speed in float64, the CPU's cores, the bus and the batch, so no rule would do.
"""

import logging
import math
from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from ijp_torch.qp.backends import load_backend
from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution

_log = logging.getLogger(__name__)
_chosen: dict[tuple, str] = {}


def fastest_backend(qp: StageQP, config: SolverConfig) -> str:
    """The name of the back end for problems like these. It is measured once for each device, config and size.

    Batches and row counts within a factor of two count as one size. A timing is not repeatable, so under
    `torch.use_deterministic_algorithms` the answer is always numba.
    """
    if torch.are_deterministic_algorithms_enabled():
        return "numba"
    sizes = qp.sizes
    key = (qp.gradient.device, config, sizes._replace(batch=sizes.batch.bit_length(), rows=sizes.rows.bit_length()))
    if key not in _chosen:
        seconds = {name: _seconds(name, qp, config) for name in ("numba", "torch")}
        _chosen[key] = min(seconds, key=seconds.__getitem__)
        _log.info("%s solves %s on %s; seconds measured: %s", _chosen[key], sizes, qp.gradient.device, seconds)
    return _chosen[key]


def _seconds(name: str, qp: StageQP, config: SolverConfig) -> float:
    """The time of the second of two solves, since the first compiles and allocates."""
    backend = load_backend(name, qp.gradient.device)
    try:
        for _ in range(2):
            qp.initial.cpu()  # waits for what the device has yet to do
            start = perf_counter()
            backend.solve(qp, config, None).status.cpu()
    except torch.OutOfMemoryError:
        return math.inf
    return perf_counter() - start


def _backend(qp: StageQP, config: SolverConfig) -> StructuredBackend:
    return load_backend(fastest_backend(qp, config), qp.gradient.device)


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    return _backend(qp, config).solve(qp, config, guess)


def _gradients(qp: StageQP, config: SolverConfig, *rest: Any) -> list[Tensor]:
    return _backend(qp, config).gradients(qp, config, *rest)


solve = StructuredBackend(_solve, _gradients)
