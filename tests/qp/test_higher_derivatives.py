"""Each route to a derivative gives the true value or a clear error."""

import pytest
import torch
from torch import func
from torch.autograd import forward_ad, functional

from ijp_torch import KinematicPredictor, SolverConfig, solve_qp
from tests.support.qps import random_qp
from tests.support.scenes import busy_merge, planner, scene_of

AT = torch.tensor([1.0, 0.8], dtype=torch.float64)


def through_qp(backend):
    qp = random_qp(0, stages=3, blocks=2)

    def function(x):
        """The square gives a second derivative a path that avoids the solver."""
        changed = qp.replace(hessian=x[0] ** 2 * qp.hessian, gradient=x[1] * qp.gradient)
        return solve_qp(changed, SolverConfig(backend, tolerance=1e-10)).variables.sum((1, 2, 3))

    return function


def slope(function, x):
    return torch.autograd.grad(function(x), x, create_graph=True)[0].sum()


def dual(function, x):
    with forward_ad.dual_level():
        return function(forward_ad.make_dual(x.detach(), torch.ones_like(x)))


BY_AUTOGRAD = {
    "grad": lambda f, x: torch.autograd.grad(slope(f, x), x),
    "backward": lambda f, x: slope(f, x).backward(),
    "gradgradcheck": torch.autograd.gradgradcheck,
    "hessian": functional.hessian,
    "hvp": lambda f, x: functional.hvp(f, x, AT),
    "vhp": lambda f, x: functional.vhp(f, x, AT),
    "jvp by two backward passes": lambda f, x: functional.jvp(f, x, AT),
    "dual": dual,
}
BY_FUNC = {
    "jacrev of grad": lambda f, x: func.jacrev(func.grad(f))(x),
    "backward of grad": lambda f, x: func.grad(f)(x).sum().backward(),
    "func.hessian": lambda f, x: func.hessian(f)(x),
    "func.jvp": lambda f, x: func.jvp(f, (x,), (AT,)),
    "jacfwd": lambda f, x: func.jacfwd(f)(x),
}
REFUSAL = "no second derivatives|no forward-mode|not work under torch.func"


@pytest.mark.parametrize("backend", ["numba", "torch", "qpth"])
@pytest.mark.parametrize("route", BY_AUTOGRAD | BY_FUNC)
def test_second_and_forward_derivatives_are_refused(backend, route):
    function = through_qp(backend)
    with pytest.raises(NotImplementedError, match=REFUSAL):
        (BY_AUTOGRAD | BY_FUNC)[route](lambda x: function(x).sum(), AT.clone().requires_grad_())


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_first_derivatives_by_torch_func_match_finite_differences(backend):
    function, steps = through_qp(backend), 1e-5 * torch.eye(2, dtype=torch.float64)
    expected = torch.stack([function(AT + step) - function(AT - step) for step in steps], 1) / 2e-5
    torch.testing.assert_close(func.jacrev(function)(AT), expected, atol=1e-4, rtol=0)
    each = func.vmap(func.grad(lambda x: function(x).sum()))(torch.stack([2 * AT, AT]))
    torch.testing.assert_close(each[1], expected.sum(0), atol=1e-4, rtol=0)


def test_qpth_says_that_it_does_not_work_under_torch_func():
    with pytest.raises(NotImplementedError, match="use the numba or torch back end"):
        func.jacrev(through_qp("qpth"))(AT)


@pytest.mark.parametrize("backend", ["numba", "torch", "qpth"])
def test_keeping_the_graph_leaves_the_first_derivative_as_it_is(backend):
    function, x = through_qp(backend), AT.clone().requires_grad_()
    plain, kept = (torch.autograd.grad(function(x).sum(), x, create_graph=graph)[0] for graph in (False, True))
    torch.testing.assert_close(kept, plain)


@pytest.mark.parametrize("differentiate", ["unrolled", "last"])
def test_the_planner_refuses_a_second_derivative(differentiate):
    scene, module = scene_of(busy_merge(), torch.float64), planner(rounds=1, differentiate=differentiate)
    prediction = KinematicPredictor()(scene)

    def function(x):
        return module(scene, prediction.replace(states=x[0] ** 2 * prediction.states)).ego.square().sum()

    with pytest.raises(NotImplementedError, match="no second derivatives"):
        functional.hessian(function, AT)
