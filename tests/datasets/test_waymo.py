import gzip
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, Kind, make_scene, read_scenario
from ijp_torch.cli.main import main
from ijp_torch.core.digests import digest
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sampling, cut_samples
from ijp_torch.datasets.sources import list_source
from tests.support.waymo_files import GROUND, crc32c, double, framed, lane, line, nested, record, track, write_shard

NAME = "training.tfrecord-00000-of-01000"
RECORD = record()


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return read_scenario(write_shard(tmp_path_factory.mktemp("waymo") / NAME, [RECORD]))


def test_the_writer_has_the_checksum_of_rfc_3720():
    assert (crc32c(b"123456789"), crc32c(bytes(32))) == (0xE3069283, 0x8A9136AA)


def test_tracks_keep_their_ids_and_only_their_valid_states(scenario):
    kinds = {name: own.kind for name, own in scenario.tracks.items()}
    assert kinds == {"7": Kind.VEHICLE, "0": Kind.VEHICLE, "9": Kind.PEDESTRIAN, "11": Kind.CYCLIST, "12": Kind.STATIC}
    assert (scenario.ego, scenario.present, scenario.frame_step, scenario.future_withheld) == ("0", 1.0, 0.1, False)
    ego, other = scenario.tracks["0"], scenario.tracks["7"]
    assert (ego.length, ego.width, ego.times[-1]) == (5.25, 2.25, 9.0)
    np.testing.assert_allclose(ego.states[-1], [82, 0, 8, 0])
    np.testing.assert_allclose(other.times, np.r_[0:20, 30:60] / 10)


def test_lanes_keep_their_centre_lines_and_take_their_width_from_what_is_beside_them(scenario):
    first, second = scenario.lanes["1"], scenario.lanes["2"]
    np.testing.assert_allclose(first.centre.points[[0, -1]], [[0, 0], [100, 0]])
    np.testing.assert_allclose(first.left[:, 1], 1.75)
    np.testing.assert_allclose(second.left[:, 1], 5.1)
    assert min(area[:, 1].min() for area in scenario.areas) == pytest.approx(-4.5)
    assert (first.successors, first.speed_limit) == (("3", "4"), pytest.approx(11.176))
    assert scenario.lanes["3"].speed_limit == np.inf
    assert [name for name, lane in scenario.lanes.items() if lane.no_overtaking] == ["2"]
    assert [name for name, lane in scenario.lanes.items() if lane.bike_lane] == ["5"]
    assert scenario.graph.predecessors["1"] == ["6"]
    assert len(scenario.crossings) == 1


def test_lanes_that_only_touch_where_they_fork_are_no_neighbours(scenario):
    assert (scenario.graph.block("1"), scenario.graph.block("3")) == (["2", "1"], ["3"])


def test_lights_and_stop_signs_hold_traffic_at_their_lines(scenario):
    lit, signed = scenario.lanes["3"], scenario.lanes["4"]
    assert [lit.signal(time) for time in (0, 2.9, 3.2, 3.5, 9, 10)] == ["red"] * 3 + ["green"] * 3
    assert (lit.stop_station, lit.stop_sign) == (pytest.approx(1), False)
    assert (signed.stop_station, signed.stop_sign, signed.give_way) == (pytest.approx(0), True, True)
    assert make_scene(scenario, route=["1", "3"]).route.stop_distance[0, 0] == pytest.approx(101 - 18, abs=0.1)


def test_a_light_out_of_sight_goes_dark_and_a_flashing_red_is_a_stop_sign(tmp_path):
    shard = write_shard(tmp_path / NAME, [record(lights=[1] * 10), record(lights=[7] * 91)])
    hidden, flashing = (read_scenario(f"{shard}:{number}").lanes["3"] for number in (0, 1))
    assert [hidden.signal(time) for time in (1.5, 2.5)] == ["red", "off"]
    assert (flashing.signal(1), flashing.stop_sign) == ("stop", True)


def test_packed_numbers_and_unknown_fields_change_nothing(tmp_path, scenario):
    other = read_scenario(write_shard(tmp_path / NAME, [record(packed=True, extra=nested(12, b"lidar"))]))
    assert digest(other) == digest(scenario)


def test_the_test_split_can_be_planned_on_and_not_trained_on(tmp_path):
    scenario = read_scenario(write_shard(tmp_path / NAME, [record(steps=11)]))
    assert make_scene(scenario).frames[0].time == 1.0
    with pytest.raises(InputError, match="future is withheld"):
        cut_samples(scenario, Sampling())


def test_a_record_is_named_by_its_number(tmp_path):
    shard = write_shard(tmp_path / NAME, [RECORD, record(shift=5)])
    assert [read_scenario(name).tracks["0"].states[0, 0] for name in (shard, f"{shard}:1")] == [10, 15]
    with pytest.raises(InputError, match="has no record '2'"):
        read_scenario(f"{shard}:2")


