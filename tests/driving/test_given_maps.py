"""Slips in a map that is written by hand. Each has a red light at x = 25, which the ego at x = 0 must see."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import Driver, InputError, Lane, PlannerConfig, TrafficLight, make_scene, scenario_from_arrays
from ijp_torch.baselines.idm import IdmPlanner
from tests.support.scenes import arc_lane, straight_lane

IDM = IdmPlanner(PlannerConfig())
RED = TrafficLight((("red", 30),))
LEFT, RIGHT = [[-50, 1.8], [25, 1.8]], [[-50, -1.8], [25, -1.8]]


def street(successors, start=20, **stop):
    return {
        "before": straight_lane(-50, 20, successors=successors),
        "stop": straight_lane(start, 25, **{"lights": (RED,)} | stop),
    }


def distance_to_red(lanes, route=None):
    driver = Driver(lanes, list(lanes) if route is None else route, planner=IDM)
    return float(driver.step(0.0, {"ego": (0, 0, 8, 0)}).scene.route.stop_distance[0, 0])


MENDED = {
    "a string for the successors": lambda: street("stop"),
    "a set for the successors": lambda: street({"stop"}),
    "no link": lambda: street(None),
    "a mistyped link": lambda: street(("Stop",)),
    "no link across a gap": lambda: street((), start=23),
    "no link across an overlap": lambda: street((), start=18),
    "a link to the other branch alone": lambda: street("bend") | {"bend": arc_lane((20, 9), 9, -np.pi / 2, 0)},
    "a number for the successors": lambda: dict(enumerate(street(1).values())),
    "a tuple for the stop point": lambda: {"a": straight_lane(-50, 200, stop_point=(25, 0), lights=(RED,))},
    "a light without its tuple": lambda: street("stop", lights=RED),
    "a colour in capitals": lambda: street("stop", lights=[TrafficLight([["Red", 30]])]),
    "a string for the turns": lambda: street("stop", lights=[TrafficLight((("red", 30),), turns="straight")]),
    "a phase without end": lambda: street("stop", lights=[TrafficLight((("red", np.inf),), offset=5)]),
}


@pytest.mark.parametrize("slip", MENDED)
def test_a_slip_with_one_meaning_is_mended(slip):
    lanes = MENDED[slip]()
    assert distance_to_red(lanes, [name for name in lanes if name != "bend"]) == pytest.approx(25, abs=0.01)


def test_lanes_that_touch_are_linked_without_a_route_and_in_a_log():
    assert distance_to_red(street(()), []) == pytest.approx(25)
    log = scenario_from_arrays([0, 0.1], [[(0, 0, 8, 0), (0.8, 0, 8, 0)]], lanes=dict(enumerate(street(()).values())))
    assert make_scene(log, time=0.0).route.stop_distance[0, 0] == pytest.approx(25)


def test_a_lane_that_ends_beside_one_that_goes_on_is_not_linked_to_one_that_opens_there():
    lanes = {
        "ends": straight_lane(-50, 20, left_neighbour="main"),
        "main": straight_lane(-50, 20, 3.6, right_neighbour="ends", successors="on"),
        "on": straight_lane(20, 200, 3.6),
        "opens": straight_lane(20, 25, lights=RED),
    }
    assert distance_to_red(lanes, ["ends", "on"]) == np.inf


def test_a_route_in_pieces_is_named(caplog):
    Driver({"a": straight_lane(-50, 20), "b": straight_lane(30, 90, 40)}, ["a", "b"], planner=IDM)
    assert "between the route's lanes 'a' and 'b'" in caplog.text


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: {"a": Lane(LEFT, RIGHT[::-1])}, "one bound runs backwards"),
        (lambda: {"a": Lane(LEFT[::-1], RIGHT[::-1])}, "'a' runs against the ego"),
        (lambda: street("stop") | {"stop": straight_lane(25, 20)}, "does the successor run backwards"),
        (
            lambda: street(None) | {"stop": straight_lane(20, 25, successors="before")},
            "a successor is the lane that comes next",
        ),
        (lambda: street("stop", stop_point=(0, 25)), "stop_point of lane 'stop'.* 23 m off"),
        (lambda: street("stop", stop_point=25), "two finite numbers"),
        (lambda: street("stop", lights="red"), "must hold TrafficLights"),
        (lambda: street("stop", lights=TrafficLight(("red", 30))), "not pairs of a colour and seconds"),
        (lambda: street("stop", lights=TrafficLight((("rot", 30),))), "colour is 'rot'"),
        (lambda: street("stop", lights=TrafficLight((("red", -30),))), "0 or more"),
        (lambda: street("stop", lights=TrafficLight((("red", 30),), turns={"ahead"})), "some of left"),
        (lambda: street("stop", speed_limit=None), "leave it out"),
        (lambda: street("stop", stop_sign="no"), "True or False"),
        (lambda: street("stop", elevation=[1, 2]), "each of the 5 points"),
        (lambda: {"a": Lane([[0, 1], [5]], RIGHT)}, "left bound"),
        (lambda: {"a": straight_lane(-50, 1e7)}, "the length of lane a"),
    ],
)
def test_any_other_slip_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        distance_to_red(make())


@given(radius=st.floats(4, 200), angle=st.floats(0.3, 3.2), side=st.sampled_from([1, -1]))
def test_a_bend_is_refused_only_with_one_bound_backwards(radius, angle, side):
    lane = arc_lane((0, 0), radius, 0, side * angle)
    if radius * angle > 5:
        with pytest.raises(InputError, match="one bound runs backwards"):
            Lane(lane.left, lane.right[::-1])
    assert arc_lane((0, 0), radius / 200, 0, side * angle).width(0.0) > 0  # Its inner bound does run backwards.
