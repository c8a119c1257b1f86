"""A car turns about its rear axle: its tail swings out, and its nose runs wide in a bend."""

import numpy as np
import pytest

from ijp_torch.driving.vehicle import Vehicle
from tests.support.scenes import WIDTH, arc_lane, constant_velocity, mover, plan_for, planner, road, scenario


@pytest.mark.parametrize(("behind", "heading"), [(3.5, 0.08), (2.5, 0.05), (3.0, 0.1)])
def test_the_ego_does_not_swerve_across_a_neighbour_who_crowds_its_tail(behind, heading):
    neighbour = mover(-behind, WIDTH - 2.0, 4.0, heading)
    _, plan = plan_for(scenario(road(3), mover(0, WIDTH, speed=5.0), neighbour=neighbour), constant_velocity)
    assert plan.ego[0, :, 1].min() > -0.1


@pytest.mark.parametrize("radius", [12.0, 30.0])
def test_in_a_bend_the_planned_box_points_as_the_simulated_vehicles_does(radius):
    bend = {"bend": arc_lane(np.array([0.0, radius]), radius, -2.0, 1.0, speed_limit=4.0)}
    car = Vehicle(0.0, 0.0, 4.0, 0.0, length=4.5)
    for _ in range(60):
        angle = np.arctan2(car.x, radius - car.y) + 4.0 * 0.15 * np.arange(1, 21) / radius
        circle = np.column_stack([radius * np.sin(angle), radius * (1 - np.cos(angle)), 0 * angle + 4.0, angle])
        car = car.track(circle, 0.15, 0.1, planner().config.limits)

    _, plan = plan_for(scenario(bend, mover(0, speed=4.0, heading=-car.slip)))
    before, after = plan.ego[0, 14:16].numpy()
    course = np.arctan2(after[1] - before[1], after[0] - before[0])
    assert course - (before[3] + after[3]) / 2 == pytest.approx(car.slip, rel=0.15)
