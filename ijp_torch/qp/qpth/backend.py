"""Solving through qpth, with a working set of constraints that grows until all the others hold."""

import torch
from torch import Tensor

from ijp_torch.core.derivatives import first_order_only
from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.qp.problem import StageQP, make_trivial, replace_invalid
from ijp_torch.qp.qpth.dense import Condensed, DenseQP, Picks
from ijp_torch.qp.settings import FORCE_SCALE, NEAR_GAP, PRESSED_MULTIPLIER, SolverConfig
from ijp_torch.qp.solution import QPSolution, judge

try:
    from ijp_torch.qp.qpth.mended_qpth import QPFunction
except ImportError as error:
    raise InputError("the qpth back end needs qpth: run `pip install '.[qpth]'` in a clone of ijp-torch") from error

_LEAST_TOLERANCE = 1e-4
"""qpth's normal equations stall near this residual when slack weights are large, so no less is asked."""
_DENSE_COPIES = 8
"""Matrices of (variables + inequalities)^2 / 2 entries that are alive at the peak of a backward pass."""
_PATIENCE = 10
"""Iterations without progress that qpth tolerates at first. Its default of 3 gives up on rows with large weights."""


def solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    """Solve, differentiably through qpth's own backward pass."""
    try:
        return _solve(StageQP(*first_order_only(*(tensor for _, tensor in qp.items()))), config, guess)
    except RuntimeError as error:
        if "functorch" in str(error) or "vmap" in str(error):
            raise NotImplementedError("qpth does not work under torch.func; use the numba or torch back end") from error
        raise


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    qp, valid = replace_invalid(qp)
    condensed = Condensed(qp)
    convex = (torch.linalg.cholesky_ex(condensed.hessian.detach()).info == 0).all(1)
    if not convex.all():
        condensed = Condensed(make_trivial(qp, convex))

    tolerance, count = max(config.tolerance, _LEAST_TOLERANCE), qp.sizes.rows
    gaps = condensed.gaps(condensed.free.detach()).detach()
    chosen = gaps < torch.inf
    if config.screening:
        chosen &= False if guess is None else guess > PRESSED_MULTIPLIER
    while True:
        rows, bounds = Picks.of(chosen[..., :count]), Picks.of(chosen[..., count:])
        _check_memory(qp, rows, bounds, config.memory_limit_gb)
        dense = condensed.dense(rows, bounds)
        for patience in (_PATIENCE, config.max_iterations):
            solution, multipliers = _run_qpth(dense, config.max_iterations, patience)
            residual = _residual(dense, solution.detach(), multipliers).where(convex, torch.inf)
            if (residual <= tolerance)[convex].all():
                break
        z = condensed.expand(keep(residual.isfinite(), solution))
        gaps = condensed.gaps(z.detach()).detach()
        violated = ((gaps < -config.tolerance) & ~chosen).any(1, keepdim=True) & residual.isfinite()[:, None, None]
        if not violated.any():
            break
        chosen = chosen | (violated & (gaps < NEAR_GAP))

    solved = (residual <= tolerance) & valid
    for tensor in dense:
        if tensor.requires_grad:
            tensor.register_hook(lambda gradient: keep(solved, gradient))
    z = z.where(solved[:, None, None, None], z.detach())
    table = _tabulate(multipliers, rows, bounds, count, gaps)
    return judge(z, table, torch.full_like(valid, -1, dtype=torch.long), residual, valid, tolerance)


def _check_memory(qp: StageQP, rows: Picks, bounds: Picks, limit_gb: float) -> None:
    sizes, slacks = qp.sizes, rows.real.shape[1]
    variables, inequalities = (sizes.stages * sizes.blocks * sizes.inputs + slacks, 2 * slacks + bounds.real.shape[1])
    needed_gb = sizes.batch * _DENSE_COPIES * 8 * (variables + inequalities) ** 2 / 2 / 1e9
    if needed_gb > limit_gb:
        raise InputError(
            f"qpth would need about {needed_gb:.3g} GB for {sizes.batch} problems of {variables} variables and "
            f"{inequalities} inequalities, above memory_limit_gb = {limit_gb:g}: use a smaller batch, "
            "screening, or the torch back end"
        )


def _run_qpth(dense: DenseQP, max_iterations: int, patience: int) -> tuple[Tensor, Tensor]:
    """The solution and its multipliers. qpth keeps the latter on its autograd node, so one is always made."""
    wanted = any(tensor.requires_grad for tensor in dense)
    with torch.inference_mode(False), torch.enable_grad():
        data = dense if wanted else [tensor.clone().requires_grad_() for tensor in dense]
        layer = QPFunction(verbose=-1, notImprovedLim=patience, maxIter=max_iterations, check_Q_spd=False, eps=1e-9)
        none = data[0].new_empty(0)
        solution = layer(*data, none, none)
        multipliers = solution.grad_fn.lams
    return (solution if wanted else solution.detach()), multipliers


@torch.no_grad()
def _residual(dense: DenseQP, solution: Tensor, multipliers: Tensor) -> Tensor:
    """The largest optimality residual; qpth reports none."""
    gaps = dense.bound - (dense.matrix @ solution[..., None])[..., 0]
    gradient = (solution[:, None] @ dense.hessian + multipliers[:, None] @ dense.matrix)[:, 0] + dense.gradient
    stationarity = gradient.abs().amax(1) / (1 + FORCE_SCALE * multipliers.amax(1))
    return torch.maximum(torch.minimum(gaps, multipliers).abs().amax(1), stationarity).nan_to_num(torch.inf, torch.inf)


def _tabulate(multipliers: Tensor, rows: Picks, bounds: Picks, count: int, like: Tensor) -> Tensor:
    """Put the multipliers of the picked constraints into a (batch, stage, constraint) table."""
    width = like.shape[-1]
    index = torch.cat([rows.stage * width + rows.constraint, bounds.stage * width + bounds.constraint + count], 1)
    values = multipliers[:, : index.shape[1]].where(torch.cat([rows.real, bounds.real], 1), 0.0)
    return like.new_zeros(len(like), like[0].numel()).scatter_add(1, index, values).view(like.shape)
