import pytest
import torch

from ijp_torch import InputError, JointPlanner, KinematicPredictor, PlannerConfig
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.mpc.rows import Prices
from ijp_torch.world.dynamics import roll_out
from tests.support.problems import posed
from tests.support.scenes import (
    WIDTH,
    busy_merge,
    constant_velocity,
    index_of,
    mover,
    planner,
    ramp,
    road,
    scenario,
    scene_of,
)

pytestmark = pytest.mark.many_plans


def trusting(**changes):
    module = planner(learn_forecast=True, **changes).double()
    module.weights.forecast.logit.data.fill_(20.0)
    return module


def forecasting(scene, acceleration):
    """Constant velocity for all but the ego."""
    inputs = scene.state.new_zeros(*scene.valid.shape, scene.horizon, 2)
    inputs[:, 0, :, 0] = acceleration
    return constant_velocity(scene).replace(states=roll_out(scene.state, inputs, scene.dt)[:, None])


@torch.no_grad()
def test_the_plan_follows_a_trusted_forecast_and_ignores_it_by_default():
    scene = scene_of(scenario(road(2), mover(0, speed=10), car=mover(5, WIDTH, 10)))
    prediction = forecasting(scene, -1.0)
    distance = [
        (own(scene, prediction).ego - prediction.states[:, 0, 0])[0, :, 0].mean() for own in (trusting(), planner())
    ]
    assert abs(distance[0]) < 0.3 and distance[1] > 1.4


@pytest.mark.parametrize(
    ("world", "acceleration"),
    [
        (scenario(road(2), mover(0, speed=6)), -1.0),
        (scenario(road(2), mover(0, speed=0), car=mover(5, WIDTH, 10)), 0.0),
        (scenario(ramp(50.0), mover(0, speed=9), car=mover(-40, WIDTH, 9)), 0.0),
    ],
    ids=["on an empty road", "standing with nobody in front", "in a lane that ends"],
)
@torch.no_grad()
def test_no_forecast_holds_back_an_ego_that_has_something_to_decide(world, acceleration):
    scene = scene_of(world)
    prediction = forecasting(scene, acceleration)
    torch.testing.assert_close(trusting()(scene, prediction).ego, planner()(scene, prediction).ego, atol=1e-4, rtol=0)


@torch.no_grad()
def test_a_forecast_draws_the_ego_neither_into_a_car_nor_over_the_limit():
    blocked, free = (scene_of(scenario(road(1), mover(0, speed=9), car=mover(x))) for x in (24, -30))
    assert trusting()(blocked, forecasting(blocked, 2.0)).ego[0, -1, 0] < 24 - 4.5
    assert trusting()(free, forecasting(free, 2.0)).ego[0, :, 2].max() < 10.15


def test_the_gradients_in_the_forecast_and_its_weight_match_finite_differences():
    scene = scene_of(scenario(road(2), mover(0, speed=8), car=mover(20, 0, 7)))
    module, prediction = planner(learn_forecast=True, solver={"tolerance": 1e-10}).double(), forecasting(scene, -0.5)
    states, generator = prediction.states.clone().requires_grad_(), torch.Generator().manual_seed(0)

    def loss():
        return module(scene, prediction.replace(states=states)).ego[..., :2].sum()

    loss().backward()
    assert states.grad[0, 0, 0].abs().sum() > 1
    for leaf in (states, module.weights.forecast.logit):
        step = 1e-6 * torch.randn(leaf.shape, generator=generator, dtype=torch.float64)
        with torch.no_grad():
            above = leaf.add_(step) is leaf and loss()
            below = leaf.sub_(2 * step) is leaf and loss()
            leaf += step
        assert float((leaf.grad * step).sum()) == pytest.approx(float(above - below) / 2, rel=1e-3)


def test_a_planner_that_has_no_forecast_weight_cannot_be_told_to_use_one():
    with pytest.raises(InputError, match="built without it"):
        JointPlanner().reconfigure(PlannerConfig(learn_forecast=True))


def test_an_unlikely_yield_raises_eta_o_and_the_fallbacks_penalty():
    scene, found = scene_of(busy_merge()), {}
    prediction, asked = KinematicPredictor()(scene), index_of(scene, "follower")
    for chance in (0.67, 0.0):
        problems = posed(scene, planner(), prediction.replace(gives_way=torch.full_like(scene.state[..., 0], chance)))
        of_fallback = problems[Prices.l1][:, problems.sizes.pair - 1]
        found[chance] = problems[Roles.weights][0, asked, 0].item(), of_fallback.max().item()
    assert found[0.67] == pytest.approx((0.4 * 1.5, 1e3)) and found[0.0] == pytest.approx((2 * 0.4 * 1.5, 2e3))


def test_a_chance_of_the_wrong_shape_is_refused_and_a_nan_fails_its_scene():
    scene = scene_of(busy_merge())
    prediction = KinematicPredictor()(scene)
    with pytest.raises(InputError, match="gives_way has shape"):
        planner()(scene, prediction.replace(gives_way=torch.ones(1, 2)))
    assert not planner()(scene, prediction.replace(gives_way=torch.nan * scene.state[..., 0])).ok
