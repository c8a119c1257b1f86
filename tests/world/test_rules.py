from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

from ijp_torch import Kind, collate, generate_scenario, make_scene, recorded_future
from ijp_torch.datasets import shards
from ijp_torch.datasets.augmentation import mirrored
from ijp_torch.world.lanes import Lane
from ijp_torch.world.scene import LaneUse
from tests.support.scenes import (
    NOW,
    WIDTH,
    arc_lane,
    moved,
    mover,
    ramp,
    road,
    scenario,
    scene_of,
    straight_lane,
    strip,
)

ABSENT, OWN, ONCOMING = LaneUse
INF = np.inf


def path_of(lanes, x=0.0, y=0.0, route=None, kind=Kind.VEHICLE):
    world = scenario(lanes, mover(x, y, 5.0, kind=kind))
    return make_scene(world, "ego", NOW, route=route, dtype=torch.float64).route


def lanes_of(path):
    return [tensor[0].tolist() for tensor in (path.rules.lane_offset, path.rules.lane_use, path.rules.lane_reach)]


def near(*rows):
    return [pytest.approx(row, abs=0.02) for row in rows]


def aside(path):
    return float(path.pose[0, path.ego_index, 1])


def two_way(side=1, gap=0.0, **fields):
    y = side * (WIDTH + gap)
    return {"own": straight_lane(-100, 300, **fields), "other": strip((300, y), (-100, y))}


def crossroads(**fields):
    return {
        "in": straight_lane(-90, -6, successors=("across",), **fields),
        "across": straight_lane(-6, 6, successors=("out",)),
        "out": straight_lane(6, 200),
        "back": strip((200, WIDTH), (-90, WIDTH)),
        "north": strip((1.8, -80), (1.8, 80)),
        "south": strip((-1.8, 80), (-1.8, 0), successors=("further",)),
        "further": strip((-1.8, 0), (-1.8, -80)),
    }


def exit_road(at):
    """Three lanes, of which the rightmost, at y = 0, also leads to an exit."""
    lanes = {"exit": strip((at, 0), (at + 100, -20))}
    for i in range(3):
        for part, span, following in (("a", (-100, at), (f"b{i}", "exit")[: 1 + (i == 0)]), ("b", (at, 400), ())):
            sides = {"left_neighbour": f"{part}{i + 1}", "right_neighbour": f"{part}{i - 1}"}
            lanes[f"{part}{i}"] = straight_lane(*span, i * WIDTH, successors=following, **sides)
    return lanes


def test_lanes_have_their_own_widths_and_number():
    lanes = {
        "wide": strip((-50, 3.75), (200, 3.75), 4.5, right_neighbour="own"),
        "own": strip((-50, 0), (200, 0), 3.0, left_neighbour="wide", right_neighbour="narrow"),
        "narrow": strip((-50, -2.75), (200, -2.75), 2.5, left_neighbour="own"),
    }
    assert lanes_of(path_of(lanes)) == near([0, 3.75, -2.75], [OWN] * 3, [INF] * 3)
    assert lanes_of(path_of(lanes, y=3.0)) == near([0, 0, -3.75], [OWN, ABSENT, OWN], [INF] * 3)
    assert lanes_of(path_of(lanes, y=-9.0)) == near([0, 2.75, 0], [OWN, OWN, ABSENT], [INF] * 3)
    assert lanes_of(path_of({})) == near([0, 0, 0], [OWN, ABSENT, ABSENT], [INF] * 3)


@pytest.mark.parametrize("end", [1.0, 4.0, 60.0, 150.0])
def test_the_path_is_the_lane_that_goes_on_however_far_the_drop_is(end):
    path = path_of(ramp(end))
    assert aside(path) == pytest.approx(WIDTH)
    assert lanes_of(path) == near([-WIDTH, 0, -WIDTH], [OWN, OWN, ABSENT], [end, INF, end])


