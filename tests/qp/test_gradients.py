import numpy as np
import pytest
import torch
from scipy import sparse

from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPStatus
from tests.support.qps import gradients, random_qp

STRUCTURED = ["numba", "torch"]


@pytest.mark.parametrize("backend", STRUCTURED)
def test_gradcheck_passes_for_every_field(backend):
    qp = random_qp(1, batch=1, stages=3, blocks=2, rows=3)
    config = SolverConfig(backend, tolerance=1e-11)
    multipliers = solve_qp(qp, config).multipliers[0]
    rows = multipliers[:, :3]
    assert (rows < 1e-6).any() and (rows > qp.slack_l1).any(), "inactive and violated rows"
    assert ((rows > 1e-3) & (rows < qp.slack_l1)).any() and (multipliers[:, 3:] > 1e-3).any(), "active ones"
    names = [name for name, tensor in qp.items() if tensor.is_floating_point()]

    def solve(*tensors):
        return solve_qp(qp.replace(**dict(zip(names, tensors, strict=True))), config).variables

    inputs = [getattr(qp, name).clone().requires_grad_() for name in names]
    assert torch.autograd.gradcheck(solve, inputs, atol=1e-6, rtol=1e-5, fast_mode=backend == "torch")


@pytest.mark.parametrize("backend", STRUCTURED)
@pytest.mark.parametrize("seed", range(5))
def test_gradients_agree_with_qpth(backend, seed):
    qp = random_qp(seed)
    ours, theirs = gradients(qp, SolverConfig(backend)), gradients(qp, SolverConfig("qpth", screening=False))
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-3)


