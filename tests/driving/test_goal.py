"""Coming to rest at a goal."""

import numpy as np
import pytest

from ijp_torch import Driver, InputError
from tests.support.bicycle import steer_through
from tests.support.scenes import road


def test_the_ego_comes_to_rest_at_its_goal_says_so_and_goes_on_once_it_has_none():
    driver = Driver(road(1), ["0"], goal=(25.0, 0.0))
    way, steps = steer_through(driver, (0, 0, 7, 0), 10.5, dt=0.3)
    assert abs(way[-1, 0] - 25) < 1 and way[-1, 2] < 0.1 and np.diff(way[:, 2]).min() / 0.3 > -3
    assert [step.arrived for step in steps] == [bool(abs(x - 25) < 1 and speed < 0.1) for x, _, speed, _ in way[:-1]]
    assert steps[-1].arrived

    driver.reroute(["0"])
    onward = driver.step(11.0, {"ego": way[-1]})
    assert not onward.arrived and onward.acceleration > 0.3


def test_a_goal_behind_the_start_stops_nothing():
    step = Driver(road(1), ["0"], goal=(-10.0, 0.0)).step(0.0, {"ego": (0, 0, 8, 0)})
    assert not step.arrived and step.trajectory[-1, 2] > 8


@pytest.mark.parametrize(
    ("goal", "message"),
    [((0, 9), "7.2 m from the route's lanes"), ((1, np.nan), "two finite"), ((1, 2, 3), "two finite"), ("12", "two")],
)
def test_a_goal_that_cannot_be_reached_is_refused(goal, message):
    with pytest.raises(InputError, match=message):
        Driver(road(1), ["0"], goal=goal)
