"""Gaussian scales widen the clearance."""

import math

import pytest
import torch
from torch import nn

from ijp_torch import Driver, PlanStatus
from tests.support.scenes import clearance, constant_velocity, mover, planner, road, scenario, scene_of


@pytest.fixture(scope="module")
def scene():
    """The ego passes a car that stands half in its lane, with a free lane to its left."""
    return scene_of(scenario(road(2), mover(0, speed=8), parked=mover(18, -1.9)))


def scaled(scene, along, across):
    scales = scene.state.new_tensor([along, across]).repeat(*scene.valid.shape, scene.horizon, 1)
    return constant_velocity(scene).replace(scales=scales)


@torch.no_grad()
def gap(scene, prediction, **changes):
    return clearance(scene, planner(**changes)(scene, prediction).states[0], "parked")


def test_the_gap_in_passing_grows_by_the_scale_across_and_not_by_that_along(scene):
    plain = gap(scene, constant_velocity(scene))
    assert gap(scene, scaled(scene, 0, 0.4)) - plain == pytest.approx(1.5 * math.tanh(0.4 / 1.5), abs=0.06)
    assert gap(scene, scaled(scene, 0.4, 0)) == pytest.approx(plain, abs=0.03)
    bounded = gap(scene, scaled(scene, 0, 50), uncertainty={"most_clearance": 0.3})
    assert bounded - plain == pytest.approx(0.3, abs=0.06)


@torch.no_grad()
def test_scales_of_zero_or_no_deviations_leave_the_plan_as_it_is(scene):
    plain = planner()(scene, constant_velocity(scene)).ego
    torch.testing.assert_close(planner()(scene, scaled(scene, 0, 0)).ego, plain, atol=1e-6, rtol=0)
    assert torch.equal(planner(uncertainty={"deviations": 0})(scene, scaled(scene, 1, 1)).ego, plain)


def test_the_gradient_in_the_scales_is_that_of_finite_differences(scene):
    prediction, module = scaled(scene, 0.6, 0.3), planner()

    def loss(scales):
        plan = module(scene, prediction.replace(scales=scales))
        return plan.ego[..., :2].sum() + plan.classes.merit[0, plan.chosen].sum()

    (gradient,) = torch.autograd.grad(loss(prediction.scales.requires_grad_()), prediction.scales)
    assert gradient[0, 1, :, 1].sum() > 1 and not gradient[0, 0].any()
    for seed in range(3):
        step = 1e-6 * torch.randn(gradient.shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
        with torch.no_grad():
            difference = (loss(prediction.scales + step) - loss(prediction.scales - step)) / 2
        assert float(difference) == pytest.approx(float((gradient * step).sum()), rel=1e-4)


@torch.no_grad()
def test_the_guided_formulation_says_that_it_ignores_them(scene):
    guided = planner(formulation="guided")
    with pytest.warns(UserWarning, match="guided formulation ignores"):
        plan = guided(scene, scaled(scene, 1, 1))
    assert torch.equal(plan.ego, guided(scene, constant_velocity(scene)).ego)


@torch.no_grad()
def test_bad_scales_fail_their_scene(scene):
    assert all(planner()(scene, scaled(scene, bad, 0)).status == PlanStatus.INVALID_INPUT for bad in (-1, math.nan))


def test_drivers_in_a_batch_keep_their_scales():
    class Unsure(nn.Module):
        def forward(self, scene):
            return scaled(scene, 0.0, 0.5)

    predictor, module = Unsure(), planner()
    alone, *together = (Driver(road(2), ["0"], predictor=predictor, planner=module) for _ in range(3))
    seen = {"time": 0.0, "agents": {"ego": (0, 0, 8, 0), "parked": (18, -1.9, 0, 0)}}
    assert abs(Driver.step_batch(together, [seen] * 2)[0].trajectory - alone.step(**seen).trajectory).max() < 1e-6