def test_screened_qpth_has_the_same_gradients():
    qp = random_qp(0, batch=4)
    torch.testing.assert_close(gradients(qp, SolverConfig("qpth")), gradients(qp, SolverConfig()), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("backend", [*STRUCTURED, "qpth"])
def test_data_shared_by_a_batch_gets_the_sum_of_the_gradients(backend):
    qp = random_qp(0, batch=3)
    shared = qp.gradient[:1].clone().requires_grad_()
    qp = qp.replace(gradient=shared.expand_as(qp.gradient))
    solve_qp(qp, SolverConfig(backend)).variables.sin().sum().backward()
    expected = gradients(qp, SolverConfig())["gradient"].sum(0, keepdim=True)
    torch.testing.assert_close(shared.grad, expected, atol=1e-4, rtol=1e-3)


def central_point(qp, barrier):
    """Stage variables that minimise cost - barrier * sum(log(gap)), by damped Newton steps on dense matrices."""
    problem = qp.to_sparse()
    identity = sparse.identity(len(problem.gradient), format="csr")
    above, below = np.isfinite(problem.upper), np.isfinite(problem.lower)
    matrix = sparse.vstack([problem.inequality_matrix, identity[above], -identity[below]]).toarray()
    bound = np.concatenate([problem.inequality_bound, problem.upper[above], -problem.lower[below]])
    hessian, equalities = problem.hessian.toarray(), problem.equality_matrix.toarray()
    v = np.zeros(len(hessian))
    v[qp.gradient.numel() :] = 10.0
    for _ in range(200):
        gap = bound - matrix @ v
        curvature = hessian + matrix.T @ (barrier / gap[:, None] ** 2 * matrix)
        slope = hessian @ v + problem.gradient + matrix.T @ (barrier / gap)
        system = np.block([[curvature, equalities.T], [equalities, np.zeros((len(equalities),) * 2)]])
        step = np.linalg.solve(system, np.concatenate([-slope, problem.equality_bound - equalities @ v]))[: len(v)]
        v += step / max(1.0, 2 * (matrix @ step / gap).max())
    assert np.abs(step).max() < 1e-10
    return torch.tensor(v[: qp.gradient.numel()]).view(qp.gradient.shape)


@pytest.mark.parametrize("backend", STRUCTURED)
def test_smoothed_gradients_are_those_of_the_barrier_problem(backend):
    qp, other, barrier = (random_qp(2, batch=1, stages=3, blocks=2), random_qp(3, batch=1, stages=3, blocks=2), 0.05)
    weights = other.gradient
    found = gradients(qp, SolverConfig(backend, smoothing=barrier, smoothing_reach=1e3), lambda z: z * weights)
    for name, gradient in found.items():
        change = 1e-6 * getattr(other, name)
        up, down = (central_point(qp.replace(**{name: getattr(qp, name) + s * change}), barrier) for s in (1, -1))
        expected = float(((up - down) * weights).sum() / 2)
        assert float((gradient * change).sum()) == pytest.approx(expected, rel=1e-4), name


@pytest.mark.parametrize("backend", STRUCTURED)
def test_only_smoothing_gives_an_inactive_row_a_gradient(backend):
    qp = random_qp(4)
    exact, smoothed = SolverConfig(backend), SolverConfig(backend, smoothing=0.01, smoothing_reach=1e3)
    inactive = solve_qp(qp, exact).multipliers[..., :4] < 1e-6
    assert inactive.any()
    assert (gradients(qp, exact)["row_bound"][inactive] == 0).all()
    assert (gradients(qp, smoothed)["row_bound"][inactive] != 0).all()
    assert torch.equal(solve_qp(qp, exact).variables, solve_qp(qp, smoothed).variables)


def test_structured_backends_smooth_alike():
    qp = random_qp(5, batch=4)
    ours, theirs = (gradients(qp, SolverConfig(backend, smoothing=0.01)) for backend in STRUCTURED)
    torch.testing.assert_close(ours, theirs, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("backend", STRUCTURED)
def test_duplicate_rows_act_as_one_row_of_twice_the_weight(backend):
    qp, config = random_qp(6), SolverConfig(backend)
    doubled = qp.replace(
        row_blocks=qp.row_blocks.repeat(1, 2, 1),
        row_coefficients=qp.row_coefficients.repeat(1, 1, 2, 1, 1),
        row_bound=qp.row_bound.repeat(1, 1, 2),
        slack_l1=qp.slack_l1.repeat(1, 2) / 2,
        slack_l2=qp.slack_l2.repeat(1, 2) / 2,
    )
    once, twice = gradients(qp, config), gradients(doubled, config)
    torch.testing.assert_close(twice["gradient"], once["gradient"], atol=1e-5, rtol=0)
    torch.testing.assert_close(sum(twice["row_bound"].chunk(2, -1)), once["row_bound"], atol=1e-5, rtol=0)


@pytest.mark.parametrize("backend", [*STRUCTURED, "qpth"])
@pytest.mark.parametrize(
    ("field", "value", "status"),
    [
        ("gradient", torch.nan, QPStatus.INVALID_DATA),
        ("state_matrix", torch.inf, QPStatus.INVALID_DATA),
        ("initial", torch.nan, QPStatus.INVALID_DATA),
        ("row_coefficients", torch.inf, QPStatus.INVALID_DATA),
        ("row_bound", torch.nan, QPStatus.INVALID_DATA),
        ("lower", 9.0, QPStatus.INVALID_DATA),
        ("slack_l2", 0.0, QPStatus.INVALID_DATA),
        ("row_blocks", 99, QPStatus.INVALID_DATA),
        ("rate_weight", -1e3, QPStatus.NUMERICAL_FAILURE),
    ],
)
def test_a_failed_problem_has_zero_gradient_and_harms_no_other(backend, field, value, status):
    config, healthy, qp = SolverConfig(backend), random_qp(7, batch=3), random_qp(7, batch=3)
    getattr(qp, field)[1] = value
    solution = solve_qp(qp, config)
    assert solution.status.tolist() == [QPStatus.SOLVED, status, QPStatus.SOLVED]
    assert (solution.variables[1] == 0).all()
    others = torch.tensor([0, 2])
    found, expected = gradients(qp, config), gradients(healthy.select(others), config)
    assert all((gradient[1] == 0).all() for gradient in found.values())
    torch.testing.assert_close({name: value[others] for name, value in found.items()}, expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("backend", [*STRUCTURED, "qpth"])
def test_an_unfinished_problem_has_zero_gradient(backend):
    found = gradients(random_qp(7), SolverConfig(backend, max_iterations=1))
    assert not any(gradient.any() for gradient in found.values())
