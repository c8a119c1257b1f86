"""A crowd never pushes out of the scene what can matter to the ego."""

import numpy as np
import pytest

from ijp_torch import Kind, SceneConfig, make_scene
from tests.support.scenes import NOW, WIDTH, arc_lane, moved, mover, ramp, road, scenario, straight_lane, strip

CONE = {"kind": Kind.STATIC, "size": (0.4, 0.4)}
CROWDS = {
    "cones": {f"cone{i}": mover(i - 5.0, -1.9, **CONE) for i in range(60)},
    "cones that reach into the lane": {f"cone{i}": mover(4.0 + i / 2, -1.0, **CONE) for i in range(60)},
    "walkers": {f"walker{i}": mover(i / 3, -2.5 - i % 4, 1.2, i % 2 * np.pi, Kind.PEDESTRIAN) for i in range(80)},
    "walkers on a crossing": {
        f"walker{i}": mover(8.0 + i % 5, i // 5 / 2 - 3, 1.2, np.pi / 2, Kind.PEDESTRIAN) for i in range(60)
    },
    "a car park": {f"parked{i}": mover(9 - i % 10 * 3.0, -5.0 - 5 * (i // 10), heading=np.pi / 2) for i in range(40)},
}
every_crowd = pytest.mark.parametrize("crowd", CROWDS.values(), ids=CROWDS)


def kept(lanes, ego, route=None, config=SceneConfig(), **others):
    world = moved(scenario(lanes, ego, **others), 2.0, (4e5, 5e6))
    ids = make_scene(world, "ego", NOW, config, route=route).frames[0].agent_ids
    assert len(set(ids)) == len(ids) == config.max_agents
    return set(ids)


@every_crowd
@pytest.mark.parametrize("lanes", [road(1), {}], ids=["map", "no map"])
def test_what_stands_in_the_lane_and_who_heads_for_it_are_kept(crowd, lanes):
    matter = {
        "stopped": mover(90),
        "follower": mover(-30, speed=14),
        "from a drive": mover(30, 30, 9, -np.pi / 2),
        "oncoming": mover(120, WIDTH, 14, np.pi),
    }
    assert set(matter) <= kept(lanes, mover(0, speed=10), **crowd, **matter)


@every_crowd
def test_the_nearest_of_the_crowd_are_kept_too(crowd):
    nearest = min(crowd, key=lambda name: np.hypot(*crowd[name].states[10, :2]))
    assert nearest in kept(road(1), mover(0), **crowd, stopped=mover(90))


def test_a_car_that_stands_round_a_bend_is_kept():
    lanes = {"in": straight_lane(-50, 10, successors=("bend",)), "bend": arc_lane((10, 25), 25, -np.pi / 2, np.pi / 2)}
    assert "stopped" in kept(lanes, mover(0, speed=10), **CROWDS["cones"], stopped=mover(10, 50, heading=np.pi))


@every_crowd
def test_the_gaps_of_a_dense_target_lane_are_kept(crowd):
    target = {f"target{i}": mover(7.0 * i + 1, WIDTH, 3) for i in range(-15, 15)}
    own = {f"own{i}": mover(7.0 * i, 0, 3) for i in range(-10, 6) if i}
    wanted = {"own-1", "own1", "own2", *(f"target{i}" for i in range(-3, 3))}
    assert wanted <= kept(ramp(60), mover(0, speed=3), **crowd, **target, **own)


@every_crowd
def test_a_waiting_ego_sees_who_comes_on_both_crossing_lanes_and_not_who_has_passed(crowd):
    lanes = {"side": straight_lane(-80, 80), "up": strip((18, -200), (18, 200)), "down": strip((14, 200), (14, -200))}
    up = {f"up{i}": mover(18, -20.0 * i - 30, 12, np.pi / 2) for i in range(-8, 8)}
    down = {f"down{i}": mover(14, 20.0 * i + 30, 12, -np.pi / 2) for i in range(-8, 8)}
    queue = {f"queue{i}": mover(-6.0 * i) for i in range(1, 12)}
    ids = kept(lanes, mover(0), ["side"], **crowd, **up, **down, **queue)
    assert {"up0", "up1", "up2", "down0", "down1", "down2"} <= ids and not {"up-5", "down-5"} & ids


@every_crowd
def test_a_car_that_comes_round_a_roundabout_is_kept_while_it_points_away(crowd):
    lanes = {
        "entry": straight_lane(-80, 15, successors=("on",)),
        "ring": arc_lane((15, 20), 20, np.pi / 4, 3 * np.pi / 2, successors=("on",)),
        "on": arc_lane((15, 20), 20, -np.pi / 2, 0),
    }
    assert "circling" in kept(lanes, mover(0, speed=2), ["entry", "on"], **crowd, circling=mover(15, 40, 8, np.pi))


def test_a_small_scene_keeps_the_leader_first():
    others = {**CROWDS["cones"], "leader": mover(40, speed=5)}
    assert kept(road(1), mover(0, speed=10), config=SceneConfig(max_agents=2), **others) == {"ego", "leader"}
    assert kept(road(1), mover(0, speed=10), config=SceneConfig(max_agents=1), **others) == {"ego"}
