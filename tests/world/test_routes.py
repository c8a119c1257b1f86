import numpy as np
import pytest
import torch

from ijp_torch import make_scene
from ijp_torch.world.lanes import ALL_TURNS, Lane, TrafficLight
from ijp_torch.world.tracks import Track
from tests.support.scenes import NOW, WIDTH, arc_lane, mover, plan_for, ramp, road, scenario, scene_of, straight_lane


def fork(lights=()):
    up = np.column_stack([np.full(5, 50.0), np.linspace(20, 200, 5)])
    return {
        "first": straight_lane(-50, 10, successors=("second",)),
        "second": straight_lane(10, 30, successors=("straight", "left", "missing"), lights=lights),
        "straight": straight_lane(30, 300),
        "left": arc_lane(np.array([30, 20]), 20, -np.pi / 2, 0, successors=("up",)),
        "up": Lane(up - (WIDTH / 2, 0), up + np.array([WIDTH / 2, 0])),
    }


def path_end(world, **options):
    return make_scene(world, "ego", NOW, **options).route.pose[0, -1].tolist()


def test_without_a_route_the_straightest_way_is_taken():
    assert path_end(scenario(fork(), mover(0, speed=2))) == pytest.approx([160, 0, 0], abs=1e-3)


@pytest.mark.parametrize(
    "route",
    [["first", "second", "left", "up"], ["up", "first", "left", "second"], ["first", "up"], ["left", "nowhere"]],
)
def test_a_route_out_of_order_or_with_gaps_is_repaired(route):
    x, y, heading = path_end(scenario(fork(), mover(0, speed=2)), route=route)
    assert (x, heading) == pytest.approx((50, np.pi / 2), abs=1e-3) and y > 100


def test_the_recorded_way_names_the_turn():
    lanes = fork()
    points = np.concatenate([lanes[name].centre.resampled(1.0)[:-1] for name in ("first", "second", "left", "up")])[
        40:120
    ]
    heading = np.arctan2(*np.gradient(points, axis=0).T[::-1])
    ego = Track(mover(0).kind, 4.5, 1.8, np.arange(80) / 10, np.column_stack([points, np.full(80, 10.0), heading]))
    assert path_end(scenario(lanes, ego))[2] == pytest.approx(np.pi / 2, abs=1e-3)


def test_a_recorded_lane_change_does_not_reach_the_path():
    ego = mover(0, speed=10)
    ego.states[15:, 1] = WIDTH
    assert path_end(scenario(road(2), ego))[1] == pytest.approx(0)


def test_edges_are_those_of_the_whole_carriageway():
    room = scene_of(scenario(road(3), mover(0, speed=5))).route.room[0]
    torch.testing.assert_close(room, torch.tensor([2.5 * WIDTH, 0.5 * WIDTH]).double().expand_as(room))


def test_a_lane_that_ends_is_left_for_the_one_that_goes_on():
    route = scene_of(scenario(ramp(60.0), mover(0, speed=5))).route
    assert float(route.pose[0, route.ego_index, 1]) == pytest.approx(WIDTH)
    assert route.room[0, [route.ego_index, -1], 1].tolist() == pytest.approx([1.5 * WIDTH, 0.5 * WIDTH])


def test_a_lane_loop_with_repeated_points_routes():
    ring = arc_lane(np.array([0, 20]), 20, -np.pi / 2 - 0.5, 1.5 * np.pi - 0.5)
    ring = Lane(np.repeat(ring.left, 2, 0), np.repeat(ring.right, 2, 0), ("ring",), "ring", "ring")
    pose = scene_of(scenario({"ring": ring}, mover(0, speed=1))).route.pose[0]
    assert ((pose[:, :2] - torch.tensor([0, 20])).norm(dim=1) - 20).abs().max() < 0.2


def test_an_ego_20_m_off_its_route_heads_back():
    _, plan = plan_for(scenario(road(1), mover(0, 20.0, speed=8)))
    assert plan.ok.all() and plan.ego[0, -1, 1] < -4 and plan.violation["road"] > 15


@pytest.mark.parametrize(("route", "distance"), [(["left"], 30.0), (["straight"], np.inf)])
def test_a_light_for_one_turn_stops_only_that_turn(route, distance):
    lights = (
        TrafficLight((("red", 9.0),), turns=frozenset(["left"])),
        TrafficLight((("green", 9.0),), turns=ALL_TURNS - {"left"}),
    )
    scene = make_scene(scenario(fork(lights), mover(0, speed=2)), "ego", NOW, route=route)
    assert float(scene.route.stop_distance[0, 0]) == pytest.approx(distance)


@pytest.mark.parametrize("route", [["second", "left", "up"], ["up"]])
def test_an_ego_in_its_turning_lane_is_not_drawn_into_one_that_overlaps_it_and_fits_better(route):
    """It is 6 m into the turn, still heads a little the other way, and is on the straight lane's centre."""
    end = path_end(scenario(fork(), mover(36, 0.0, 2, heading=-0.1)), route=route)
    assert end[1] > 100


def test_a_route_that_begins_beyond_a_junction_decides_between_the_lanes_in_it():
    on_the_turn = mover(30 + 20 * np.sin(0.3), 20 - 20 * np.cos(0.3), 2, heading=0.3)
    world = scenario(
        fork() | {"straight": straight_lane(30, 50, successors=("on",)), "on": straight_lane(50, 300)}, on_the_turn
    )
    assert path_end(world, route=["on"])[2] == pytest.approx(-0.3, abs=1e-3)
