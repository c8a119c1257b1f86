"""What makes the torch back end fit for a GPU, checked without one."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.operations import Counter
from ijp_torch import QPStatus, SolverConfig, solve_qp
from ijp_torch.qp.torch import backend
from tests.support.qps import clarabel_inputs, gradients, random_qp, tied_qp


def test_operations_do_not_grow_with_the_stages_and_a_run_of_iterations_waits_once():
    counts = []
    for stages in (3, 24):
        qp = random_qp(0, stages=stages)
        qp.row_bound.add_(2)  # easy enough for the first run
        with Counter() as counter:
            gradients(qp, SolverConfig("torch"))
        counts.append((counter.operations, counter.waits))
    assert counts[0] == counts[1] and counts[0][0] < 2400 and counts[0][1] == 1


@pytest.mark.parametrize("changes", [{}, {"precision": "float32", "smoothing": 0.01}])
def test_it_runs_without_values_as_when_a_cuda_graph_is_recorded(changes):
    qp = random_qp(0).to("meta")
    fields = [name for name, part in qp.items() if part.is_floating_point()]
    config = SolverConfig("torch", max_iterations=2, **changes)
    solution = backend.solve.solve(qp, config, None)
    found = backend.solve.gradients(qp, config, solution, qp.gradient, fields)
    assert [part.shape for part in found] == [getattr(qp, name).shape for name in fields]


def test_float32_factors_give_the_solution_and_gradients_of_float64(monkeypatch):
    dtypes, factorise = set(), torch.linalg.cholesky_ex
    monkeypatch.setattr("ijp_torch.qp.torch.condensed.cholesky_ex", lambda m: dtypes.add(m.dtype) or factorise(m))
    qp, config = tied_qp(random_qp(1, batch=4, stages=8, rows=6)), SolverConfig("torch", precision="float32")
    solution = solve_qp(qp, config)
    assert solution.solved.all() and torch.float32 in dtypes
    for index, inputs in enumerate(solution.variables[..., 4:]):
        torch.testing.assert_close(inputs, clarabel_inputs(qp, index), atol=1e-5, rtol=0)
    found, expected = (gradients(qp, own)["gradient"] for own in (config, SolverConfig()))
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=0)


def test_slow_problems_go_on_alone_and_return_to_their_places():
    qp = random_qp(2, batch=6, stages=6, rows=10)
    qp.slack_l1[::2] *= 1e4
    solution = solve_qp(qp, SolverConfig("torch"))
    assert solution.solved.all() and solution.iterations.min() <= 16 < solution.iterations.max()
    torch.testing.assert_close(solution.variables, solve_qp(qp).variables, atol=1e-5, rtol=0)


@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_a_problem_too_long_to_condense_is_swept_to_the_same_solution_and_gradients(monkeypatch, smoothing):
    monkeypatch.setattr(backend, "MOST_CONDENSED", 0)
    monkeypatch.delattr(backend.Condensed, "of")
    qp = random_qp(3, batch=3)
    qp.rate_weight[1] = -1e3
    ours, theirs = (SolverConfig(name, smoothing=smoothing) for name in ("torch", "numba"))
    solution = solve_qp(qp, ours)
    assert solution.status.tolist() == [QPStatus.SOLVED, QPStatus.NUMERICAL_FAILURE, QPStatus.SOLVED]
    torch.testing.assert_close(solution.variables, solve_qp(qp, theirs).variables, atol=1e-5, rtol=0)
    torch.testing.assert_close(gradients(qp, ours), gradients(qp, theirs), atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("name", ["numba", "torch"])
def test_an_empty_batch_has_an_empty_solution_and_gradient(name):
    qp = random_qp(0, batch=0)
    assert gradients(qp, SolverConfig(name))["hessian"].shape == qp.hessian.shape


class RoundedProducts(TorchDispatchMode):
    """Keeps ten bits of the mantissas that go into a float32 matrix product, as TF32 does."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.overloadpacket.__name__ in ("bmm", "mm") and args[0].dtype == torch.float32:
            args = [((own.contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32) for own in args]
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("setting", ["high", "medium"])
def test_float32_gives_way_to_float64_when_torch_would_round_its_products(setting):
    qp, config = random_qp(0, batch=8), SolverConfig("torch", precision="float32")
    expected = solve_qp(qp, SolverConfig("torch"))
    with RoundedProducts():
        assert solve_qp(qp, config).iterations.sum() > expected.iterations.sum(), "the rounding does harm"
        torch.set_float32_matmul_precision(setting)
        try:
            with pytest.warns(UserWarning, match="TF32"):
                found = solve_qp(qp, config)
        finally:
            torch.set_float32_matmul_precision("highest")
    assert found.solved.all() and torch.equal(found.variables, expected.variables)
