"""The bridge between tensors and the compiled kernels."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.numba.backward import Outputs, adjoint_one
from ijp_torch.qp.numba.extraction import member
from ijp_torch.qp.numba.forward import solve_one
from ijp_torch.qp.numba.jit import entry_point, source_digest
from ijp_torch.qp.numba.layout import Problem, Shape
from ijp_torch.qp.numba.threads import draw_ticket, run_over_batch
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution, Sensitivity


def _entry_points(digest: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """The loops over the problems that a thread draws. They close over `digest`, which keys their cache."""

    def solve_drawn(
        counter: np.ndarray, shape: Shape, batch: Problem, guess: np.ndarray, options: tuple, out: tuple
    ) -> None:
        _ = digest
        screening, tolerance, max_iterations = options
        z, multipliers, status, iterations, residual = out
        for _turn in range(len(batch.initial)):
            b = draw_ticket(counter)
            if b >= len(batch.initial):
                break
            status[b], iterations[b], residual[b] = solve_one(
                shape,
                member(batch, b),
                guess[b % len(guess)],
                screening,
                tolerance,
                max_iterations,
                z[b],
                multipliers[b],
            )

    def adjoint_drawn(
        counter: np.ndarray, shape: Shape, batch: Problem, given: tuple, options: tuple, out: Outputs
    ) -> None:
        _ = digest
        solved, z, multipliers, loss_gradient = given
        for _turn in range(len(batch.initial)):
            b = draw_ticket(counter)
            if b >= len(batch.initial):
                break
            own = Outputs(out[0][b], out[1][b], out[2][b], out[3][b], out[4][b], out[5][b], out[6][b])
            for array in (own.variables, own.costates, own.adjoint_variables, own.adjoint_costates):
                array.fill(0.0)
            for table in (own.multipliers, own.adjoint_multipliers, own.slack_weight_gradient):
                table.fill(0.0)
            if solved[b] and loss_gradient[b].any():
                smoothing, reach, tolerance, max_iterations = options
                qp, seed = member(batch, b), loss_gradient[b]
                adjoint_one(shape, qp, z[b], multipliers[b], seed, smoothing, reach, tolerance, max_iterations, own)

    return entry_point(solve_drawn), entry_point(adjoint_drawn)


_solve_drawn, _adjoint_drawn = _entry_points(source_digest())


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().contiguous().numpy()


def _arrays(qp: StageQP) -> tuple[Shape, Problem]:
    sizes = qp.sizes
    return Shape((0,) * sizes.states, (0,) * sizes.inputs), Problem(*(_array(field) for _, field in qp.items()))


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    sizes = qp.sizes
    shape, batch = _arrays(qp)
    table = (sizes.batch, sizes.stages, sizes.constraints)
    start = np.zeros((1, *table[1:])) if guess is None else _array(guess)
    options = (bool(config.screening), float(config.tolerance), int(config.max_iterations))
    counts = np.empty((2, sizes.batch), np.int64)
    out = (np.empty(batch.gradient.shape), np.empty(table), counts[0], counts[1], np.empty(sizes.batch))
    run_over_batch(lambda counter: _solve_drawn(counter, shape, batch, start, options, out), sizes.batch)
    return QPSolution(*(torch.from_numpy(array).to(qp.gradient.device) for array in out))


def _adjoint(qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor) -> Sensitivity:
    sizes = qp.sizes
    shape, batch = _arrays(qp)
    given = tuple(map(_array, (solution.solved, solution.variables, solution.multipliers, loss_gradient)))
    options = (
        float(config.smoothing),
        float(config.smoothing_reach),
        float(config.tolerance),
        int(config.max_iterations),
    )
    point = (batch.gradient.shape, batch.offset.shape, tuple(solution.multipliers.shape))
    out = Outputs(*(np.empty(size) for size in (*point, *point, (sizes.batch, sizes.rows, 2))))
    run_over_batch(lambda counter: _adjoint_drawn(counter, shape, batch, given, options, out), sizes.batch)
    return Sensitivity(*(torch.from_numpy(array).to(qp.gradient.device) for array in out))


solve = StructuredBackend(_solve, _adjoint)
