"""Bends that no car can take within its lane, and lanes that are too short to wait in."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from ijp_torch import Driver
from tests.support.bicycle import steer_through
from tests.support.scenes import WIDTH, arc_lane, mover, scenario, scene_of, shape, straight_lane, strip

CAR = (4.5, 1.8)


def corner(radius, two_way=True, **beside):
    """The route turns right at x = 0, from a street that goes on into a side street."""
    lanes = {
        "in": straight_lane(-60, 0, successors=("turn", "on"), speed_limit=8.0),
        "turn": arc_lane(np.array([0, -radius]), radius, np.pi / 2, 0, successors=("out",), speed_limit=8.0),
        "out": strip((radius, -radius), (radius, -90), speed_limit=8.0),
        "on": straight_lane(0, 60),
    }
    if two_way:
        lanes["back"] = strip((radius + WIDTH, -90), (radius + WIDTH, 0), **beside)
    return lanes


def outer_edge(lanes):
    """The points of the left edge of the ego's path, and the room to them."""
    scene = scene_of(replace(scenario(lanes, mover(-15.0, speed=3.0)), routes={"ego": ("in", "turn", "out")}))
    pose, room = scene.route.pose[0].numpy(), scene.route.room[0, :, 0].numpy()
    points = pose[:, :2] + room[:, None] * np.column_stack([-np.sin(pose[:, 2]), np.cos(pose[:, 2])])
    return scene.frames[0].to_world(points)[15:45], room[15:45]


def ground_of(lanes):
    return shapely.union_all([shapely.Polygon(lane.outline) for lane in lanes.values()])


@pytest.mark.parametrize("start", [(-3.0, 0.0, 0.0, 0.0), (-20.0, 0.0, 5.0, 0.0)], ids=["from the line", "rolling"])
def test_the_ego_swings_wide_where_a_turn_is_tighter_than_it_can_steer(start):
    lanes = corner(2.0)
    way, _ = steer_through(Driver(lanes, ["in", "turn", "out"]), start, 12.0)
    corners = shapely.points([shape(state, CAR).exterior.coords for state in way])
    assert way[-1, 1] < -20 and abs(way[-1, 0] - 2.0) < 0.4
    assert ground_of(lanes).distance(corners).max() < 0.3


@pytest.mark.parametrize("radius", [2.0, 3.0, 4.0])
@pytest.mark.parametrize("two_way", [True, False])
def test_the_room_for_that_never_leaves_the_mapped_lanes(radius, two_way):
    lanes = corner(radius, two_way)
    points, room = outer_edge(lanes)
    assert room.max() > WIDTH / 2 + 0.3
    assert ground_of(lanes).distance(shapely.points(points)).max() < 0.3


def test_a_bike_lane_gives_no_such_room():
    assert outer_edge(corner(2.0, bike_lane=True))[1] == pytest.approx(outer_edge(corner(2.0, two_way=False))[1])


def test_a_bend_that_a_car_can_take_keeps_its_width():
    assert outer_edge(corner(8.0))[1] == pytest.approx(WIDTH / 2, abs=0.02)


def test_the_ego_does_not_wait_before_a_short_lane_that_it_must_leave_at_once():
    lanes = {
        "in": straight_lane(-60, 0, successors=("short",), speed_limit=6.0),
        "short": straight_lane(0, 3, successors=("away",), right_neighbour="beside", speed_limit=6.0),
        "beside": straight_lane(0, 3, -WIDTH, successors=("on",), left_neighbour="short", speed_limit=6.0),
        "away": strip((3, 0), (60, 20)),
        "on": straight_lane(3, 200, -WIDTH, speed_limit=6.0),
    }
    way, _ = steer_through(Driver(lanes, ["in", "short", "beside", "on"]), (-30.0, 0.0, 4.0, 0.0), 16.0)
    assert way[-1, 0] > 15 and way[-1, 1] == pytest.approx(-WIDTH, abs=0.4)