def test_a_lane_that_tapers_away_reaches_as_far_as_a_car_fits():
    left, right = np.array([[-50, 1.8], [40, 1.8], [76, 1.8]]), np.array([[-50, -1.8], [40, -1.8], [76, 1.8]])
    path = path_of(ramp(76.0) | {"ramp": Lane(left, right, left_neighbour="main")})
    assert float(path.rules.lane_reach[0, 0]) == pytest.approx(54, abs=1.2)


def test_an_exit_two_lanes_over_leaves_room_for_both_changes():
    path = path_of(exit_road(150), y=2 * WIDTH, route=["a2", "exit"])
    assert aside(path) == pytest.approx(-2 * WIDTH)
    assert lanes_of(path) == near([2 * WIDTH, 2 * WIDTH, WIDTH], [OWN, ABSENT, OWN], [125, 125, 150])
    assert lanes_of(path_of(exit_road(150), y=2 * WIDTH, route=["a2", "b2"]))[2] == [INF] * 3


def test_the_path_moves_over_into_a_turn_lane_that_opens_ahead():
    lanes = {
        "first": straight_lane(-50, 40, successors=("through",)),
        "through": straight_lane(40, 100, successors=("on",), right_neighbour="pocket"),
        "pocket": straight_lane(40, 100, -WIDTH, successors=("turn",), left_neighbour="through"),
        "on": straight_lane(100, 300),
        "turn": strip((100, -WIDTH), (200, -30)),
    }
    path = path_of(lanes, route=["first", "through", "turn"])
    x, y, heading = path.pose[0].numpy().T
    assert np.interp([30, 80], x, y) == pytest.approx([0, -WIDTH], abs=0.01) and y[-1] < -15
    assert np.abs(np.diff(heading[x < 90])).max() < 0.06 and path.room.min() >= 1.5


@pytest.mark.parametrize("connector", [0.0, 4.0])
def test_a_step_to_the_side_between_lanes_is_smoothed(connector):
    lanes = {
        "first": straight_lane(-50, 40, successors=("jog" if connector else "second",)),
        "second": straight_lane(40 + connector, 300, 1.6),
    } | ({"jog": strip((40, 0), (40 + connector, 1.6), successors=("second",))} if connector else {})
    path = path_of(lanes)
    assert path.pose[0, :, 2].diff().abs().max() < 0.05 and path.pose[0, -1, 1] == pytest.approx(1.6)
    assert path.room.min() >= 1.5


@pytest.mark.parametrize("widens", [True, False])
def test_a_step_to_the_side_is_taken_where_there_is_road(widens):
    """One lane becomes the right one of two within 3 m, or the other way round."""
    narrow, wide = ((-50, 40), (43, 300)) if widens else ((43, 300), (-50, 40))
    ends = ((40, 0), (43, -WIDTH)) if widens else ((40, -WIDTH), (43, 0))
    lanes = {
        "single": straight_lane(*narrow, successors=("jog",) * widens),
        "jog": strip(*ends, successors=("right" if widens else "single",)),
        "right": straight_lane(*wide, -WIDTH, successors=("jog",) * (not widens), left_neighbour="left"),
        "left": straight_lane(*wide, right_neighbour="right"),
    }
    start = 0.0 if widens else -WIDTH
    pose = path_of(lanes, y=start).pose[0].numpy()
    junction = shapely.box(40, -WIDTH / 2, 43, WIDTH / 2)
    ground = shapely.union_all([junction, *(shapely.Polygon(lane.outline) for lane in lanes.values())]).buffer(0.01)
    assert ground.contains(shapely.LineString(pose[:, :2] + (0, start)).buffer(0.95, cap_style="flat"))
    assert np.abs(np.diff(pose[:, 2])).max() < 0.08 and pose[-1, 1] == pytest.approx(-WIDTH if widens else WIDTH)


def test_connectors_side_by_side_are_one_carriageway():
    lanes = {}
    for i in range(2):
        for part, span, following in (("a", (-50, 20), (f"c{i}",)), ("b", (40, 300), ())):
            sides = {"left_neighbour": f"{part}{i + 1}", "right_neighbour": f"{part}{i - 1}"}
            lanes[f"{part}{i}"] = straight_lane(*span, i * WIDTH, successors=following, **sides)
        lanes[f"c{i}"] = straight_lane(20, 40, i * WIDTH, successors=(f"b{i}",))
    path = path_of(lanes, x=28.0)
    assert path.room[0, :, 0].min() == pytest.approx(1.5 * WIDTH) and lanes_of(path)[1] == [OWN, OWN, ABSENT]


