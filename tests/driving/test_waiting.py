"""An ego that waits in its lane stays where it is."""

import numpy as np
import pytest
import torch

from ijp_torch import Driver, Prediction
from ijp_torch.driving.standstill import Brakes
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.config import Limits
from tests.support.scenes import (
    WIDTH,
    constant_velocity,
    index_of,
    mover,
    planner,
    road,
    scenario,
    scene_of,
    straight_lane,
)


def test_noise_in_its_measured_speed_does_not_make_it_creep():
    lanes = {"in": straight_lane(-60, 3.0, successors=("on",)), "on": straight_lane(3.0, 200)}
    driver, car, noise = Driver(lanes, ["in", "on"]), Vehicle(0.0, 0.0, 0.0, 0.0, 4.5), np.random.default_rng(0)
    for frame in range(60):
        seen = car.state + np.array([0.0, 0.0, min(abs(noise.normal(0, 0.15)), 0.3), 0.0])
        step = driver.step(0.1 * frame, {"ego": seen}, lights={"in": "red"})
        car = car.track(step.trajectory, step.scene.dt, 0.1, Limits())
    assert car.state[0] < 0.05
    assert driver.step(6.0, {"ego": car.state}, lights={"in": "green"}).trajectory[-1, 0] > 3


def plan_beside(world, side_gap, speed):
    """With a car that comes up in the next lane, and is predicted to drift over until it passes this near."""
    scene = scene_of(world)
    prediction, passer = constant_velocity(scene), index_of(scene, "passer")
    states = prediction.states.clone()
    share = (speed * scene.dt * torch.arange(1, scene.horizon + 1) / 5.0).clamp(max=1)
    states[0, 0, passer, :, 1] = WIDTH + share * (1.8 + side_gap - WIDTH)
    with torch.no_grad():
        return planner()(scene, Prediction(states, prediction.logits))


@pytest.mark.parametrize("side_gap", [0.2, -0.3])
@pytest.mark.parametrize("speed", [5.0, 12.0])
def test_it_does_not_dart_at_the_car_in_front_to_dodge_one_from_behind(side_gap, speed):
    world = scenario(road(2), mover(0.0), leader=mover(6.5), passer=mover(-5 - speed, WIDTH, speed))
    assert plan_beside(world, side_gap, speed).ego[0, :, :2].abs().max() < 0.3


def test_inching_that_it_asked_for_is_not_taken_for_noise():
    at_rest, brakes = np.zeros(4), Brakes()
    setting_off = np.array([[0.02, 0.0, 0.2, 0.0], [0.2, 0.0, 0.0, 0.0]])
    rolling_out = np.array([[0.03, 0.0, 0.15, 0.0], [0.15, 0.0, 0.0, 0.0]])
    assert not brakes.held(rolling_out, at_rest, 0.2).any()
    assert brakes.held(setting_off, at_rest, 0.0) is setting_off
    assert brakes.held(rolling_out, at_rest, 0.2) is rolling_out
