"""The numba back end's first method, on the problems that are hard for its kind."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ijp_torch import SolverConfig, solve_qp
from ijp_torch.qp.numba import backend
from ijp_torch.qp.settings import MOST_HELD
from tests.support.qps import clarabel_inputs, gradients, random_qp, tied_qp


def repeated_rows(qp):
    twice = {name: torch.cat([getattr(qp, name)] * 2, 1) for name in ("row_blocks", "slack_l1", "slack_l2")}
    twice |= {name: torch.cat([getattr(qp, name)] * 2, 2) for name in ("row_coefficients", "row_bound")}
    return qp.replace(**twice)


HARD = {
    "more rows than inputs": lambda qp: qp,
    "heavy rows that contradict each other": lambda qp: qp.replace(slack_l1=1e4 * qp.slack_l1),
    "no linear penalty": lambda qp: qp.replace(slack_l1=0 * qp.slack_l1),
    "rows that nothing can move": lambda qp: qp.replace(row_coefficients=0 * qp.row_coefficients),
    "pinned inputs": lambda qp: qp.replace(lower=qp.upper),
    "repeated rows": repeated_rows,
    "tied blocks": tied_qp,
}


@pytest.mark.parametrize("kind", HARD)
def test_it_agrees_with_clarabel_without_the_interior_point_method(kind, monkeypatch):
    monkeypatch.delattr(backend, "_finish_drawn")
    qp = HARD[kind](random_qp(0, batch=6, stages=6, rows=10))
    solution = solve_qp(qp)
    assert solution.solved.all()
    for index, inputs in enumerate(solution.variables[..., 4:]):
        torch.testing.assert_close(inputs, clarabel_inputs(qp, index), atol=1e-5, rtol=0)


def test_gradients_through_tied_blocks_match_finite_differences():
    qp, change = tied_qp(random_qp(1, stages=6)), 1e-6 * random_qp(2, stages=6).gradient
    up, down = (solve_qp(qp.replace(gradient=qp.gradient + side * change)).variables.sin().sum() for side in (1, -1))
    found = (gradients(qp, SolverConfig())["gradient"] * change).sum()
    assert float(found) == pytest.approx(float(up - down) / 2, rel=1e-5)


def test_a_problem_with_too_many_active_rows_goes_to_the_interior_point_method():
    qp = random_qp(3, stages=20, rows=50)
    qp.row_bound[0] -= 2
    qp.row_bound[1] += 3
    solution = solve_qp(qp)
    active = (solution.multipliers > 1e-4).sum((1, 2))
    assert solution.solved.all() and active[0] > MOST_HELD > active[1]
    for index, inputs in enumerate(solution.variables[..., 4:]):
        torch.testing.assert_close(inputs, clarabel_inputs(qp, index), atol=1e-5, rtol=0)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), change=st.sampled_from([0.0, 0.03, 1.0]), tied=st.booleans())
def test_a_warm_start_from_a_changed_problem_ends_where_clarabel_does(seed, change, tied):
    before = random_qp(seed, stages=6, blocks=3, rows=6)
    before = tied_qp(before) if tied else before
    qp = before.replace(gradient=before.gradient + change * random_qp(seed + 1, stages=6, blocks=3, rows=6).gradient)
    solution = solve_qp(qp, warm_start=solve_qp(before))
    assert solution.solved.all()
    torch.testing.assert_close(solution.variables[0, ..., 4:], clarabel_inputs(qp, 0), atol=1e-5, rtol=0)


def test_a_warm_start_from_the_solution_takes_one_step():
    qp = random_qp(0, batch=8, stages=6, rows=6)
    cold = solve_qp(qp)
    assert cold.iterations.min() > 10 and (solve_qp(qp, warm_start=cold).iterations == 1).all()


@pytest.mark.parametrize("multiplier", [torch.nan, torch.inf, -1.0, 1.0, 1e12])
def test_a_warm_start_that_holds_every_constraint_or_no_number_changes_nothing(multiplier):
    qp = random_qp(1, stages=6, rows=6)
    qp.row_bound[:, 2], qp.upper[:, 3] = torch.inf, torch.inf
    cold = solve_qp(qp)
    warm = solve_qp(qp, warm_start=cold.replace(multipliers=torch.full_like(cold.multipliers, multiplier)))
    assert warm.solved.all()
    torch.testing.assert_close(warm.variables, cold.variables, atol=1e-5, rtol=0)
