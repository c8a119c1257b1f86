import gzip
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, Kind, make_scene, read_scenario
from ijp_torch.cli.main import main
from ijp_torch.datasets.sources import list_source
from tests.support.files import DOCUMENT


def read(folder, content, name="scene.xml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_scenario(folder / name)


def test_inspect_finds_what_commonroad_io_finds(recordings, capsys):
    expected = json.loads((recordings / "commonroad" / "expected.json").read_text())
    assert len(expected) == 7
    for name, content in expected.items():
        assert main(["inspect", str(recordings / "commonroad" / name), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["lanes"] == content["lanes"] and found["tracks"].keys() == content["tracks"].keys()
        for track, ends in content["tracks"].items():
            own = found["tracks"][track]
            assert own["first"] + own["last"] == pytest.approx(ends["first"] + ends["last"], abs=1e-3)
            assert (own["kind"] == "static") == ends["static"]


def test_every_sample_file_with_a_vehicle_plans(recordings, capsys):
    for path in sorted((recordings / "commonroad").glob("*.xml")):
        status, printed = main(["plan", str(path), "--json"]), capsys.readouterr()
        if path.name == "test_3d_points.xml":
            assert status == 2 and "no vehicle to plan for" in printed.err
        else:
            assert status == 0 and json.loads(printed.out)["status"] == "ok", path


def test_lanes_signs_lights_obstacles_and_problem_are_read(tmp_path):
    scenario = read(tmp_path, DOCUMENT)
    first, beside = scenario.lanes["1"], scenario.lanes["2"]
    assert (first.successors, first.left_neighbour, beside.left_neighbour) == (("3",), "2", None)
    assert (first.speed_limit, beside.speed_limit, first.stop_station) == (12.5, np.inf, 140.0)
    assert [first.signal(time) for time in (0.0, 0.9, 1.0, 2.9, 3.0, 6.0)] == [
        "red",
        "red",
        "green",
        "green",
        "red",
        "green",
    ]
    assert [track.kind for track in scenario.tracks.values()] == [Kind.VEHICLE, Kind.PEDESTRIAN, Kind.STATIC]
    assert scenario.ego == "9" and scenario.problems["9"].goal_lanes == ("3",)
    assert make_scene(scenario).frames[0][1:] == (0.0, ("9", "5", "7", "6"), -20.0, 0.0, 0.0)


def test_missing_size_speed_and_heading_are_defaulted_or_derived_from_the_past(tmp_path):
    walker = read(tmp_path, DOCUMENT).tracks["6"]
    assert (walker.length, walker.width) == (0.6, 0.6)
    np.testing.assert_allclose(walker.states[[0, -1], 2:], [[0, 0], [1.5, np.pi / 2]], atol=0.05)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(DOCUMENT.encode()), "scene.xml.gz"),
        (gzip.compress(DOCUMENT.encode()), "zipped.xml"),
        (DOCUMENT.encode("utf-8-sig"), "SCENE.XML"),
        (DOCUMENT.replace("UTF-8", "UTF-16").encode("utf-16"), "wide.xml"),
        (DOCUMENT.replace("UTF-8", "windows-1252").replace("\n", "\r\n").encode("cp1252"), "é à.xml"),
    ],
    ids=["gzip", "gzip without its suffix", "byte-order mark", "UTF-16", "legacy code page"],
)
def test_the_way_a_file_is_saved_changes_nothing(tmp_path, content, name):
    np.testing.assert_array_equal(
        read(tmp_path, content, name).tracks["5"].states, read(tmp_path, DOCUMENT).tracks["5"].states
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not well-formed XML"),
        ("<html/>", "not a CommonRoad file"),
        (gzip.compress(DOCUMENT.encode())[:200], "damaged gzip data"),
        (DOCUMENT.replace('timeStepSize="0.1"', 'timeStepSize="0"'), "timeStepSize is 0"),
        (DOCUMENT.replace("<x>-20</x>", "<x>nan</x>"), r"planningProblem 9 .*'nan', which is not a finite number"),
        (DOCUMENT.replace("<length>4.4</length>", "<length>0</length>"), "dynamicObstacle 5 .*size"),
    ],
    ids=["empty", "other XML", "truncated gzip", "no time step", "NaN", "no size"],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"scene.xml: .*{cause}"):
        read(tmp_path, content)


