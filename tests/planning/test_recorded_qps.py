"""The QPs that the planner builds on recorded traffic, against outside solvers."""

import pytest
import torch

from benchmarks.workload import rounds_of
from ijp_torch import SceneConfig, SolverConfig, solve_qp
from tests.support.qps import clarabel_inputs, gradients, piqp_inputs
from tests.support.samples import batch_of
from tests.support.scenes import planner


@pytest.fixture(scope="module")
def scenarios(recordings):
    return recordings / "ngsim" / "val"


def qps_of(scenarios, count, scene_config, **changes):
    return rounds_of(batch_of(scenarios, count, scene_config)[0], planner(**changes))


def test_numba_agrees_with_piqp_or_clarabel_on_200_recorded_qps(scenarios):
    rounds = qps_of(scenarios, 24, SceneConfig())
    assert sum(qp.sizes.batch for qp in rounds) >= 200 and rounds[0].sizes[1:3] == (26, 8)
    for qp in rounds:
        solution = solve_qp(qp)
        assert solution.solved.all()
        for index, inputs in enumerate(solution.variables[..., 4:]):
            assert any((inputs - oracle(qp, index)).abs().max() < 1e-4 for oracle in (piqp_inputs, clarabel_inputs))


def test_torch_backend_agrees_with_numba_on_recorded_qps(scenarios):
    for qp in qps_of(scenarios, 3, SceneConfig()):
        solution = solve_qp(qp, SolverConfig("torch"))
        assert solution.solved.all()
        torch.testing.assert_close(solution.variables[..., 4:], solve_qp(qp).variables[..., 4:], atol=1e-4, rtol=0)


def on_a_kink(qp):
    """Where a row is active with a zero multiplier there is no gradient, and the two one-sided differences part."""
    step = 1e-4 * torch.randn(qp.gradient.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    before, at, after = (
        solve_qp(qp.replace(gradient=qp.gradient + side * step), SolverConfig(tolerance=1e-11)).variables.flatten(1)
        for side in (-1, 0, 1)
    )
    return (after - 2 * at + before).norm(dim=1) > 0.01 * (after - before).norm(dim=1)


def test_numba_agrees_with_qpth_in_solution_and_gradient_on_smaller_recorded_qps(scenarios):
    small = SceneConfig(dt=0.4, horizon=6, history=3)
    qp = qps_of(scenarios, 24, small, ec_agents=2, fixed_agents=2, driving={"tail_steps": 1})[0]
    active = (solve_qp(qp).multipliers[..., : qp.sizes.rows] > 1).sum((1, 2))
    qp = qp.select(active.where(~on_a_kink(qp), 0).topk(8).indices)
    ours, theirs = SolverConfig(tolerance=1e-9), SolverConfig("qpth", screening=False)
    solution = solve_qp(qp, theirs)
    assert solution.solved.all() and (solution.multipliers[..., : qp.sizes.rows] > 1).any()
    torch.testing.assert_close(solve_qp(qp, ours).variables, solution.variables, atol=1e-4, rtol=0)
    found, expected = gradients(qp, ours), gradients(qp, theirs)
    for name in ("gradient", "hessian", "rate_weight", "state_matrix", "initial"):
        assert (found[name] - expected[name]).norm() < 1e-2 * expected[name].norm(), name
