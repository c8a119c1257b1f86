import json
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, Kind, make_scene, read_scenario
from ijp_torch.cli.main import main
from ijp_torch.core.digests import digest
from ijp_torch.datasets import limits, samples
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.interaction.lanelets import read_road
from ijp_torch.datasets.interaction.osm import parse_osm
from ijp_torch.datasets.samples import Sampling, choose_windows, cut_samples
from ijp_torch.datasets.sources import list_source
from tests.support.interaction_files import (
    EAST,
    HEADER,
    NORTH,
    RELATIONS,
    SITE,
    WAYS,
    cars,
    map_text,
    rows,
    write,
    write_cases,
    write_site,
)
from tests.support.waymo_files import record, write_shard


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return read_scenario(write_site(tmp_path_factory.mktemp("site")))


def road_of(ways=WAYS, relations=RELATIONS):
    return read_road(parse_osm(map_text(ways, relations).encode(), None), np.inf)


def test_vehicles_and_people_keep_their_ids_and_the_clock_of_the_file(scenario):
    kinds = {name: track.kind for name, track in scenario.tracks.items()}
    assert kinds == {"1": Kind.VEHICLE, "2": Kind.VEHICLE, "P1": Kind.PEDESTRIAN, "P2": Kind.CYCLIST}
    car = scenario.tracks["1"]
    assert (car.length, car.width, car.times[0], car.times[-1], scenario.frame_step) == (4.25, 1.75, 0.1, 8.0, 0.1)
    np.testing.assert_allclose(car.states[0], [EAST + 3, NORTH + 1.75, 5.5, 0])
    np.testing.assert_allclose(np.abs(scenario.tracks["P1"].states[0, 2:]), [1.25, np.pi])
    np.testing.assert_allclose(scenario.tracks["P2"].states[0, 2:], [4.5, 0])
    assert scenario.notes == ()


@given(turned=st.sets(st.sampled_from([name for name in WAYS if name != 3])))
def test_lanes_and_their_links_do_not_depend_on_the_direction_of_the_ways(turned):
    lanes = road_of({name: (way[::-1] if name in turned else way, tags) for name, (way, tags) in WAYS.items()}).lanes
    ends = {
        "101": [0, 1.75, 50, 1.75],
        "103": [50, 8.75, 0, 8.75],
        "104": [50, 1.75, 150, 1.75],
        "105": [62, -40, 62, 0],
    }
    for name, expected in ends.items():
        np.testing.assert_allclose((lanes[name].centre.points[[0, -1]] - [EAST, NORTH]).ravel(), expected, atol=1e-4)
    assert {name: lane.successors for name, lane in lanes.items() if lane.successors} == {"101": ("104",)}
    beside = [(lanes[name].left_neighbour, lanes[name].right_neighbour) for name in ("101", "102", "103")]
    assert beside == [("102", None), (None, "101"), (None, None)]


def test_lanes_get_the_rules_of_the_map(scenario):
    lanes = scenario.lanes
    speeds = [lanes[name].speed_limit for name in ("101", "103", "104", "105")]
    assert speeds == pytest.approx([6.7056, 10, 50 / 3.6, np.inf])
    rules = {name: (lane.stop_sign, round(lane.stop_station, 3)) for name, lane in lanes.items() if lane.give_way}
    assert rules == {"101": (True, 48), "102": (True, 48), "105": (False, 37)}
    assert [name for name, lane in lanes.items() if lane.no_overtaking] == ["102", "106"]
    assert (lanes["106"].bike_lane, lanes["107"].bike_lane, lanes["107"].drivable) == (True, False, False)
    assert [shapely.Polygon(area).area for area in scenario.areas] == pytest.approx([40], abs=1e-3)


def test_a_stop_sign_in_a_right_of_way_makes_its_lanes_stop():
    lanes = road_of(WAYS | {22: (WAYS[22][0], {"type": "traffic_sign", "subtype": "usR1-1"})}).lanes
    assert (lanes["105"].stop_sign, lanes["104"].stop_sign) == (True, False)


def test_a_two_way_lanelet_gives_two_lanes_and_what_is_unused_is_named():
    road = road_of(
        relations={
            105: ({"left": [8], "right": [9]}, {"one_way": "no"}),
            108: ({"left": [8], "right": [99]}, {}),
            205: ({}, {"type": "regulatory_element", "subtype": "traffic_light"}),
        }
    )
    np.testing.assert_allclose(road.lanes["105-back"].left, road.lanes["105"].right[::-1])
    assert [lane.successors for lane in road.lanes.values()] == [(), ()]
    assert re.match("1 lanelets lack a bound.*108.* 1 traffic lights", " ".join(road.notes))