def test_a_bike_lane_is_for_cyclists_alone():
    lanes = road(2)
    lanes["0"] = replace(lanes["0"], bike_lane=True)
    car, rider = path_of(lanes), path_of(lanes, kind=Kind.CYCLIST)
    assert aside(car) == pytest.approx(WIDTH) and car.room.max() == pytest.approx(WIDTH / 2)
    assert lanes_of(car)[1] == [OWN, ABSENT, ABSENT]
    assert aside(rider) == pytest.approx(0) and lanes_of(rider)[1] == [OWN, OWN, ABSENT]
    assert aside(path_of({"0": lanes["0"]}, y=1.0)) == pytest.approx(-1)


@pytest.mark.parametrize("side", [1, -1])
def test_an_oncoming_lane_is_found_from_geometry_and_may_be_driven_in(side):
    column, lanes = (1 - side) // 2, two_way(side, gap=0.3)
    path = path_of(lanes)
    assert path.rules.oncoming_room[0, :, column].numpy() == pytest.approx(WIDTH + 0.3)
    assert not path.rules.oncoming_room[0, :, 1 - column].any()
    assert [row[1 + column] for row in lanes_of(path)] == near(side * 3.9, ONCOMING, INF)
    path = path_of(lanes, y=side * 4.6)
    assert aside(path) == pytest.approx(-side * 4.6)
    assert [(row[0], row[2 - column]) for row in lanes_of(path)[:2]] == near((side * 3.9, 0), (ONCOMING, OWN))


@pytest.mark.parametrize("lanes", [two_way(no_overtaking=True), two_way(gap=2.0), road(2)])
def test_nothing_is_borrowed_across_a_solid_line_or_a_median(lanes):
    rules = path_of(lanes).rules
    assert not rules.oncoming_room.any() and ONCOMING not in rules.lane_use[0].tolist()


@pytest.mark.parametrize(("x", "expected"), [(-50, [46.4, 53.6]), (1, [-4.6, 2.6]), (5, [INF, INF])])
def test_a_junction_is_where_other_lanes_cross(x, expected):
    path = path_of(crossroads(), x)
    assert path.rules.junction[0].tolist() == pytest.approx(expected)
    borrowed, place = path.rules.oncoming_room[0, :, 0], path.pose[0, :, 0] + x
    assert not borrowed[place.abs() < 3.6].any() and borrowed[-1] == pytest.approx(WIDTH)
    assert borrowed.diff().abs().max() <= 0.5 + 1e-6


def test_forks_merges_and_neighbours_are_no_junction():
    assert path_of(exit_road(50), route=["a0", "exit"]).rules.junction.isinf().all()
    assert make_scene(generate_scenario("roundabout"), time=2.0).route.rules.junction.isinf().all()


@pytest.mark.parametrize(("x", "give_way", "stop"), [(-50, [44, 53.6], 44), (0, [-6, 3.6], INF), (4, [INF, INF], INF)])
def test_a_give_way_line_holds_until_the_conflict_area_is_left(x, give_way, stop):
    signed, plain = path_of(crossroads(stop_sign=True), x).rules, path_of(crossroads(give_way=True), x).rules
    assert [signed.give_way[0].tolist(), plain.give_way[0].tolist()] == near(give_way, give_way)
    assert [float(signed.stop_sign), float(plain.stop_sign)] == near(stop, INF)


@pytest.mark.parametrize("seed", range(3))
def test_a_junction_covers_what_shapely_finds_crossed(seed):
    world = generate_scenario("left-turn", seed)
    scene = make_scene(world, time=1.0, dtype=torch.float64)
    line = shapely.LineString(scene.frames[0].to_world(scene.route.pose[0, scene.route.ego_index :, :2].numpy()))
    start, end = scene.route.rules.junction[0].tolist()
    for name in ("2>0", "3>1"):
        overlap = shapely.get_coordinates(line.intersection(shapely.Polygon(world.lanes[name].outline)))
        stations = line.project(shapely.points(overlap))
        assert start < stations.min() + 0.5 and stations.max() - 0.5 < end < start + 30


