"""The rules of the road, in closed loop."""

import numpy as np
import pytest
import torch

from ijp_torch import KinematicPredictor, TrafficLight
from tests.support.interactions import at_a_red_light, drive, two_way_street
from tests.support.scenes import WIDTH, planner, road, straight_lane

HALF = 2.25
pytestmark = pytest.mark.many_plans


def pair(style=None, **changes):
    module = planner(**changes)
    if style is not None:
        with torch.no_grad():
            module.weights.log_style.fill_(style)
            module.weights.log_factors[:8] = torch.tensor([100.0, 0, 100, 0, 100, 0, 100, 0])
    return {"predictor": KinematicPredictor(), "planner": module}


@pytest.mark.parametrize("style", [None, 100.0, -100.0])
def test_no_learned_setting_takes_the_ego_over_a_red_lights_line(style):
    way = drive(at_a_red_light(22.0, 12.0).lanes, ["a", "b"], (0, 0, 12, 0), 6, **pair(style))
    assert 18 < way[-1, 0] + HALF <= 22 and way[-1, 2] < 0.5


def test_a_lower_limit_is_met_where_it_begins():
    lanes = {
        "fast": straight_lane(-50, 90, speed_limit=25.0, successors=("slow",)),
        "slow": straight_lane(90, 400, speed_limit=14.0),
    }
    way = drive(lanes, list(lanes), (0, 0, 25, 0), 5.5, **pair())
    assert np.interp(90, way[:, 0], way[:, 2]) < 14.5 and np.diff(way[:, 2]).min() / 0.3 > -3.5


def test_the_ego_stops_at_a_stop_sign_and_then_goes_on():
    lanes = {
        "a": straight_lane(-50, 18, speed_limit=8.0, stop_sign=True, successors=("b",)),
        "b": straight_lane(18, 200),
    }
    way = drive(lanes, list(lanes), (0, 0, 6, 0), 10, **pair())
    slowest = way[way[:, 2].argmin()]
    assert slowest[2] < 0.45 and 14 < slowest[0] + HALF < 18 and way[-1, 0] > 22


def test_the_ego_stays_out_of_a_junction_whose_exit_is_jammed():
    crossing = straight_lane(-60, 60)
    lanes = {
        "in": straight_lane(
            -90, -6, speed_limit=10.0, lights=(TrafficLight((("green", 99.0),)),), successors=("across",)
        ),
        "across": straight_lane(-6, 6, successors=("out",)),
        "out": straight_lane(6, 200),
        "north": type(crossing)(crossing.right[:, ::-1], crossing.left[:, ::-1]),
    }
    way = drive(lanes, ["in", "across", "out"], (-30, 0, 8, 0), 8, {"last": (9, 0, 0, 0)}, **pair())
    assert -8 < way[-1, 0] + HALF < -WIDTH / 2


@pytest.mark.parametrize(
    ("rules", "others", "passes"),
    [
        ({}, {}, True),
        ({"no_overtaking": True}, {}, False),
        ({}, {"first": (32, 0, 0, 0)}, False),
        ({}, {f"car{i}": (20 + 16 * i, WIDTH, 8, np.pi) for i in range(9)}, False),
    ],
    ids=["clear", "forbidden", "a queue", "oncoming traffic"],
)
def test_a_parked_car_is_passed_over_the_oncoming_lane_only_where_that_is_right(rules, others, passes):
    way = drive(two_way_street(**rules), ["east"], (0, 0, 6, 0), 8, {"parked": (25, 0, 0, 0), **others}, **pair())
    assert abs(way[-1, 1]) < 0.9 and (way[-1, 0] > 35 if passes else way[:, 1].max() < 0.9 and way[-1, 0] < 20.5)


def test_without_a_limit_a_learned_speed_factor_does_not_feed_on_itself():
    lanes = {"only": straight_lane(-50, 600)}
    speed = drive(lanes, ["only"], (0, 0, 14, 0), 6, **pair(100.0))[:, 2]
    assert speed[-1] == pytest.approx(15.0, abs=0.3)


@pytest.mark.parametrize("time_gap", [0.9, 1.6])
def test_the_references_time_gap_sets_the_distance_behind_a_leader(time_gap):
    leader = {"leader": (22, 0, 8, 0)}
    way = drive(road(1, 12), ["0"], (0, 0, 8, 0), 12, leader, **pair(reference={"time_gap": time_gap}))
    assert 22 + 8 * 12 - way[-1, 0] - 2 * HALF == pytest.approx(2 + 8 * time_gap, abs=0.8)
