"""Plans that a car with a slow steering wheel can follow, and agents that keep their lanes over the tail."""

import numpy as np
import pytest
import torch

from ijp_torch import Driver, KinematicPredictor, PlannerConfig
from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.given import given_data
from ijp_torch.planning.joint_scene import survey
from ijp_torch.world.tracks import Kind, Track
from tests.support.interactions import LENGTH, lane_drop
from tests.support.scenes import NOW, WIDTH, arc_lane, mover, plan_for, planner, ramp, scenario, scene_of, shape

SIZE = (LENGTH, 1.8)


def first_yaw_rates(**driving):
    """Of an ego that drives straight, and is about to hit something in a lane that it can leave."""
    world = scenario(ramp(100.0), mover(0, speed=8), box=mover(12, kind=Kind.STATIC, size=(1.0, 1.0)))
    _, plan = plan_for(world, driving=driving)
    swerving = plan.classes.inputs[0, :, :3, 1].abs().where(plan.classes.valid[0, :, None], 0.0)
    return swerving.amax(0).detach()


def test_the_first_yaw_rates_are_within_reach_of_the_present_one():
    reach = 0.5 * 0.15 * torch.tensor([0.5, 1.5, 2.5]) + 0.03
    assert (first_yaw_rates(yaw_acceleration=0.5, steering_penalty=1e5) <= reach).all()
    assert (first_yaw_rates(yaw_acceleration=50.0) > reach).any()


def least_distance_beside_a_deaf_queue(gap, **driving):
    """With our own controller and its lags, among drivers who never react."""
    world, limits = lane_drop(gap, end=45.0), PlannerConfig().limits
    cars = {name: track.states[round(NOW * 10)].copy() for name, track in world.tracks.items() if name != "ego"}
    driver = Driver(world.lanes, ["ramp", "main", "on"], planner=planner(driving=driving))
    ego, least, deepest = Vehicle(0.0, 0.0, 4.0, 0.0, LENGTH), np.inf, 0.0
    for time in np.arange(0.0, 7.5, 0.3):
        plan = driver.step(time, {"ego": ego.state, **cars}, dict.fromkeys(["ego", *cars], SIZE)).trajectory
        rows, times = np.vstack([ego.state, plan]), 0.15 * np.arange(len(plan) + 1)
        for elapsed in (0.0, 0.1, 0.2):
            left = np.column_stack([np.interp(times[1:] + elapsed, times, column) for column in rows.T])
            ego = ego.track(left, 0.15, 0.1, limits)
            for state in cars.values():
                state[0] += 0.1 * state[2]
                least = min(least, shape(ego.state, SIZE).distance(shape(state, SIZE)))
            deepest = max(deepest, shape(ego.state, SIZE).bounds[3])
    return least, WIDTH - 0.9 - deepest


@pytest.mark.many_plans
def test_an_ego_that_asks_keeps_the_room_to_straighten_out():
    least, side_gap = least_distance_beside_a_deaf_queue(4.5)
    unaware, _ = least_distance_beside_a_deaf_queue(4.5, steering_penalty=1e-3)
    assert side_gap < 0.2 and least > 0.1 and least > unaware + 0.05


def test_an_agent_keeps_to_its_lane_through_a_bend_over_the_tail():
    radius, speed = 20.0, 6.0
    angles = -np.pi / 2 + speed * (np.arange(51) / 10 - NOW) / radius
    states = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), 0 * angles + speed, angles + np.pi / 2])
    lanes = {**ramp(100.0), "bend": arc_lane((0.0, 0.0), radius, -np.pi, np.pi / 2)}
    scene = scene_of(scenario(lanes, mover(-60.0), car=Track(Kind.VEHICLE, *SIZE, np.arange(51) / 10, states)))
    own = planner()
    with torch.no_grad():
        future = survey(given_data(scene, KinematicPredictor()(scene), own.weights, own.config))[Futures.bodies][0, 1]
    where = scene.frames[0].to_world(future[:, :4].numpy())
    assert np.abs(np.hypot(where[:, 0], where[:, 1]) - radius).max() < 0.6