def test_entities_are_not_resolved(tmp_path):
    (tmp_path / "secret").write_text("12.5")
    declared = f'<!DOCTYPE commonRoad [<!ENTITY s SYSTEM "{(tmp_path / "secret").as_uri()}">]><commonRoad'
    scenario = read(tmp_path, DOCUMENT.replace("<commonRoad", declared).replace("12.5", "&s;"))
    assert scenario.lanes["1"].speed_limit == np.inf


@given(
    start=st.integers(0, len(DOCUMENT)), length=st.integers(1, 60), filler=st.sampled_from(["", "0", "-", "<", "1e400"])
)
def test_a_damaged_file_is_read_or_refused_by_our_own_error(tmp_path_factory, start, length, filler):
    try:
        scenario = read(tmp_path_factory.getbasetemp(), DOCUMENT[:start] + filler + DOCUMENT[start + length :])
    except InputError as error:
        assert "scene.xml" in str(error)
    else:
        assert all(np.isfinite(track.states).all() for track in scenario.tracks.values())


def test_an_unreadable_file_in_a_folder_is_named_skipped_and_counted(tmp_path, caplog):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "good.xml").write_text(DOCUMENT, encoding="utf-8")
    (tmp_path / "bad.xml").write_text("<commonRoad")
    listing = list_source(tmp_path)
    scenarios, skipped = [scenario for _, scenario in listing.read()], listing.skipped
    assert [scenario.name for scenario in scenarios] == ["deep/good.xml"]
    assert len(skipped) == 1 and "bad.xml" in skipped[0] and "bad.xml" in caplog.text


@pytest.mark.parametrize("sign", ["274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "\u03a1-32", "B31"])
def test_other_countries_speed_signs_are_limits(tmp_path, sign):
    assert read(tmp_path, DOCUMENT.replace(">274<", f">{sign}<")).lanes["1"].speed_limit == 12.5


def test_a_town_sign_is_a_limit_and_a_light_may_govern_one_turn(tmp_path):
    content = DOCUMENT.replace(">274<", ">310<").replace("</cycle>", "</cycle><direction>leftStraight</direction>")
    lane = read(tmp_path, content).lanes["1"]
    assert lane.speed_limit == pytest.approx(50 / 3.6) and lane.stop_station == pytest.approx(140)
    assert [lane.signal(4.0, frozenset([turn])) for turn in ("left", "straight", "right")] == ["red", "red", "off"]


@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ("<circle><radius>1.5</radius></circle>", (3, 3)),
        (
            "<polygon>"
            + "".join(f"<point><x>{x}</x><y>{y}</y></point>" for x, y in [(-2, -1), (2, 0), (-2, 1)])
            + "</polygon>",
            (4, 2),
        ),
    ],
)
def test_circles_and_polygons_become_their_boxes(tmp_path, shape, size):
    content = DOCUMENT.replace("<rectangle><length>4.4</length><width>1.8</width></rectangle>", shape)
    assert {(track.length, track.width) for track in map(read(tmp_path, content).tracks.get, "57")} == {size}


def test_what_cannot_be_used_is_named(recordings):
    notes = " ".join(read_scenario(recordings / "commonroad" / "test_reading_all.xml").notes)
    assert "2 obstacles have a set-based prediction" in notes and "1 environment obstacles" in notes


_CAR = "<rectangle><length>4.4</length><width>1.8</width></rectangle>"
_TRUCK = (
    "<truckShape><truckDims><length>6</length><width>2.5</width><wheelbase>3.6</wheelbase><cabinLength>2</cabinLength>"
    "<distFromRearToRearAxle>1</distFromRearToRearAxle><distFromRearAxleToHitch>0.5</distFromRearAxleToHitch>"
    "</truckDims><originXShift>-2</originXShift></truckShape>"
)
_SEMI_TRAILER = (
    f"<semiTrailerTruckShape>{_TRUCK}<trailerDims><length>14</length><width>2.6</width><wheelbase>8</wheelbase>"
    "<distFromFrontToHitch>1</distFromFrontToHitch></trailerDims></semiTrailerTruckShape>"
)