def test_rules_do_not_depend_on_the_maps_coordinates():
    world = scenario(crossroads(stop_sign=True), mover(-30.0, 0.4, 5.0))
    here, there = (scene_of(own).route.rules for own in (world, moved(world, 2.0, (4e5, -3e6))))
    torch.testing.assert_close(dict(here.items()), dict(there.items()), atol=1e-4, rtol=0)


def test_mirroring_gives_the_rules_of_the_mirrored_map():
    right, left = (scenario(two_way(side), mover(0, speed=5)) for side in (1, -1))
    scene, _ = mirrored((scene_of(right), recorded_future(right, scene_of(right))))
    torch.testing.assert_close(dict(scene.route.rules.items()), dict(scene_of(left).route.rules.items()))


def test_rules_pass_through_batches_and_the_cache(tmp_path):
    world = scenario(crossroads(stop_sign=True), mover(-30.0, speed=5.0))
    scene = scene_of(world)
    shards.write_shard(tmp_path / "shard", [(scene, recorded_future(world, scene))] * 2, 1, [])
    stored, _ = shards.read_sample(tmp_path / "shard", 1)
    torch.testing.assert_close(dict(stored.route.rules.items()), dict(scene.route.rules.items()))

    old = scene.replace(route=scene.route.replace(rules=None))
    broken = scene.route.rules.replace(give_way=scene.route.rules.give_way * np.nan)
    batch, sound = collate([old, scene, scene.replace(route=scene.route.replace(rules=broken))]).sanitised()
    assert sound.tolist() == [True, True, False] and batch.route.rules.stop_sign.tolist() == near(INF, 24, INF)
    assert batch.route.rules.sound().all() and collate([old, old]).sanitised()[0].route.rules is None


@pytest.mark.parametrize("own_limit", [36.0, INF])
@pytest.mark.parametrize("away", [170.0, 300.0, 450.0])
def test_a_lower_limit_beyond_the_path_shows_as_the_speed_to_approach_it_at(own_limit, away):
    ends = np.linspace(-50, away, 12)
    lanes = {
        str(i): straight_lane(ends[i], ends[i + 1], successors=(str(i + 1),), speed_limit=own_limit) for i in range(11)
    }
    lanes["11"] = straight_lane(away, 900, speed_limit=17.0)
    limits = path_of(lanes).speed_limit[0]
    assert (limits[:-1] == own_limit).all() and limits[-1] == pytest.approx(np.sqrt(17**2 + 2 * 1.5 * (away - 160)))


def test_the_limit_of_an_exit_counts_only_on_a_route_that_takes_it():
    lanes = {
        "main": straight_lane(-50, 250, successors=("exit", "on"), speed_limit=33.0),
        "exit": strip((250, 0), (400, -30), speed_limit=10.0),
        "on": straight_lane(250, 900, speed_limit=33.0),
    }
    last = [float(path_of(lanes, route=["main", way]).speed_limit[0, -1]) for way in ("on", "exit")]
    assert last == pytest.approx([33, np.sqrt(10**2 + 2 * 1.5 * 90)])


@pytest.mark.parametrize("kind", ["left-turn", "roundabout"])
def test_a_generated_ego_is_told_where_it_gives_way(kind):
    line, end = make_scene(generate_scenario(kind, 0)).route.rules.give_way[0].tolist()
    assert 10 < line < 70 and line + 5 <= end < line + 25


def test_the_stop_line_at_the_start_of_a_turn_lies_across_the_lane():
    turn = arc_lane((0, 15), 15, -np.pi / 2, 0, stop_point=np.zeros(2))
    np.testing.assert_allclose(turn.stop_line, [[0, WIDTH / 2], [0, -WIDTH / 2]], atol=0.1)
