"""The bridge between tensors and the compiled kernels."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.numba.active_set import solve_by_active_set
from ijp_torch.qp.numba.backward import Smoothing, adjoint_one
from ijp_torch.qp.numba.extraction import member
from ijp_torch.qp.numba.forward import solve_by_interior_point
from ijp_torch.qp.numba.gradients import clear
from ijp_torch.qp.numba.jit import entry_point, source_digest
from ijp_torch.qp.numba.layout import DIMENSIONS, Problem, Shape
from ijp_torch.qp.numba.threads import draw_ticket, run_over_batch
from ijp_torch.qp.packed import PackedQP
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import STEPS_PER_ITERATION, SolverConfig
from ijp_torch.qp.solution import QPSolution, QPStatus

_OPEN = -1
"""The status of a problem that is left to the interior-point method."""


def _entry_points(digest: int) -> tuple[Callable[..., None], ...]:
    """The loops over the problems that a thread draws. They close over `digest`, which keys their cache."""

    def solve_drawn(
        counter: np.ndarray, shape: Shape, batch: Problem, guess: np.ndarray, options: tuple, out: tuple
    ) -> None:
        _ = digest
        trusted, tolerance, most_steps = options
        z, multipliers, status, steps, residual = out
        for _turn in range(len(batch.initial)):
            b = draw_ticket(counter)
            if b >= len(batch.initial):
                break
            qp, start = member(batch, b), guess[b % len(guess)]
            for _attempt in range(2 if len(start) else 1):
                steps[b], residual[b] = solve_by_active_set(
                    shape, qp, start, trusted, tolerance, most_steps, z[b], multipliers[b]
                )
                if residual[b] <= tolerance:
                    break
                start = start[:0]  # a wild guess can cost the solution its digits
            status[b] = QPStatus.SOLVED.value if residual[b] <= tolerance else _OPEN

    def finish_drawn(
        counter: np.ndarray, shape: Shape, batch: Problem, guess: np.ndarray, options: tuple, out: tuple
    ) -> None:
        _ = digest
        screening, tolerance, max_iterations = options
        z, multipliers, status, iterations, residual = out
        for _turn in range(len(batch.initial)):
            b = draw_ticket(counter)
            if b >= len(batch.initial):
                break
            if status[b] == _OPEN:
                qp, start = member(batch, b), guess[b % len(guess)]
                status[b], iterations[b], residual[b] = solve_by_interior_point(
                    shape, qp, start, screening, tolerance, max_iterations, z[b], multipliers[b]
                )

    def adjoint_drawn(
        counter: np.ndarray, shape: Shape, batch: Problem, given: tuple, smoothing: Smoothing | None, out: Problem
    ) -> None:
        _ = digest
        status, z, multipliers, loss_gradient = given
        for _turn in range(len(batch.initial)):
            b = draw_ticket(counter)
            if b >= len(batch.initial):
                break
            own = member(out, b)
            clear(own)
            if status[b] == QPStatus.SOLVED.value:
                adjoint_one(shape, member(batch, b), z[b], multipliers[b], loss_gradient[b], smoothing, own)

    return entry_point(solve_drawn), entry_point(finish_drawn), entry_point(adjoint_drawn)


_solve_drawn, _finish_drawn, _adjoint_drawn = _entry_points(source_digest())


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.contiguous().numpy(force=True)


def _tensors(arrays: Sequence[np.ndarray], device: torch.device) -> list[Tensor]:
    tensors = [torch.from_numpy(array) for array in arrays]
    return tensors if device.type == "cpu" else [tensor.to(device) for tensor in tensors]


def _arrays(qp: StageQP) -> tuple[Shape, Problem]:
    sizes, arrays = qp.sizes, [_array(tensor) for _, tensor in qp.items()]
    if not isinstance(qp, PackedQP):
        arrays += _every_row(sizes.stages, sizes.rows)
    return Shape((0,) * sizes.states, (0,) * sizes.inputs), Problem(*arrays)


@lru_cache(maxsize=16)
def _every_row(stages: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The one list of rows that all problems of a `StageQP` share."""
    return np.full((1, stages), rows, np.int64), np.tile(np.arange(rows, dtype=np.int64), (1, stages, 1))


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    sizes, tolerance, max_iterations = qp.sizes, float(config.tolerance), int(config.max_iterations)
    shape, batch = _arrays(qp)
    table, status = (sizes.batch, sizes.stages, sizes.constraints), np.full(sizes.batch, _OPEN, np.int64)
    out = (np.empty(batch.gradient.shape), np.empty(table), status, np.empty_like(status), np.empty(sizes.batch))
    start = np.zeros((1, 0, 0)) if guess is None else _array(guess)
    # Finding the optimum without inequalities uses up the first iteration.
    if config.screening and max_iterations > 1:
        limits = (isinstance(qp, PackedQP), tolerance, STEPS_PER_ITERATION * (max_iterations - 1))
        run_over_batch(lambda counter: _solve_drawn(counter, shape, batch, start, limits, out), sizes.batch)
    if left := np.count_nonzero(status == _OPEN):
        by_place = np.zeros((1, *table[1:])) if guess is None or isinstance(qp, PackedQP) else start
        options = (bool(config.screening), tolerance, max_iterations)
        run_over_batch(lambda counter: _finish_drawn(counter, shape, batch, by_place, options, out), left)
    return QPSolution(*_tensors(out, qp.gradient.device))


def _smoothing(config: SolverConfig) -> Smoothing | None:
    if config.smoothing == 0:
        return None
    reach, tolerance = float(config.smoothing_reach), float(config.tolerance)
    return Smoothing(float(config.smoothing), reach, tolerance, int(config.max_iterations))


def _gradients(
    qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor, wanted: Sequence[str]
) -> list[Tensor]:
    shape, batch = _arrays(qp)
    given = tuple(map(_array, (solution.status, solution.variables, solution.multipliers, loss_gradient)))
    smoothing = _smoothing(config)
    out = Problem(*[field if field.dtype == np.int64 else np.empty(field.shape) for field in batch])
    run_over_batch(lambda counter: _adjoint_drawn(counter, shape, batch, given, smoothing, out), len(batch.initial))
    return _tensors([getattr(out, name) for name in wanted], qp.gradient.device)


def compile_for(states: int, inputs: int, config: SolverConfig, backward: bool) -> None:
    """Run a kernel on no problem at all, so that it is compiled for blocks of this size."""
    shape, counter = Shape((0,) * states, (0,) * inputs), np.zeros(1, np.int64)
    indices = {"row_blocks", "row_count", "row_index"}
    batch = Problem(*(np.zeros((0,) * own, np.int64 if name in indices else float) for name, own in DIMENSIONS.items()))
    z, multipliers, status = batch.gradient, batch.row_bound, np.zeros(0, np.int64)
    if backward:
        _adjoint_drawn(counter, shape, batch, (status, z, multipliers, z), _smoothing(config), batch)
    else:
        _solve_drawn(counter, shape, batch, multipliers, (True, 0.0, 0), (z, multipliers, status, status, np.zeros(0)))


solve = StructuredBackend(_solve, _gradients)
solve_packed = StructuredBackend(_solve, _gradients, PackedQP)