@pytest.mark.parametrize(
    ("shape", "size", "ahead"),
    [
        (_CAR.replace("</width>", "</width><originXShift>-1.4</originXShift>"), (4.4, 1.8), 1.4),
        (_TRUCK, (6, 2.5), 2),
        (_TRUCK.replace("-2<", "1<"), (6, 2.5), -1),
    ],
    ids=["shifted rectangle", "truck", "truck with its origin in front"],
)
def test_a_box_lies_where_the_shift_of_its_origin_puts_it(tmp_path, shape, size, ahead):
    north = DOCUMENT.replace(_CAR, shape).replace("<orientation><exact>0</exact></orientation>", "")
    north = north.replace("</time>", f"</time><orientation><exact>{np.pi / 2}</exact></orientation>")
    moving, standing = map(read(tmp_path, north).tracks.get, "57")
    assert (moving.length, moving.width) == (standing.length, standing.width) == pytest.approx(size)
    assert [*moving.states[3, :2], *standing.states[0, :2]] == pytest.approx([3, ahead, 40, 3.6 + ahead])


@pytest.mark.parametrize(("angle", "centre"), [(0, (3 + 0.5 - 6, 0)), (np.pi / 2, (3 + 0.5, -6))])
def test_a_trailer_hangs_from_its_hitch(tmp_path, angle, centre):
    hitched = f"</velocity><hitchAngle><exact>{angle}</exact></hitchAngle>"
    tracks = read(tmp_path, DOCUMENT.replace(_CAR, _SEMI_TRAILER).replace("</velocity>", hitched)).tracks
    tractor, trailer = tracks["5"], tracks["5-trailer"]
    assert (tractor.length, trailer.length, trailer.width, tracks["7-trailer"].kind) == (6, 14, 2.6, Kind.STATIC)
    assert tractor.states[3] == pytest.approx([5, 0, 10, 0])
    assert trailer.states[3, [0, 1, 3]] == pytest.approx([*centre, angle])


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ("<ellipse><a>3</a></ellipse>", "its shape <ellipse> on line .* is not read"),
        (f"{_CAR}<shapeGroup><ellipse/></shapeGroup>", "its shape <ellipse>"),
        ("", "is empty"),
        ("<truckShape/>", "has no <truckDims>"),
    ],
)
def test_a_shape_that_is_not_understood_is_never_a_default(tmp_path, shape, cause):
    with pytest.raises(InputError, match=f"dynamicObstacle 5 .*{cause}"):
        read(tmp_path, DOCUMENT.replace(_CAR, shape))


@pytest.mark.parametrize(
    ("sign", "stops"), [("206", True), ("R1-1", True), ("r2", True), ("205", False), ("r1", False)]
)
def test_signs_of_priority_hold_at_the_stop_line_unless_a_light_does(tmp_path, sign, stops):
    signed = DOCUMENT.replace("unheard-of", sign)
    assert not read(tmp_path, signed).lanes["1"].give_way
    rules = make_scene(read(tmp_path, signed.replace("</cycle>", "</cycle><active>false</active>"))).route.rules
    assert [rules.give_way[0, 0], rules.stop_sign[0]] == pytest.approx([110, 110 if stops else np.inf])


@pytest.mark.parametrize(
    ("marking", "forbidden"), [("dashed", False), ("solid", True), ("dashed_solid", True), ("solid_dashed", False)]
)
def test_a_solid_line_towards_oncoming_traffic_forbids_overtaking(tmp_path, marking, forbidden):
    lanes = read(tmp_path, DOCUMENT.replace("wavy", marking)).lanes
    assert (lanes["1"].no_overtaking, lanes["2"].no_overtaking) == (False, forbidden)


def test_a_sign_forbids_overtaking_and_a_cycle_lane_is_no_room_for_a_car(tmp_path):
    content = DOCUMENT.replace("unheard-of", "276").replace(
        "<adjacentRight", "<laneletType>bicycleLane</laneletType><adjacentRight"
    )
    scenario = read(tmp_path, content)
    assert scenario.lanes["1"].no_overtaking and scenario.lanes["2"].bike_lane
    assert make_scene(scenario).route.room[0, 30].tolist() == pytest.approx([1.8, 1.8])
