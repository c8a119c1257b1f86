"""Other solvers on one `StageQP`. Their clocks run for the solve alone, never for set-up or conversion."""

from collections.abc import Callable
from functools import partial

import clarabel
import daqp
import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.workload import Timed, timed
from ijp_torch import StageQP
from ijp_torch.qp.sparse import SparseQP

Peer = Callable[[StageQP], Timed]
_AT_LOWER_BOUND = 3
"""DAQP starts with every slack held at zero, or it would take a step for each."""


def _conic(problem: SparseQP) -> tuple[sparse.csr_matrix, np.ndarray, int]:
    """Av + s = b, with s zero in the first so many rows and non-negative in the rest."""
    identity = sparse.identity(len(problem.gradient), format="csr")
    above, below = np.isfinite(problem.upper), np.isfinite(problem.lower)
    matrix = sparse.vstack([problem.equality_matrix, problem.inequality_matrix, identity[above], -identity[below]])
    bounds = [problem.equality_bound, problem.inequality_bound, problem.upper[above], -problem.lower[below]]
    return matrix.tocsr(), np.concatenate(bounds), len(problem.equality_bound)


def _by_stage(qp: StageQP) -> np.ndarray:
    """An order of the sparse form's variables that shows the chain, as structured factorisations need it."""
    stage_of_slack = np.nonzero(qp.row_bound[0].isfinite().numpy())[0]
    stage = np.concatenate([np.arange(qp.sizes.stages).repeat(qp.gradient[0, 0].numel()), stage_of_slack - 0.5])
    return stage.argsort(kind="stable")


def run_piqp(qp: StageQP, method: str = "sparse_ldlt", tolerance: float = 1e-10) -> Timed:
    """PIQP."""
    problem, order = qp.to_sparse(), _by_stage(qp)
    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = getattr(piqp.KKTSolver, method)
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance * 1e-4
    equalities, inequalities = (matrix[:, order] for matrix in (problem.equality_matrix, problem.inequality_matrix))
    cost = problem.hessian[order][:, order].tocsc(), problem.gradient[order]
    bounds = problem.inequality_bound, problem.lower[order], problem.upper[order]
    solver.setup(*cost, equalities, problem.equality_bound, inequalities, None, *bounds)
    _, seconds = timed(solver.solve)
    return Timed(solver.result.x[order.argsort()][problem.input_index], seconds)


def run_clarabel(qp: StageQP, tolerance: float = 1e-12, must_solve: bool = False) -> Timed:
    """Clarabel, which only arbitrates."""
    problem = qp.to_sparse()
    matrix, bound, equalities = _conic(problem)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(bound) - equalities)]
    solver = clarabel.DefaultSolver(
        sparse.triu(problem.hessian, format="csc"), problem.gradient, matrix.tocsc(), bound, cones, settings
    )
    result, seconds = timed(solver.solve)
    if must_solve and "Solved" not in str(result.status):
        raise RuntimeError(f"Clarabel ended with {result.status}")
    return Timed(np.array(result.x)[problem.input_index], seconds)


def run_daqp(qp: StageQP, tolerance: float = 1e-9) -> Timed:
    """DAQP, a dual active-set method for dense problems. Eliminating the states is free; its factorisation is not."""
    problem = qp.to_sparse()
    is_state = np.zeros(len(problem.gradient), bool)
    is_state[: qp.gradient.numel()].reshape(qp.gradient.shape)[..., : qp.sizes.states] = True
    dynamics = problem.equality_matrix.tocsc()
    right = np.column_stack([problem.equality_bound, -dynamics[:, ~is_state].toarray()])
    affine = np.zeros((len(is_state), right.shape[1]))
    affine[is_state], affine[~is_state, 1:] = spsolve(dynamics[:, is_state], right), np.identity(right.shape[1] - 1)
    origin, basis = affine[:, 0], sparse.csr_matrix(affine[:, 1:])
    hessian, rows = (basis.T @ problem.hessian @ basis).toarray(), (problem.inequality_matrix @ basis).toarray()
    upper = np.concatenate([problem.upper[~is_state], problem.inequality_bound - problem.inequality_matrix @ origin])
    lower = np.concatenate([problem.lower[~is_state], np.full(len(rows), -np.inf)])
    gradient = basis.T @ (problem.gradient + problem.hessian @ origin)
    dense = [np.ascontiguousarray(own) for own in (hessian, gradient, rows, upper.clip(max=1e30), lower.clip(-1e30))]
    start = np.zeros(len(upper), np.intc)
    start[problem.input_index.size : len(gradient)] = _AT_LOWER_BOUND
    found, _, _, info = daqp.solve(*dense, start, primal_tol=tolerance, iter_limit=10_000)
    return Timed((origin + basis @ found)[problem.input_index], info["setup_time"] + info["solve_time"])


def run_moreau(qp: StageQP, method: str, tolerance: float) -> Timed:
    """Moreau's interior-point method on the CPU, and its backward pass."""
    import moreau  # the tests use the other peers, and do not install this one

    problem, order = qp.to_sparse(), _by_stage(qp)
    (matrix, bound, equalities), hessian = _conic(problem), problem.hessian.tocsr()[order][:, order]
    matrix, hessian = matrix[:, order].sorted_indices(), ((hessian + hessian.T) / 2).sorted_indices()
    inputs = order.argsort()[problem.input_index]
    options = moreau.IPMSettings(
        tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance, direct_solve_method=method
    )
    solver = moreau.CompiledSolver(
        *matrix.shape[::-1],
        hessian.indptr,
        hessian.indices,
        matrix.indptr,
        matrix.indices,
        moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=len(bound) - equalities),
        moreau.Settings(solver="ipm", device="cpu", enable_grad=True, ipm_settings=options),
    )
    solver.setup(hessian.data, matrix.data)
    seed = np.zeros((1, len(problem.gradient)))
    seed[0, inputs] = 1.0
    for _ in range(2):  # it finishes its set-up in the first solve
        result, forward = timed(lambda: solver.solve(problem.gradient[None, order], bound[None]))
        _, backward = timed(lambda: solver.backward(seed))
    return Timed(result.x[0][inputs], forward, forward + backward)


def settings_of(peer: Callable[..., Timed], methods: tuple[str, ...], tolerances: tuple[float, ...]) -> dict[str, Peer]:
    """Every combination, by name."""
    return {f"{method}, {t:g}": partial(peer, method=method, tolerance=t) for method in methods for t in tolerances}


PIQP = settings_of(
    run_piqp,
    ("sparse_ldlt", "sparse_ldlt_eq_cond", "sparse_ldlt_ineq_cond", "sparse_ldlt_cond", "sparse_multistage"),
    (1e-3, 1e-4, 1e-5, 1e-6, 1e-8),
)
DAQP: dict[str, Peer] = {f"{t:g}": partial(run_daqp, tolerance=t) for t in (1e-4, 1e-6, 1e-8)}
MOREAU = settings_of(run_moreau, ("qdldl", "faer-1t"), (1e-6, 1e-8, 1e-10))
