import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np
import pytest
import shapely
import torch

from ijp_torch import InputError, JointPlanner, Kind, KinematicPredictor, make_scene, read_scenario
from ijp_torch.datasets.nuplan import city
from ijp_torch.datasets.nuplan.database import read_only_uri
from ijp_torch.datasets.sources import list_source
from ijp_torch.world.route import route_of
from tests.support.nuplan_files import ANCHOR, BOSTON, in_boston, token, write_nuplan
from tests.support.scenes import WIDTH, moved, mover, scenario, straight_lane


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    world = in_boston("signals", 1)
    return world, *write_nuplan(world, tmp_path_factory.mktemp("nuplan"))


@pytest.fixture
def log(written, tmp_path):
    shutil.copytree(written[1].parents[1], tmp_path, dirs_exist_ok=True)
    return tmp_path / "logs" / "log.db"


def change(path, *statements):
    with closing(sqlite3.connect(path)) as connection, connection:
        for statement in statements:
            connection.execute(statement)


@torch.no_grad()
def planned(world, time):
    scene = make_scene(world, "ego", time)
    return scene.frames[0].to_world(JointPlanner()(scene, KinematicPredictor()(scene)).ego[0].numpy())


def test_poses_boxes_lanes_and_lights_come_back(written):
    world, path, ids = written
    read = read_scenario(path)
    assert read.ego == "ego" and len(read.tracks) == len(world.tracks) and len(read.areas) == 9
    for (name, own), back in zip(world.tracks.items(), read.tracks.values(), strict=True):
        np.testing.assert_allclose(back.times, own.times, atol=1e-9)
        np.testing.assert_allclose(back.states[:, :3], own.states[:, :3], atol=1e-6, rtol=0, err_msg=name)
        assert (back.kind, back.length, back.width) == (own.kind, own.length, own.width)
    for name, lane in world.lanes.items():
        back = read.lanes[ids[name]]
        np.testing.assert_allclose(back.outline, lane.outline, atol=1e-4, rtol=0)
        assert (
            set(back.successors) == {ids[other] for other in lane.successors} and back.speed_limit == lane.speed_limit
        )
    times = np.arange(161) / 10
    assert [*map(read.lanes[ids["0>2"]].signal, times)] == [*map(world.lanes["in0"].signal, times)]


@pytest.mark.parametrize("time", [1.0, 4.0, 9.0])
def test_a_scenario_read_back_at_utm_coordinates_gives_the_same_plan(written, time):
    assert np.abs(planned(read_scenario(written[1]), time) - planned(written[0], time))[:, :2].max() < 0.01


def test_parallel_connectors_are_one_carriageway_and_static_boxes_come_and_go(tmp_path):
    lanes = {
        f"{part}/{side}": straight_lane(
            start,
            end,
            side * WIDTH,
            speed_limit=10,
            successors=(f"{part + 1}/{side}",),
            left_neighbour=f"{part}/{side + 1}",
            right_neighbour=f"{part}/{side - 1}",
        )
        for part, (start, end) in enumerate([(-60, 15), (15, 45), (45, 300)])
        for side in range(2)
    }
    ego = mover(0, speed=8, size=(5.176, 2.297), duration=16)
    world = moved(scenario(lanes, ego, barrier=mover(32, kind=Kind.STATIC, size=(1, 2))), 2.0, BOSTON)
    path, ids = write_nuplan(world, tmp_path, connectors=["1/0", "1/1"])
    change(path, f"DELETE FROM lidar_box WHERE lidar_pc_token > x'{token(4, 200).hex()}'")
    read = read_scenario(path)
    assert read.lanes[ids["1/0"]].left_neighbour == ids["1/1"]
    assert np.abs(planned(read, 1.0) - planned(world, 1.0))[:, :2].max() < 0.01
    assert [int(make_scene(read, time=time).valid.sum()) for time in (9.0, 11.0)] == [2, 1]


@pytest.mark.parametrize("blocks", ["''", "NULL", "'404 2005'"])
def test_a_broken_route_is_repaired(tmp_path, blocks):
    log, ids = write_nuplan(in_boston("left-turn", 1), tmp_path)
    change(log, f"UPDATE scene SET roadblock_ids = {blocks}")
    assert route_of(read_scenario(log), "ego") >= {ids[name] for name in ("in0", "0>3", "out3")}


def test_scenarios_are_selected_by_tag_city_and_count_and_the_map_is_loaded_once(written, tmp_path):
    for number, (town, tag) in enumerate(
        [("us-ma-boston", "left")] * 3 + [("us-ma-boston", "stop"), ("sg-one-north", "left")]
    ):
        write_nuplan(written[0], tmp_path, city=town, tag=tag, name=str(number))

    def selected(keys):
        (tmp_path / "choice.yaml").write_text(f"{{logs: logs, {keys}}}")
        return list_source(tmp_path / "choice.yaml").recordings

    assert [recording.name[0] for recording in selected("tags: [left], cities: [Boston]")] == ["0", "1", "2"]
    assert len(selected("count: 2, cities: [boston]")) == 2 and len(selected("seed: 1")) == 5
    before = city._load_city.cache_info().misses
    assert all(recording.read().lanes for recording in selected("cities: [boston]"))
    assert city._load_city.cache_info().misses == before + 1
    for keys, cause in [
        ("cities: [paris]", "no scenario in"),
        ("city: boston", "no key 'city'"),
        ("tags: left", "a list"),
    ]:
        with pytest.raises(InputError, match=cause):
            selected(keys)