def test_listing_a_shard_holds_no_record(tmp_path):
    (tmp_path / NAME).write_bytes(framed(bytes(2**18)) * 20)
    tracemalloc.start()
    count = len(list_source(tmp_path).recordings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 20
    assert peak < 2**17


@pytest.mark.parametrize("kept", [1, 11, 12, 5000, -1])
def test_a_cut_off_shard_is_named_and_its_whole_records_are_kept(tmp_path, caplog, kept):
    (shard := tmp_path / NAME).write_bytes(framed(RECORD) * 2 + framed(RECORD)[:kept])
    for source in (shard, tmp_path):
        windows = prepare_windows(list_source(source), Sampling(windows_per_scenario=1), "test")
        assert (windows.scenarios, len(windows)) == (2, 2)
        assert windows.skipped == [f"{shard}: the shard is cut off after 2 whole records; download it again"]
    caplog.clear()
    assert read_scenario(shard).ego == "0"
    assert "cut off" in caplog.text


def test_a_record_with_a_flipped_bit_is_skipped_alone(tmp_path):
    damaged = bytearray(framed(RECORD))
    damaged[2000] ^= 1
    (tmp_path / NAME).write_bytes(framed(RECORD) + damaged + framed(RECORD))
    listing = list_source(tmp_path)
    assert [recording.name for recording, _ in listing.read()] == [f"{NAME}:0", f"{NAME}:2"]
    assert "record 1: its checksum is wrong" in listing.skipped[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>Access denied</html>", "not a TFRecord file"),
        (gzip.compress(framed(RECORD)), "compressed"),
        (framed(nested(1, nested(1, nested(1, b"state/id") + nested(2, bytes(300))))), "tf.Example"),
        (framed(nested(1, nested(1, b"10243601436120575_3580_000") + bytes(300))), "Perception"),
        (framed(nested(5, b"lidar alone")), "no tracks"),
        (framed(b"\xff" * 40), "not a Scenario"),
        (framed(RECORD + double(1, 0.0)), "timestamps that increase"),
        (framed(RECORD + track(7, 1, (0, 0), (1, 0))), "track 7: its id is used twice"),
        (framed(RECORD + track(8, 1, (0, 0), (1, 0), steps=92)), "92 states for 91 timestamps"),
        (framed(RECORD + track(8, 1, (1e200, 0), (1, 0))), "coordinate of track 8"),
        (framed(RECORD + nested(2, b"") * 20_000), "number of tracks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_shard_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / NAME).write_bytes(content)
    with pytest.raises(InputError, match=f"{NAME}: .*{cause}"):
        read_scenario(tmp_path / NAME)


SHORT = record(steps=41)


@given(back=st.integers(1, len(SHORT)) | st.integers(1, 5000), filler=st.binary(min_size=1, max_size=8))
def test_a_damaged_record_with_a_right_checksum_is_read_or_refused(tmp_path_factory, back, filler):
    content = SHORT[:-back] + filler + SHORT[len(SHORT) - back + len(filler) :]
    try:
        scenario = read_scenario(write_shard(tmp_path_factory.getbasetemp() / NAME, [content]))
        samples = cut_samples(scenario, Sampling(windows_per_scenario=1))
    except InputError as error:
        assert NAME in str(error)
    else:
        assert all(scene.history.isfinite().all() for scene, _ in samples)


def test_inspect_and_plan_take_the_first_record(tmp_path, capsys):
    shard = str(write_shard(tmp_path / "a.tfrecord", [RECORD, record(shift=5)]))
    assert main(["inspect", shard, "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["lanes"], shown["ego"], shown["tracks"]["0"]["first"]) == (6, "0", [0, 10, 0])
    assert main(["plan", shard, "--planner", "idm", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ego"][0] == pytest.approx([18, 0, 8, 0], abs=1e-4)


def test_heights_keep_the_traffic_on_a_bridge_out_of_the_scene(tmp_path):
    def scene_with_crossing_road(z):
        extra = lane(50, line((40, -50), (40, 50)), z=z) + track(51, 1, (40, -30), (0, 9), z=z)
        read = read_scenario(write_shard(tmp_path / NAME, [record(extra=extra)]))
        assert read.tracks["51"].elevation == pytest.approx(z) and read.lanes["50"].elevation == pytest.approx(z)
        return make_scene(read)

    level, bridge = scene_with_crossing_road(GROUND), scene_with_crossing_road(GROUND + 6)
    assert set(level.frames[0].agent_ids) - set(bridge.frames[0].agent_ids) == {"51"}
    assert level.route.rules.junction.isfinite().all() and bridge.route.rules.junction.isinf().all()
