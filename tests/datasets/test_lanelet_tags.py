"""The expected values are those of Lanelet2's documents on tagging."""

import numpy as np
import pytest

from ijp_torch.datasets.interaction.lanelets import read_road
from ijp_torch.datasets.interaction.osm import parse_osm
from tests.support.interaction_files import map_text


def read(lanelet=None, line=None, turned=False, rule=None, sign="", oncoming=False, change=str):
    """Lanelet 101 runs east, with 102 beyond `line` to its left."""
    ways = {number: ([(0, y), (50, y)], {}) for number, y in enumerate((0, 3.5, 7))}
    ways[1] = (ways[1][0][:: -1 if turned else 1], line or {})
    ways[3] = ([(0, -2), (0, -3)], {"type": "traffic_sign", "subtype": sign})
    relations = {
        101: ({"left": [1], "right": [0], "regulatory_element": [201]}, lanelet or {}),
        102: ({"left": [1], "right": [2]} if oncoming else {"left": [2], "right": [1]}, {}),
        201: ({"refers": [3]}, {"type": "regulatory_element"} | (rule or {})),
    }
    return read_road(parse_osm(change(map_text(ways, relations)).encode(), None), np.inf)


def user(lane):
    return None if lane is None or not lane.drivable else "bike" if lane.bike_lane else "car"


@pytest.mark.parametrize(
    ("tags", "forwards", "backwards"),
    [
        ({}, "car", None),
        ({"subtype": "play_street", "one_way": "false"}, "car", "car"),
        ({"subtype": "bus_lane"}, None, None),
        ({"subtype": "shared_walkway"}, "bike", None),
        ({"subtype": "road_shoulder"}, None, None),
        ({"subtype": "road", "participant:bicycle": "yes", "participant:pedestrian": "yes"}, "bike", None),
        ({"subtype": "road", "participant:vehicle:bus": "yes"}, None, None),
        ({"subtype": "road", "participant:bicycle": "no"}, None, None),
        ({"subtype": "walkway", "participant:vehicle": "yes"}, "car", None),
        ({"subtype": "bicycle_lane", "participant:vehicle:car": "yes"}, "car", None),
        ({"subtype": "road", "one_way:bicycle": "no"}, "car", "bike"),
        ({"subtype": "road", "one_way:vehicle": "no"}, "car", "car"),
    ],
)
def test_who_may_use_a_lanelet(tags, forwards, backwards):
    lanes = read(tags).lanes
    assert (user(lanes["101"]), user(lanes.get("101-back"))) == (forwards, backwards)


def test_a_bus_lane_is_ground_and_an_unknown_subtype_is_named():
    assert len(read({"subtype": "bus_lane"}).areas) == 1
    assert "'road_shoulder'" in read({"subtype": "road_shoulder"}).notes[0]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("line", "allowed"),
    [
        ({"type": "line_thin", "subtype": "dashed"}, (True, True)),
        ({"type": "line_thick", "subtype": "solid"}, (False, False)),
        ({"type": "line_thin", "subtype": "solid_solid"}, (False, False)),
        ({"type": "line_thin", "subtype": "solid_dashed"}, (True, False)),
        ({"type": "line_thin", "subtype": "dashed_solid"}, (False, True)),
        ({"type": "virtual"}, (False, False)),
        ({"type": "virtual", "lane_change": "yes"}, (True, True)),
        ({"type": "curbstone", "lane_change:left": "yes", "lane_change:right": "no"}, (True, False)),
    ],
)
def test_a_line_allows_changes_to_the_left_and_to_the_right_of_its_way(line, allowed, turned):
    right, left = read(line=line, turned=turned).lanes.values()
    assert (right.left_neighbour, left.right_neighbour) == ("102", "101")
    assert (not right.no_left_change, not left.no_right_change) == allowed[:: -1 if turned else 1]


@pytest.mark.parametrize("barrier", ["jersey_barrier", "guard_rail", "gate", "door"])
def test_a_barrier_ends_the_carriageway(barrier):
    assert read(line={"type": barrier}).lanes["101"].left_neighbour is None
    assert read(line={"type": barrier}, oncoming=True).lanes["101"].no_overtaking


def test_a_sign_forbids_overtaking():
    signs = (read(rule={"subtype": "traffic_sign"}, sign=sign, oncoming=True) for sign in ("de276", "de301"))
    assert [road.lanes["101"].no_overtaking for road in signs] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "kilometres_an_hour"),
    [
        ({"rule": {"subtype": "speed_limit"}, "sign": "de274_1-20"}, 20),
        ({"rule": {"subtype": "speed_limit"}, "sign": "de310", "lanelet": {"speed_limit": "70"}}, 50),
        ({"rule": {"subtype": "traffic_sign"}, "sign": "de274-60"}, 60),
        ({"rule": {"subtype": "traffic_sign"}, "sign": "205"}, np.inf),
        ({"rule": {"subtype": "speed_limit", "sign_type": "60", "dynamic": "true"}}, np.inf),
        ({"lanelet": {"speed_limit": "80", "speed_limit:vehicle:car": "25 mph"}}, 40.2336),
        ({"lanelet": {"speed_limit": "80", "speed_limit:vehicle:truck": "60"}}, 80),
        ({"lanelet": {"region": "de"}}, 50),
        ({"lanelet": {"region": "de", "location": "nonurban"}}, 100),
        ({"lanelet": {"region": "de", "subtype": "play_street"}}, 7),
        ({"lanelet": {"region": "us-ca", "location": "urban"}}, np.inf),
    ],
)
def test_speed_limits(arguments, kilometres_an_hour):
    assert read(**arguments).lanes["101"].speed_limit * 3.6 == pytest.approx(kilometres_an_hour)


def test_a_speed_that_cannot_be_read_is_named():
    assert "cannot be read" in read({"speed_limit": "fast"}).notes[0]


def test_a_lane_has_the_height_of_its_nodes():
    def raised(text):
        return "\n".join(
            line.replace("/>", "><tag k='ele' v='6.5'/></node>") if line.startswith("<node") else line
            for line in text.splitlines()
        )

    assert read(change=raised).lanes["101"].elevation.tolist() == [6.5, 6.5] and read().lanes["101"].elevation is None
