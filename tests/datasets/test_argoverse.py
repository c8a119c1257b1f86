import json

import numpy as np
import pytest
import shapely
from pyarrow import parquet

from ijp_torch import InputError, Kind, make_scene, read_scenario
from ijp_torch.datasets.sources import list_source
from tests.support.files import write_argoverse


@pytest.fixture(scope="module")
def files(recordings):
    return sorted((recordings / "argoverse2").rglob("*.parquet"))


def test_every_row_and_lane_of_the_real_files_is_read(files):
    assert len(files) == 4
    for path in files:
        scenario, rows = read_scenario(path), parquet.read_table(path).to_pylist()
        assert sum(len(track.times) for track in scenario.tracks.values()) == len(rows) and scenario.ego == "AV"
        for row in rows[::7]:
            track = scenario.tracks[row["track_id"]]
            (state,) = track.states[np.isclose(track.times, row["timestep"] / 10)]
            assert tuple(state[:2]) == (row["position_x"], row["position_y"])
            assert track.kind == Kind.PEDESTRIAN or state[3] == row["heading"]
        content = json.loads(next(path.parent.glob("*.json")).read_text())
        assert set(scenario.lanes) == set(content["lane_segments"]) and scenario.present == 4.9
        assert len(scenario.areas) == len(content["drivable_areas"]) and scenario.crossings
        for name, lane in scenario.graph.lanes.items():
            given = shapely.LineString(
                [(point["x"], point["y"]) for point in content["lane_segments"][name]["centerline"]]
            )
            assert shapely.LineString(lane.centre.points).hausdorff_distance(given) < 0.5
    assert [read_scenario(path).future_withheld for path in files] == [True, False, False, False]


def test_types_sizes_gaps_and_oncoming_neighbours(tmp_path):
    scenario = read_scenario(write_argoverse(tmp_path))
    kinds = {name: track.kind for name, track in scenario.tracks.items()}
    assert kinds == {"AV": Kind.VEHICLE, "bus": Kind.VEHICLE, "walker": Kind.PEDESTRIAN, "odd": Kind.STATIC}
    assert scenario.tracks["bus"].length == 12.0 and scenario.tracks["AV"].length == 4.5
    assert scenario.tracks["walker"].states[0, 2:] == pytest.approx([1.0, np.pi / 2])
    lane = scenario.lanes["1"]
    assert (lane.left_neighbour, lane.right_neighbour, lane.speed_limit) == (None, "3", np.inf)
    assert scenario.lanes["3"].bike_lane and make_scene(scenario, time=1.0).route.room[0, 20, 1] == pytest.approx(1.8)

    def seen(time):
        return set(make_scene(scenario, time=time).frames[0].agent_ids)

    assert "bus" in seen(1.0) - seen(2.5) and "bus" in seen(4.0) and "odd" in seen(1.0) - seen(4.0)
    assert make_scene(scenario).frames[0].time == 4.9


def test_a_neighbour_widens_the_road_only_where_it_runs(tmp_path):
    path = write_argoverse(tmp_path)
    chart = next(tmp_path.glob("*.json"))
    chart.write_text(chart.read_text().replace("BIKE", "VEHICLE"))
    route = make_scene(read_scenario(path), time=1.0).route
    assert route.room[0, [route.ego_index, -1], 1].tolist() == pytest.approx([5.4, 1.8])


def test_a_folder_of_one_scenario_opens_and_a_missing_or_foreign_map_is_named(tmp_path):
    write_argoverse(tmp_path)
    assert read_scenario(tmp_path).ego == "AV"
    chart = next(tmp_path.glob("*.json"))
    for content, cause in [("{}", "'lane_segments' is missing"), ("[" * 10**5, "recursion"), ("{", "Expecting")]:
        chart.write_text(content)
        with pytest.raises(InputError, match=f"scenario_a.parquet: its map log_map_archive_a.json .*{cause}"):
            read_scenario(tmp_path)
    chart.unlink()
    with pytest.raises(InputError, match="cannot be read: No such file"):
        list(list_source(tmp_path).read())


def test_ids_that_became_floats_still_link_the_lanes(tmp_path):
    path, chart = write_argoverse(tmp_path), tmp_path / "log_map_archive_a.json"

    def links():
        return [
            (lane.successors, lane.left_neighbour, lane.right_neighbour) for lane in read_scenario(path).lanes.values()
        ]

    before = links()
    chart.write_text(json.dumps(json.loads(chart.read_text("utf-8"), parse_int=float)))
    assert links() == before and any(successors for successors, _, _ in before)


@pytest.mark.parametrize(
    ("mark", "borrowed"),
    [("DASHED_YELLOW", 3.6), ("DASH_SOLID_YELLOW", 3.6), ("SOLID_DASH_YELLOW", 0), ("DOUBLE_SOLID_YELLOW", 0)],
)
def test_the_centre_line_says_whether_the_oncoming_lane_may_be_borrowed(tmp_path, mark, borrowed):
    path, map_path = write_argoverse(tmp_path), tmp_path / "log_map_archive_a.json"
    content = json.loads(map_path.read_text("utf-8"))
    content["lane_segments"]["1"]["left_lane_mark_type"] = mark
    map_path.write_text(json.dumps(content))
    assert make_scene(read_scenario(path)).route.rules.oncoming_room[0, 30].tolist() == pytest.approx([borrowed, 0])