def test_a_token_names_a_scenario_and_a_log_without_tags_is_still_cut(log):
    assert read_scenario(f"{log}:{token(4, ANCHOR + 40).hex()}").tracks["ego"].times[-1] == 14.0
    change(log, "DELETE FROM scenario_tag")
    assert read_scenario(log).tracks["ego"].times[-1] == 16.0


def test_the_map_is_cropped_around_the_drive(tmp_path):
    lanes = {str(i): straight_lane(100 * i - 50, 100 * i + 50, successors=(str(i + 1),)) for i in range(21)}
    world = moved(scenario(lanes, mover(0, speed=5, duration=16)), 0.0, BOSTON)
    assert len(read_scenario(write_nuplan(world, tmp_path, [str(i) for i in range(1, 21, 2)])[0]).lanes) == 4


def test_a_missing_map_another_citys_map_and_a_foreign_database_are_named(log, tmp_path):
    def refused(cause):
        with pytest.raises(InputError, match=f"log.db: {cause}") as caught:
            read_scenario(log)
        assert "\n" not in str(caught.value)

    package = next(tmp_path.rglob("map.gpkg"))
    change(package, "UPDATE meta SET value = 'epsg:32611'")
    refused("its map .* is of another city .EPSG 32611; the log has 32619")
    nowhere = b"GP\0\1\0\0\0\0" + shapely.LineString([(0, 0), (0, 1e9)]).wkb
    change(package, f"UPDATE baseline_paths SET geom = x'{nowhere.hex()}'")
    refused("its map .*baseline_paths has a point that is not on Earth")
    package.write_bytes(package.read_bytes()[:5000])
    refused("its map .*not a nuPlan map")
    package.unlink()
    refused("its map us-ma-boston/VERSION/map.gpkg is not in")
    change(log, "DROP TABLE lidar_pc")
    refused("not a nuPlan log.*no such table: lidar_pc")
    log.write_text("a shopping list")
    refused("not a nuPlan log")


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"C:\logs\a #1.db", "file:///C:/logs/a%20%231.db"),
        (r"\\server\share\a.db", "file:////server/share/a.db"),
        (r"\\?\UNC\server\share\a.db", "file:////server/share/a.db"),
        (r"\\?\C:\a.db", "file:///C:/a.db"),
    ],
)
def test_a_windows_path_becomes_a_uri_without_a_host(path, uri):
    assert read_only_uri(PureWindowsPath(path)) == f"{uri}?mode=ro&immutable=1"


@pytest.mark.skipif(os.name == "nt", reason="two leading slashes would name a server")
def test_sqlite_opens_the_uri_of_a_network_path(log):
    """Elsewhere than on Windows, the same two leading slashes name a local file."""
    with closing(sqlite3.connect(read_only_uri(PureWindowsPath(f"/{log}")), uri=True)) as connection:
        assert connection.execute("SELECT map_version FROM log").fetchone() == ("us-ma-boston",)


def test_stop_polygons_bike_lanes_and_solid_lines_become_rules(tmp_path):
    world = in_boston("left-turn", 1)
    changes = {
        "in0": {"no_overtaking": True},
        "in1": {"give_way": True, "stop_sign": True, "stop_point": world.lanes["1>3"].centre.at(0.5)},
        "in3": {"give_way": True, "stop_point": world.lanes["in3"].centre.at(217.0)},
        "out1": {"bike_lane": True},
    }
    lanes = {name: replace(lane, **changes.get(name, {})) for name, lane in world.lanes.items()}
    path, ids = write_nuplan(replace(world, lanes=lanes), tmp_path)
    read = read_scenario(path).lanes
    for name, lane in lanes.items():
        back = read[ids[name]]
        assert (back.give_way, back.stop_sign, back.no_overtaking) == (
            lane.give_way,
            lane.stop_sign,
            lane.no_overtaking,
        )
        assert back.bike_lane == (name in ("out1", "0>1", "2>1", "3>1"))
        assert back.stop_station == pytest.approx(min(lane.stop_station, lane.centre.length), abs=0.05)


def test_the_scenes_goal_names_the_lane_to_end_in(tmp_path):
    lanes = {
        f"{part}/{side}": straight_lane(
            60 * part - 30,
            60 * part + 30,
            side * WIDTH,
            successors=(f"{part + 1}/{side}",),
            left_neighbour=f"{part}/{side + 1}",
            right_neighbour=f"{part}/{side - 1}",
        )
        for part in range(3)
        for side in range(2)
    }
    ego = mover(0, speed=8, duration=16)
    ego.states[100:, 1] = WIDTH
    path, ids = write_nuplan(moved(scenario(lanes, ego), 0.0, BOSTON), tmp_path, connectors=["1/0", "1/1"])
    assert route_of(read_scenario(path), "ego").goals == {ids["2/1"]}
    change(path, "UPDATE scene SET goal_ego_pose_token = NULL")
    assert not route_of(read_scenario(path), "ego").goals
