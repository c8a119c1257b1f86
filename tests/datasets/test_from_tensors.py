"""Scenes from padded tensors, against those that `make_scene` cuts from the map with its links and neighbours."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ijp_torch import (
    InputError,
    JointPlanner,
    Kind,
    KinematicPredictor,
    Lane,
    make_scene,
    read_scenario,
    scene_from_tensors,
)
from ijp_torch.datasets.samples import Sampling, choose_windows
from ijp_torch.world.scene import LaneUse
from tests.support.scenes import WIDTH, arc_lane, moved, mover, ramp, road, scenario, scene_of, straight_lane, strip
from tests.support.tensors import centre_lines, tensors_of

EGO = torch.tensor([[[[0.0, 0.0, 8.0, 0.0]]]])


@torch.no_grad()
def plan_of(scene):
    return JointPlanner()(scene, KinematicPredictor()(scene))


@pytest.mark.parametrize("seed", range(6))
def test_lines_cut_anywhere_in_any_order_and_frame_give_the_scene_of_the_map(seed):
    random = np.random.default_rng(seed)
    lanes = [road(3, np.inf), ramp(45.0, np.inf), road(1, np.inf) | {"back": strip((400, WIDTH), (-150, WIDTH))}][
        seed % 3
    ]
    traffic = scenario(lanes, mover(0, 0.2, 8), slow=mover(22, speed=2), walker=mover(30, -9, 1, 1, Kind.PEDESTRIAN))
    world = moved(traffic, random.uniform(-3, 3), random.uniform(-1e5, 1e5, 2))
    expected = scene_of(world)
    found = scene_from_tensors(**tensors_of(world, expected, points=int(random.integers(5, 40)), random=random))
    torch.testing.assert_close(found.history, expected.history)
    assert torch.equal(found.route.rules.lane_use, expected.route.rules.lane_use)
    torch.testing.assert_close(found.route.rules.lane_reach, expected.route.rules.lane_reach, atol=1, rtol=0)
    torch.testing.assert_close(found.route.pose, expected.route.pose, atol=0.01, rtol=0)
    torch.testing.assert_close(found.route.room, expected.route.room, atol=0.3, rtol=0)
    assert plan_of(found).classes.valid.sum() == plan_of(expected).classes.valid.sum() > (seed % 3 == 0)
    assert found.frames[0][3:] == pytest.approx(expected.frames[0][3:])


def test_a_real_junction_without_links_gives_the_paths_lanes_and_plans_of_its_map(recordings):
    world = read_scenario(min((recordings / "ngsim" / "val").glob("*Lanker*")))
    bare = {
        name: Lane(own.left, own.right, own.successors, own.left_neighbour, own.right_neighbour)
        for name, own in world.lanes.items()
    }
    world, random = replace(world, lanes=bare), np.random.default_rng(0)
    for window in choose_windows(world, Sampling(windows_per_scenario=6)):
        expected = make_scene(world, *window, dtype=torch.float64)
        found = scene_from_tensors(**tensors_of(world, expected, points=20, random=random))
        assert torch.equal(found.route.rules.lane_use, expected.route.rules.lane_use)
        assert (plan_of(found).ego - plan_of(expected).ego)[..., :2].norm(dim=-1).max() < 0.3


def test_agents_keep_their_places_and_padding_may_hold_anything():
    history = torch.zeros(2, 4, 11, 2)
    history[..., 0] = torch.tensor([0.0, 90, 0, 10])[:, None] + 0.5 * torch.arange(11)
    valid = torch.ones(2, 4, 11, dtype=torch.bool)
    valid[:, 2], valid[1, 3, :8], history[:, 2] = False, False, torch.inf
    sizes, kinds = torch.tensor([[4.0, 2], [9, 2.5], [0, 0], [2, 1]]).repeat(2, 1, 1), torch.tensor([[0, 0, -1, 1]] * 2)
    scene = scene_from_tensors(history, valid, sizes=sizes, kinds=kinds)
    torch.testing.assert_close(
        scene.state[0], torch.tensor([[0.0, 0, 5, 0], [90, 0, 5, 0], [0, 0, 0, 0], [10, 0, 5, 0]])
    )
    assert torch.equal(scene.size, sizes) and scene.kind[0].tolist() == [0, 0, 0, 1] and plan_of(scene).ok.all()
    assert scene.history_valid.sum(-1).tolist() == [[7, 7, 0, 7], [7, 7, 0, 2]]


def fork():
    turn = arc_lane(np.array([20, 15]), 15, -np.pi / 2, 0)
    lanes = [straight_lane(-50, 20), straight_lane(20, 200), turn, strip((35, 15), (35, 200))]
    return centre_lines(dict(enumerate(lanes)))


def test_the_route_or_the_given_links_decide_at_a_fork():
    def last_heading(**given):
        return float(scene_from_tensors(EGO, centre_lines=fork(), **given).route.pose[0, -1, 2])

    places = torch.tensor([[[2, -1], [-1, -1], [3, -1], [-1, -1]]])
    matrix = (places[..., None] == torch.arange(4)).any(2)
    route = torch.tensor([[[20, 0], [30.6, 4.4], [35, 15], [35, 30], [np.nan, np.nan]]])
    assert last_heading() == pytest.approx(0, abs=1e-3)
    for given in ({"route": route}, {"successors": places}, {"successors": matrix.numpy()}):
        assert last_heading(**given) == pytest.approx(np.pi / 2, abs=1e-3)


def test_limits_and_red_lights_reach_the_path():
    rules = {"speed_limits": torch.tensor([[9.0, 5, 0, np.nan]]), "red_lights": torch.tensor([[1, 0, 0, 0]]).bool()}
    route = scene_from_tensors(EGO, centre_lines=fork(), **rules).route
    assert route.stop_distance[0, 0] == pytest.approx(20, abs=0.01) and route.speed_limit[0, [20, 40]].tolist() == [
        9,
        5,
    ]


def test_lanes_that_the_crop_ends_at_different_places_are_no_lane_drop():
    lines = centre_lines({"own": straight_lane(-50, 45), "left": straight_lane(-30, 65, WIDTH)})
    rules = scene_from_tensors(
        EGO, centre_lines=lines.nan_to_num(), centre_lines_valid=lines.isfinite().all(-1)
    ).route.rules
    assert rules.lane_use.tolist() == [[LaneUse.OWN, LaneUse.OWN, LaneUse.ABSENT]] and rules.lane_reach.isinf().all()


def test_a_ring_is_followed_round():
    ring = centre_lines({0: arc_lane(np.array([0, 30]), 30, -1, 2 * np.pi - 1)}, 20, np.random.default_rng(0))
    pose = scene_from_tensors(EGO, centre_lines=ring).route.pose[0, 20:]
    assert ((pose[:, :2] - torch.tensor([0, 30])).norm(dim=-1) - 30).abs().max() < 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"history": torch.zeros(1, 1, 5, 3)}, r"must be \(batch, agent, past, 4 or 2\)"),
        ({"valid": torch.zeros(1, 1, 1)}, "scene 0 of the batch: agent 0, the ego, is not seen"),
        ({"sizes": torch.ones(1, 1, 3)}, r"sizes has shape \(1, 1, 3\); it must be \(1, 1, 2\)"),
        ({"sizes": torch.zeros(1, 1, 2)}, "agent 0: the size"),
        ({"kinds": torch.tensor([[7]])}, "kinds holds 7"),
        ({"centre_lines": torch.zeros(1, 4, 9, 7)}, "centre_lines has shape"),
        ({"centre_lines": torch.full((1, 4, 9, 2), torch.inf)}, "a coordinate of centre_lines"),
        ({"centre_lines": fork(), "successors": torch.full((1, 4, 1), 4)}, "successors holds 4"),
        ({"dt": -1}, "dt is -1"),
    ],
)
def test_bad_tensors_are_named(change, cause):
    with pytest.raises(InputError, match=cause):
        scene_from_tensors(**{"history": EGO} | change)
