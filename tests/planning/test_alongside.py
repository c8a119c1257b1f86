"""A real car turns about its rear axle, and the model about its centre. Neither may hurt a vehicle alongside."""

import numpy as np
import pytest

from ijp_torch.driving.vehicle import Vehicle
from ijp_torch.planning.mpc.pairs import Pairs
from tests.support.problems import posed
from tests.support.scenes import WIDTH, arc_lane, constant_velocity, mover, plan_for, planner, road, scenario, scene_of


@pytest.mark.parametrize(("behind", "heading"), [(3.5, 0.08), (2.5, 0.05), (3.0, 0.1)])
def test_the_ego_does_not_swerve_across_a_neighbour_who_crowds_its_tail(behind, heading):
    neighbour = mover(-behind, WIDTH - 2.0, 4.0, heading)
    _, plan = plan_for(scenario(road(3), mover(0, WIDTH, speed=5.0), neighbour=neighbour), constant_velocity)
    assert plan.ego[0, :, 1].min() > -0.1


@pytest.mark.parametrize("radius", [12.0, 30.0])
def test_the_room_for_the_nose_in_a_bend_is_what_the_simulated_vehicle_needs(radius):
    beside = mover(0, WIDTH, speed=5.0)
    bend, module = {"bend": arc_lane(np.array([0.0, radius]), radius, -2.0, 1.0)}, planner()
    in_a_bend, on_a_straight = (
        float(posed(scene_of(scenario(lanes, mover(0, speed=5.0), beside=beside)), module)[Pairs.clearance][0, 0, 1])
        for lanes in (bend, road(1))
    )

    car = Vehicle(0.0, 0.0, 5.0, 0.0, length=4.5)
    for _ in range(60):
        angle = np.arctan2(car.x, radius - car.y) + 5.0 * 0.15 * np.arange(1, 21) / radius
        circle = np.column_stack([radius * np.sin(angle), radius * (1 - np.cos(angle)), 0 * angle + 5.0, angle])
        car = car.track(circle, 0.15, 0.1, module.config.limits)
    assert in_a_bend - on_a_straight == pytest.approx(car.length / 2 * np.sin(car.slip), rel=0.15)