def test_meta_data_gives_the_origin_and_the_speed_limit_of_the_recording(tmp_path, scenario):
    def mercator(x, y):
        radius = 6378137 * np.cos(np.radians(49))
        return np.degrees(np.arctan(np.sinh(np.arcsinh(np.tan(np.radians(49))) + y / radius))), 8 + np.degrees(
            x / radius
        )

    path = write_site(tmp_path, chart=map_text(to_degrees=mercator))
    with pytest.raises(InputError, match=r"need a meta_data\.csv"):
        read_scenario(path)
    meta_data = write(
        path.with_name("meta_data.csv"), ["id;originLon;originLat;speedLimit_kmh", "1;9;49;9", "0;8,0;49;18"]
    )
    lanes = read_scenario(path).lanes
    np.testing.assert_allclose(lanes["104"].left, scenario.lanes["104"].left, atol=1e-4, rtol=0)
    assert (lanes["105"].speed_limit, lanes["103"].speed_limit) == (5, 10)
    write(meta_data.rename(path.with_name("meta_data.CSV")), ["originLat,originLon", "49.1,8"])
    with pytest.raises(InputError, match="m from the tracks"):
        read_scenario(path)


def test_velocities_and_headings_that_contradict_the_positions_are_turned_round(tmp_path, scenario):
    wrong = [row.replace(",5.5,", ",-5.5,").replace(",-4.5,0,3.142", ",4.5,0,0.0004") for row in cars()]
    mended = read_scenario(write_site(tmp_path, [*wrong, wrong[0]]))
    for name in "12":
        np.testing.assert_allclose(mended.tracks[name].states[:, :3], scenario.tracks[name].states[:, :3], atol=1e-3)
    np.testing.assert_allclose(np.cos(mended.tracks["2"].states[:, 3]), -1, atol=1e-3)
    assert len(mended.notes) == 3


def test_one_car_that_reverses_among_others_is_left_alone(tmp_path):
    reversing = [row.replace(",3.142,", ",0,") for row in rows(3, "car", (30, 5), (-2.5, 0), range(1, 31))]
    assert (read_scenario(write_site(tmp_path, cars() + reversing)).tracks["3"].states[:, 2] == -2.5).all()


def test_people_who_share_ids_with_vehicles_get_a_prefix(tmp_path):
    people = write_site(tmp_path).with_name("pedestrian_tracks_000.csv")
    people.write_text(people.read_text().replace("\nP", "\n"))
    assert list(read_scenario(people).tracks) == ["1", "2", "P1", "P2"]


def each_cell(change, delimiter=","):
    return lambda text: "\n".join(delimiter.join(map(change, line.split(","))) for line in text.splitlines())


def as_number(form):
    return lambda cell: format(float(cell), form) if re.fullmatch(r"-?[\d.]+", cell) else cell


def with_lines(change):
    return lambda text: "\n".join(change(text.splitlines()))


RESAVED = {
    "semicolons and decimal commas": each_cell(lambda cell: cell.replace(".", ","), ";"),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "tabs": each_cell(str, "\t"),
    "padding": each_cell(lambda cell: f" {cell} "),
    "upper case": str.upper,
    "exponents": each_cell(as_number(".8E")),
    "thousands": each_cell(lambda cell: as_number(",.4f")(cell).removesuffix(".0000"), ";"),
    "reordered columns": with_lines(lambda lines: [",".join(line.split(",")[::-1]) for line in lines]),
    "rows by time": with_lines(lambda lines: lines[:1] + sorted(lines[1:], key=lambda line: line.split(",")[2])),
    "title and empty rows": with_lines(
        lambda lines: ["Tracks", "", *lines[:9], "", "," * lines[0].count(","), *lines[9:]]
    ),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "Mac line ends": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("write_file", [write_site, write_cases])
@pytest.mark.parametrize("way", RESAVED)
def test_a_file_reads_the_same_after_a_spreadsheet_has_saved_it(tmp_path, write_file, way):
    def contents():
        return [digest(replace(own, tracks=dict(sorted(own.tracks.items())))) for _, own in list_source(path).read()]

    path = write_file(tmp_path)
    before = contents()
    for file in tmp_path.rglob("*.csv"):
        saved = RESAVED[way](file.read_text())
        file.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert contents() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("1003.550", "1.003.550"), "line 3: x is '1.003.550', which is not a number"),
        (lambda text: text.replace(",4.25,", ",Apr 25,"), "line 2: length is 'Apr 25'"),
        (lambda text: text.replace("1003.550", '"1003,55"'), "line 3: x .* decimal mark"),
        (lambda text: text.replace(".", ","), "line 2 has .* are decimal commas unquoted"),
        (lambda text: text + "Total,6480,648000,,9,9,80,0,251,680,280", "line 162: .* row of totals"),
        (lambda text: text[:-30], "line 161 has .* cut off"),
        (lambda text: text.replace("timestamp_ms", "t"), "no column timestamp_ms"),
        (lambda text: text.replace("vx", "x"), "two columns named x"),
        (lambda text: re.sub(r",(\d)\d00,", r",\1E+03,", text), "were the timestamps rounded"),
        (lambda text: text.replace(",200,", ",,"), "line 3: timestamp_ms"),
        (lambda text: text.replace(",200,", ",1e9,"), "a time of track 1"),
        (lambda text: text.replace("1003.550", "1e300"), "line 3: x .* above the limit"),
        (lambda text: text + "".join(f"{i},1,100,car,0,0,0,0,0,4,2\n" for i in range(20_001)), "number of tracks"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, change, cause):
    path = write_site(tmp_path)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=f"vehicle_tracks_000.csv: .*{cause}"):
        read_scenario(path)


