"""The slopes that each cost and constraint states, against finite differences of its values, and what is reported."""

import pytest
import torch

from ijp_torch import KinematicPredictor, PlanStatus
from ijp_torch.planning.mpc import sqp
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.model import Model
from ijp_torch.planning.mpc.residuals import Residuals, list_residuals
from ijp_torch.planning.mpc.rows import Kept, Prices
from ijp_torch.planning.mpc.terms import BY_NAME, COSTS
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.qp.solution import QPStatus
from tests.golden.cases import planner_for, stored_inputs
from tests.support.scenes import busy_merge, clearance, mover, plan_for, planner, road, scenario, scene_of

STEP = 1e-6
APPROXIMATE = {"tracking.heading", "effort.steering", "comfort.desired_speed", "comfort.acceleration"}
APPROXIMATE |= {"yielding.following", "yielding.notice"}
"""Their models leave out how a path's curvature changes along it, or how the ego's angle moves its outline. That
costs convergence alone: the merit has their true values, and the gradient is that of the rounds as they are run."""


@pytest.fixture(scope="module")
def around():
    """Iterates near the solutions of the golden scenes: one, and one to each side of it in a random direction."""
    scene, prediction, previous = stored_inputs()
    module = planner_for({"safety": {"homotopy": True}, "learn_forecast": True}, prediction.embedding.shape[-1])
    seen, optimise = [], sqp.optimise
    with pytest.MonkeyPatch.context() as patch, torch.no_grad():
        patch.setattr(sqp, "optimise", lambda *given: seen.append((given[0], optimise(*given))) or seen[-1][1])
        module(scene, prediction, previous)
        ((problems, result),), generator = seen, torch.Generator().manual_seed(0)
        noise, direction = torch.randn(2, *result.best.inputs.shape, generator=generator, dtype=torch.float64)
        inputs = result.best.inputs + 1e-3 * noise
        points = [Iterate.at(problems, inputs + sign * STEP * direction, linearised=True) for sign in (0, 1, -1)]
        return [list_residuals(point.keeping_all().data) for point in points]


def slope_of(around, read):
    return (read(around[1]) - read(around[2])) / (2 * STEP)


def variables(data):
    """(problem, step, body, 6)."""
    return torch.cat([data[Trajectory.bodies][:, :, 1:, :4].transpose(1, 2), data[Trajectory.inputs]], -1)


def assert_slopes(stated, found, exact):
    assert len(found) > 10
    if exact:  # the tolerance is for the agents' paths, which bend a little
        torch.testing.assert_close(stated, found, atol=1e-4, rtol=5e-3)
    else:
        assert torch.cosine_similarity(stated, found, 0) > 0.8


def test_the_egos_dynamics_have_the_stated_derivatives(around):
    data, change = around[0], slope_of(around, variables)[:, :, :2, :, None]
    before = torch.cat([torch.zeros_like(change[:, :1]), change[:, :-1]], 1)[..., :4, :]
    stated = data[Model.state_matrix][:, :, :2] @ before + data[Model.input_matrix][:, :, :2] @ change[..., 4:, :]
    torch.testing.assert_close(stated, change[..., :4, :], atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("name", BY_NAME)
def test_a_constraint_has_the_stated_slopes(around, name):
    data, number = around[0], list(BY_NAME).index(name)
    rows = slice(int(data[Prices.first_row][number]), int((data[Prices.first_row] + data[Prices.rows])[number]))
    change, blocks = slope_of(around, variables), data[Prices.blocks][:, rows]
    of_blocks = torch.stack([own[:, index] for own, index in zip(change, blocks, strict=True)]).flatten(-2)
    stated = -(data[Kept.coefficients][:, :, rows] * of_blocks).sum(-1)
    found = slope_of(around, lambda own: own[Kept.bound][:, :, rows])
    on = found.isfinite()
    assert_slopes(stated[on], found[on], exact=name not in APPROXIMATE)


@pytest.mark.parametrize(("number", "name"), list(enumerate(name for cost in COSTS for name in cost.names)))
def test_a_cost_has_the_stated_slopes(around, number, name):
    residuals = around[0][Residuals.of_costs][..., number, :]
    stated = (residuals[..., 2:8] * slope_of(around, variables)).sum(-1)
    found, on = slope_of(around, lambda own: own[Residuals.of_costs][..., number, 0]), residuals[..., 1] > 0
    assert_slopes(stated[on], found[on], exact=name not in APPROXIMATE)


def test_a_gap_within_the_clearance_is_reported_even_where_it_cannot_be_restored_at_once():
    world = scenario(road(2), mover(0.0, 0.9, 10.0), beside=mover(0.0, 0.9 + 1.8 + 0.11, 10.0))
    scene, plan = plan_for(world)
    later = scene.replace(history=plan.states[:, :, :1], history_valid=scene.valid[..., None])
    wanted = planner().config.safety.clearance_across + 0.1  # and that much for the controller's errors
    missing = wanted - clearance(later, plan.states[0, :, 1:], "beside")
    assert missing > 0.05 and float(plan.violation["collision"]) == pytest.approx(missing, abs=0.01)


def failing(monkeypatch, problems):
    """Have the solver give up on some of the problems."""
    solve = sqp.solve_packed

    def solve_some(*arguments):
        solution = solve(*arguments)
        status = solution.status.clone()
        status[problems] = int(QPStatus.ITERATION_LIMIT)
        return solution.replace(status=status)

    monkeypatch.setattr(sqp, "solve_packed", solve_some)


def test_a_failed_qp_in_one_class_leaves_the_plan_of_another_and_its_gradient(monkeypatch):
    scene = scene_of(busy_merge())
    prediction = KinematicPredictor()(scene)
    good = planner()(scene, prediction)
    lost = good.ranking(0)[-1]
    failing(monkeypatch, lost)
    plan = planner()(scene, prediction.replace(states=prediction.states.requires_grad_()))
    assert lost != good.chosen and plan.ok.all() and not plan.classes.valid[0, lost]
    assert torch.equal(plan.ego, good.ego)
    plan.ego.sum().backward()
    assert prediction.states.grad.any() and prediction.states.grad.isfinite().all()


def test_a_scene_fails_when_the_qps_of_all_its_classes_do(monkeypatch):
    failing(monkeypatch, slice(None))
    _, plan = plan_for(busy_merge())
    assert plan.status == PlanStatus.SOLVER_FAILED and plan.ego.isfinite().all()
