"""The ego drives east along y = 0, on the ground. A bridge 7 m high crosses at x = 40."""

from dataclasses import replace

import numpy as np
import pytest

from ijp_torch import Kind, make_scene
from tests.support.scenes import NOW, mover, scenario, straight_lane, strip

NORTH = np.pi / 2
GROUND = {"road": straight_lane(-100, 300, elevation=np.array(0.0))}
BRIDGE = {"bridge": strip((40, -100), (40, 100), elevation=np.array(7.0))}


def at(height, *arguments, **options):
    return replace(mover(*arguments, **options), elevation=None if height is None else np.array(float(height)))


def scene_with(lanes, ego_height=0.0, **others):
    return make_scene(scenario(lanes, at(ego_height, 0, speed=10), **others), time=NOW)


def kept(*arguments, **others):
    return set(scene_with(*arguments, **others).frames[0].agent_ids[1:])


@pytest.mark.parametrize(("high", "low"), [(7, 0), (None, None)], ids=["heights of agents", "of lanes alone"])
def test_traffic_on_a_bridge_is_left_out_and_that_beneath_it_is_not(high, low):
    others = {
        "above": at(high, 40, 0, 0, NORTH),
        "coming above": at(high, 40, -70, 15, NORTH),
        "beneath": at(low, 40, 0),
        "walks beneath": at(low, 40, -1, 1, NORTH, Kind.PEDESTRIAN),
        "cone beneath": at(low, 40, 1, 0, NORTH, Kind.STATIC),
    }
    assert kept(GROUND | BRIDGE, low, **others) == {"beneath", "walks beneath", "cone beneath"}


def test_a_bridge_is_no_junction_and_the_same_road_on_the_ground_is():
    level = {"bridge": replace(BRIDGE["bridge"], elevation=np.array(0.3))}
    assert scene_with(GROUND | BRIDGE).route.rules.junction.isinf().all()
    assert scene_with(GROUND | level).route.rules.junction[0].tolist() == pytest.approx([38.2, 41.8])


def test_who_comes_down_a_steep_street_is_kept_and_so_is_the_car_ahead_on_a_hill():
    hill = {
        "road": straight_lane(-100, 300, elevation=np.linspace(-10, 30, 5)),
        "top": strip((40, -100), (40, -30), elevation=np.linspace(20, 9, 5), successors=("foot",)),
        "foot": strip((40, -30), (40, 0), elevation=np.linspace(9, 4, 5)),
    }
    assert kept(hill, down=at(10.5, 40, -40, 10, NORTH), ahead=at(8, 80, speed=5)) == {"down", "ahead"}


def test_a_walker_on_a_footbridge_is_left_out_also_without_a_map():
    people = {name: at(z, 8, -3, 1, NORTH, Kind.PEDESTRIAN) for name, z in {"above": 6, "on steps": 1}.items()}
    assert kept(GROUND, **people) == kept({}, **people) == {"on steps"}


@pytest.mark.parametrize(("height", "limit", "leader"), [(0, 10, "lower"), (7, 30, "upper")])
def test_on_two_decks_the_ego_has_its_own(height, limit, leader):
    decks = {
        "upper": straight_lane(-100, 300, elevation=np.array(7.0), speed_limit=30),
        "lower": straight_lane(-100, 300, elevation=np.array(0.0), speed_limit=10),
        "oncoming upper": strip((300, 3.6), (-100, 3.6), elevation=np.array(7.0)),
    }
    scene = scene_with(decks, height, upper=at(7, 20), lower=at(0, 30))
    assert scene.frames[0].agent_ids == ("ego", leader) and (scene.route.speed_limit == limit).all()
    assert scene.route.rules.oncoming_room.any() == (height == 7)
