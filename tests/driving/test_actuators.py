"""The control, with actuators that answer late and steps that come unevenly."""

import numpy as np
import pytest

from ijp_torch import Driver
from tests.support.bicycle import steer_through
from tests.support.scenes import WIDTH, arc_lane, road, straight_lane


def test_the_ego_keeps_its_lane_in_a_bend_with_a_dead_time_that_it_was_not_told_about():
    centre, radius = np.array([8.0, 25.0]), 25.0
    lanes = {
        "in": straight_lane(-50, 8, speed_limit=8.0, successors=("bend",)),
        "bend": arc_lane(centre, radius, -np.pi / 2, np.pi / 2, speed_limit=8.0),
    }
    way, _ = steer_through(Driver(lanes, ["in", "bend"]), (0, 0, 8, 0), 6.0, dt=0.15, dead_steps=2)
    offsets = np.hypot(*(way[way[:, 0] > 8, :2] - centre).T) - radius
    assert np.abs(offsets).max() < (WIDTH - 1.8) / 4 and way[-1, 3] > 1.2


@pytest.mark.parametrize("steps_before", [1, 3])
def test_after_a_pause_the_control_brakes_as_the_plan_does(steps_before):
    driver = Driver(road(1), ["0"])
    for frame in range(steps_before):
        driver.step(0.1 * frame, {"ego": (frame, 0, 10, 0)})
    step = driver.step(10.0, {"ego": (100, 0, 10, 0), "wreck": (114, 0, 0, 0)})
    planned = (step.trajectory[2, 2] - 10) / 0.45
    assert planned < -5 and step.acceleration == pytest.approx(planned, abs=0.5)
