"""`solve_qp` under `torch.compile`, traced as for the default compiler but without its minute of compiling C++."""

import pytest
import torch

from ijp_torch import SolverConfig, solve_qp
from tests.support.qps import random_qp


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def two_rounds(qp, config):
    first = solve_qp(qp, config)
    second = solve_qp(qp.replace(gradient=qp.gradient + first.variables.sin()), config, first)
    return second.variables * second.solved[:, None, None, None]


def value_and_gradients(function, qp, config):
    leaves = qp.map(lambda part: part.clone().requires_grad_(part.is_floating_point()))
    value = function(leaves, config)
    return value, torch.autograd.grad(value.cos().sum(), [part for _, part in leaves.items() if part.requires_grad])


def assert_as_without_compiler(compiled, qp, config):
    torch.testing.assert_close(*(value_and_gradients(function, qp, config) for function in (compiled, two_rounds)))


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_one_graph_serves_every_batch_forward_and_backward(backend):
    compiled, config = torch.compile(two_rounds, fullgraph=True, backend="aot_eager"), SolverConfig(backend)
    assert_as_without_compiler(compiled, random_qp(0), config)
    failing = random_qp(2)
    failing.lower[0] = 9.0
    with torch.compiler.set_stance("fail_on_recompile"):
        for qp in (random_qp(1), failing):
            assert_as_without_compiler(compiled, qp, config)


def test_a_dynamic_graph_serves_other_batch_sizes_and_float32():
    compiled = torch.compile(two_rounds, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_as_without_compiler(compiled, random_qp(0, batch=7).to(torch.float32), SolverConfig())
    with torch.compiler.set_stance("fail_on_recompile"):
        assert_as_without_compiler(compiled, random_qp(1, batch=9).to(torch.float32), SolverConfig())


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_the_operators_keep_their_promises_on_strides_and_aliasing(backend):
    qp, settings = random_qp(0), (backend, 1e-7, 80, 0.0, 2.0, True, "float64")
    data, solution = ([part for _, part in own.items()] for own in (qp, solve_qp(qp)))
    wanted = ",".join(name for name, part in qp.items() if part.is_floating_point())
    checks = {"test_utils": ("test_schema", "test_faketensor")}
    torch.library.opcheck(torch.ops.ijp_torch.solve_qp, (data, None, *settings), **checks)
    arguments = (data + solution, qp.gradient, wanted, *settings)
    torch.library.opcheck(torch.ops.ijp_torch.solve_qp_gradients, arguments, **checks)


def test_qpth_runs_between_two_graphs():
    assert_as_without_compiler(torch.compile(two_rounds, backend="eager"), random_qp(0), SolverConfig("qpth"))


def test_a_second_derivative_is_refused_under_the_compiler_too():
    qp = random_qp(0)
    qp.gradient.requires_grad_()
    value = torch.compile(two_rounds, backend="eager")(qp, SolverConfig())
    (slope,) = torch.autograd.grad(value.square().sum(), qp.gradient, create_graph=True)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        slope.sum().backward()
