import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ijp_torch.core.errors import InputError
from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPStatus
from tests.support.qps import clarabel_inputs, random_qp

BACKENDS = ["numba", "torch", "qpth"]


@pytest.mark.parametrize("backend", BACKENDS)
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), stages=st.integers(1, 6), blocks=st.integers(1, 4), rows=st.integers(0, 6))
def test_inputs_agree_with_clarabel(backend, seed, stages, blocks, rows):
    qp = random_qp(seed, stages=stages, blocks=blocks, rows=rows)
    solution = solve_qp(qp, SolverConfig(backend))
    assert solution.solved.all()
    for index in range(2):
        torch.testing.assert_close(solution.variables[index, ..., 4:], clarabel_inputs(qp, index), atol=1e-5, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_blocks_may_have_other_sizes(backend):
    qp = random_qp(0, states=2, inputs=1)
    solution = solve_qp(qp, SolverConfig(backend))
    torch.testing.assert_close(solution.variables[0, ..., 2:], clarabel_inputs(qp, 0), atol=1e-5, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_states_follow_the_dynamics(backend):
    qp = random_qp(1)
    z = solve_qp(qp, SolverConfig(backend)).variables
    before = torch.cat([qp.initial[:, None], z[:, :-1]], 1)
    expected = (qp.state_matrix @ before[..., :4, None] + qp.input_matrix @ z[..., 4:, None])[..., 0] + qp.offset
    torch.testing.assert_close(z[..., :4], expected)


@pytest.mark.parametrize("backend", ["numba", "qpth"])
def test_screening_does_not_change_the_solution(backend):
    qp = random_qp(2, batch=8, blocks=5, stages=6)
    screened, plain = (solve_qp(qp, SolverConfig(backend, screening=flag)) for flag in (True, False))
    torch.testing.assert_close(screened.variables, plain.variables, atol=1e-5, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_unrelated_warm_start_does_not_change_the_solution(backend):
    config, qp = SolverConfig(backend), random_qp(3)
    warm = solve_qp(qp, config, warm_start=solve_qp(random_qp(4), config))
    torch.testing.assert_close(warm.variables, solve_qp(qp, config).variables, atol=1e-5, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_infinite_bounds_switch_inequalities_off(backend):
    qp = random_qp(5)
    qp = qp.replace(lower=qp.lower - torch.inf, upper=qp.upper + torch.inf, row_bound=qp.row_bound + torch.inf)
    gradient = qp.gradient.clone().requires_grad_()
    solution = solve_qp(qp.replace(gradient=gradient), SolverConfig(backend))
    torch.testing.assert_close(solution.variables[0, ..., 4:], clarabel_inputs(qp, 0), atol=1e-6, rtol=0)
    solution.variables.sum().backward()
    assert gradient.grad.isfinite().all() and gradient.grad.any()


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_an_input_may_be_pinned_by_equal_bounds(backend):
    qp = random_qp(6)
    qp.lower[:, 1] = qp.upper[:, 1]
    solution = solve_qp(qp, SolverConfig(backend))
    assert solution.solved.all()
    torch.testing.assert_close(solution.variables[:, 1, :, 4:], qp.upper[:, 1], atol=1e-6, rtol=0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_iteration_limit_is_reported_with_the_residual(backend):
    solution = solve_qp(random_qp(7), SolverConfig(backend, max_iterations=1))
    assert (solution.status == QPStatus.ITERATION_LIMIT).all()
    assert (solution.residual > 1e-4).all() and solution.residual.isfinite().all()
    assert solution.variables.isfinite().all()


def test_float32_data_gives_float32_variables():
    qp = random_qp(8)
    single = solve_qp(qp.to(torch.float32)).variables
    torch.testing.assert_close(single, solve_qp(qp).variables.float(), atol=1e-4, rtol=0)


def test_a_wrong_shape_is_refused_by_name():
    qp = random_qp(9)
    with pytest.raises(InputError, match=r"StageQP.upper has shape \(2, 3, 3, 2\); it must be \(2, 4, 3, 2\)"):
        solve_qp(qp.replace(upper=qp.upper[:, 1:]))


def test_an_unknown_backend_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="'osqp'; it must be one of auto, numba, torch, qpth"):
        SolverConfig("osqp")


def test_qpth_refuses_before_it_would_exhaust_memory():
    config = SolverConfig("qpth", screening=False, memory_limit_gb=0.01)
    with pytest.raises(InputError, match=r"qpth would need about .* GB"):
        solve_qp(random_qp(0, batch=16, stages=10, rows=20), config)


def test_qpth_runs_in_inference_mode():
    with torch.inference_mode():
        assert solve_qp(random_qp(0), SolverConfig("qpth")).solved.all()