def test_another_sites_map_is_never_taken(tmp_path):
    path = write_site(tmp_path)
    (tmp_path / "maps" / f"{SITE}.osm").rename(tmp_path / "maps" / "DR_USA_Junction_B.osm")
    with pytest.raises(InputError, match=f"maps/{SITE}.osm is in no folder above it"):
        read_scenario(path)


def test_each_case_is_a_scenario_with_one_window_for_each_car(tmp_path, monkeypatch):
    path = write_cases(tmp_path)
    monkeypatch.setattr(limits, "MAX_BYTES", path.stat().st_size // 2)
    assert [own.name for own in list_source(tmp_path).recordings] == [f"train/{path.name}:{case}" for case in "123"]
    case = read_scenario(f"{path}:2")
    assert (list(case.tracks), case.tracks["20"].kind) == (["1", "2", "10", "20"], Kind.CYCLIST)
    assert (case.present, case.future_withheld) == (1.0, False)
    assert choose_windows(case, Sampling()) == [("1", 1.0), ("2", 1.0)]


@pytest.mark.parametrize("ego_frames", [10, 40])
def test_the_challenges_test_split_can_be_planned_on_and_not_trained_on(tmp_path, ego_frames):
    path = write_cases(tmp_path, "obs")
    lines = [f"1,{row},1,0" for row in rows(1, "car", (3, 1.75), (5, 0), range(1, 11))]
    lines += [f"1,1,{frame},{frame}00,car,,,,,,4.25,1.75,1,0" for frame in range(11, 41)]
    lines += [f"1,{row},1,1" for row in rows(2, "car", (9, 5), (1, 0), range(1, ego_frames + 1))]
    case = read_scenario(write(path, [f"case_id,{HEADER},track_to_predict,interesting_agent", *lines]))
    (frame,) = make_scene(case).frames
    assert (frame.agent_ids, frame.time, case.future_withheld) == (("2", "1"), 1.0, True)


def test_a_folder_reports_broken_recordings_and_no_other_file(tmp_path):
    path = write_site(tmp_path)
    write(path.with_name("meta_data.csv"), ["id,weather", "0,fine"])
    write(tmp_path / "results" / f"{SITE}_sub.csv", ["case_id,track_id,timestamp_ms,x1,y1", "1,1,100,0,0"])
    write(path.with_name("morning.csv"), [HEADER, *cars()])
    write(path.with_name("vehicle_tracks_001.csv"), ["<html>"])
    listing = list_source(tmp_path)
    assert [recording.files[0].name for recording, _ in listing.read()] == ["morning.csv", path.name]
    assert ["vehicle_tracks_001.csv" in cause for cause in listing.skipped] == [True]


def test_the_cache_notices_each_file_of_a_recording(tmp_path):
    def identity():
        return prepare_windows(list_source(tmp_path), Sampling(windows_per_scenario=1), "test").identity

    path = write_site(tmp_path)
    seen = [identity(), identity()]
    for change in (
        lambda: write(tmp_path / "maps" / f"{SITE}.osm", [map_text().replace("15mph", "5mph")]),
        lambda: write(path.with_name("pedestrian_tracks_000.csv"), [HEADER]),
        lambda: path.with_name("pedestrian_tracks_000.csv").unlink(),
        lambda: write(path.with_name("meta_data.csv"), ["speedLimit_kmh", "30"]),
    ):
        change()
        seen.append(identity())
    assert seen[0] == seen[1]
    assert len(set(seen)) == 5


def test_a_long_recording_gives_the_same_windows_in_stretches_as_whole(tmp_path, monkeypatch):
    lines = [row for i in range(40) for row in rows(i, "car", (3, 1.75), (5, 0), range(35 * i, 35 * i + 60))]
    scenario, sampling = read_scenario(write_site(tmp_path, lines)), Sampling(stride=2.0)
    whole = cut_samples(scenario, sampling)
    monkeypatch.setattr(samples, "_FEW_TRACKS", 0)
    assert len(whole) > 30
    for (scene, future), (other, other_future) in zip(whole, cut_samples(scenario, sampling), strict=True):
        assert scene.frames[0].agent_ids == other.frames[0].agent_ids
        torch.testing.assert_close((scene.history, dict(future.items())), (other.history, dict(other_future.items())))


def test_inspect_and_plan_read_a_track_file_from_its_own_folder(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(write_site(tmp_path).parent)
    assert main(["inspect", "vehicle_tracks_000.csv", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["lanes"], shown["tracks"]["P1"]["first"]) == (7, [0.1, EAST + 30, NORTH - 3])
    assert main(["plan", "vehicle_tracks_000.csv", "--ego", "2", "--planner", "idm", "--json"]) == 0
    plan = np.array(json.loads(capsys.readouterr().out)["ego"])
    assert plan[-1, 0] < plan[0, 0] - 10
    np.testing.assert_allclose(plan[:, 1], NORTH + 8.75, atol=0.2)


def test_both_data_sets_go_through_fit_and_evaluate(tmp_path, capsys):
    write_cases(tmp_path / "data", "train", count=1)
    write_shard(tmp_path / "data" / "train" / "a.tfrecord", [record(steps=41)])
    write_cases(tmp_path / "data", "val", count=1)
    trainer = {"default_root_dir": str(tmp_path / "run"), "max_steps": 1, "logger": False, "limit_val_batches": 0}
    config = {"trainer": trainer, "model": {"pretrain_steps": 1}, "data": {"path": str(tmp_path / "data")}}
    assert main(["fit", "--config", str(write(tmp_path / "run.yaml", [json.dumps(config)]))]) == 0
    capsys.readouterr()
    options = ["--open-loop", "--planner", "idm", "--out", str(tmp_path / "out"), "--json"]
    assert main(["evaluate", str(tmp_path / "data" / "train"), *options]) == 0
    metrics = json.loads(capsys.readouterr().out)
    assert (metrics["scenarios"], metrics["windows"], metrics["skipped_files"]) == (2, 3, [])


@pytest.mark.parametrize(
    ("site", "files", "lanes", "least"), [("k729_2022-03-16", 15, 69, 0.95), ("k733_2018-05-02", 1, 38, 0.9)]
)
def test_the_moving_cars_of_a_real_junction_are_on_its_lanes_and_go_their_way(recordings, site, files, lanes, least):
    listing = list_source(recordings / "taf-bw" / "recorded_trackfiles" / site)
    scenarios = [scenario for _, scenario in listing.read()]
    graph = scenarios[0].graph
    states = np.concatenate([t.states for own in scenarios for t in own.tracks.values() if t.kind == Kind.VEHICLE])
    moving = states[abs(states[:, 2]) > 1]
    outlines = [shapely.Polygon(lane.outline) for lane in graph.lanes.values() if not lane.bike_lane]
    road = shapely.union_all(shapely.make_valid(outlines))
    assert (len(scenarios), listing.skipped, len(scenarios[0].lanes)) == (files, [], lanes)
    share = shapely.contains_xy(road, *moving[:, :2].T).mean()
    print(f"{site}: {share:.1%} of {len(moving)} positions")
    assert share > least
    assert np.mean([bool(graph.matches(state[:2], state[3], 2.5)) for state in moving[::20]]) > 0.95


def test_a_parked_car_of_a_file_with_positions_alone_faces_along_its_lane(tmp_path):
    path = write_site(tmp_path)
    lines = [HEADER, *rows(1, "car", (30, 8.75), (0, 0))]
    states = read_scenario(write(path, [",".join(line.split(",")[:6]) for line in lines])).tracks["1"].states
    assert not states[:, 2].any() and np.cos(states[:, 3]) == pytest.approx(-1)


def test_a_car_whose_heading_spins_while_it_stands_keeps_the_one_that_it_came_with(tmp_path):
    random = np.random.default_rng(0)
    waiting = [
        f"1,{frame},{frame * 100},car,{EAST + 13.45},{NORTH + 1.75},0.01,0.02,{random.uniform(-3, 3)},4.25,1.75"
        for frame in range(21, 60)
    ]
    scenario = read_scenario(write_site(tmp_path, [*rows(1, "car", (3, 1.75), (5.5, 0), range(1, 21)), *waiting]))
    assert np.abs(scenario.tracks["1"].states[:, 3]).max() < 1e-6 and "turn on the spot" in scenario.notes[0]
