from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, Kind, generate_scenario, read_scenario, save_scenario, scenario_from_arrays
from tests.support.files import DOCUMENT, write_argoverse

TIMES = 1.7e9 + np.arange(6) / 10


def positions():
    return np.stack(
        [np.column_stack([np.arange(6.0), np.zeros(6)]), np.column_stack([np.full(6, 9.0), np.arange(6.0) / 10])]
    )


def test_speeds_headings_and_sizes_are_filled_in_and_nan_means_unseen():
    points = positions()
    points[0, 3] = np.nan
    scenario = scenario_from_arrays(
        TIMES, points, kinds=[Kind.VEHICLE, Kind.PEDESTRIAN], ids=["car", "walker"], ego="car"
    )
    car, walker = scenario.tracks.values()
    assert car.times == pytest.approx([0, 0.1, 0.2, 0.4, 0.5], abs=1e-6) and scenario.frame_step == pytest.approx(
        0.1, abs=1e-6
    )
    assert car.states[-1] == pytest.approx([5, 0, 10, 0], abs=1e-4) and (car.length, walker.length) == (4.5, 0.6)
    assert walker.states[-1, 2:] == pytest.approx([1, np.pi / 2], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"times": TIMES[::-1]}, "increasing"),
        ({"states": positions()[0]}, r"shape \(6, 2\)"),
        ({"states": "many"}, "states is not an array"),
        ({"ids": ["a", "a"]}, "all different"),
        ({"kinds": ["car", "car"]}, "agent 0: its kind is 'car'"),
        ({"sizes": [[4, 2], [0, 1]]}, "agent 1: the size"),
        ({"ego": "nobody"}, "no track 'nobody'"),
    ],
)
def test_arrays_that_do_not_fit_are_refused_by_name(changes, cause):
    with pytest.raises(InputError, match=cause):
        scenario_from_arrays(**{"times": TIMES, "states": positions(), **changes})


def assert_round_trip(scenario, path):
    save_scenario(scenario, path)
    back = replace(read_scenario(path), name=scenario.name)
    assert repr_of(back) == repr_of(scenario)


def repr_of(scenario):
    with np.printoptions(threshold=10**6, precision=17):
        lights = [
            [(light.phases, light.offset, sorted(light.turns)) for light in lane.lights]
            for lane in scenario.lanes.values()
        ]
        return repr(
            (replace(scenario, lanes={name: replace(lane, lights=()) for name, lane in scenario.lanes.items()}), lights)
        )


def test_saved_scenarios_come_back_whole(tmp_path):
    (tmp_path / "scene.xml").write_text(DOCUMENT, encoding="utf-8")
    for scenario in (
        read_scenario(tmp_path / "scene.xml"),
        read_scenario(write_argoverse(tmp_path)),
        replace(generate_scenario("signals"), goals={"ego": ("out1",)}),
    ):
        assert_round_trip(scenario, tmp_path / "saved.ijp")
    with pytest.raises(InputError, match=r"must end in \.ijp"):
        save_scenario(scenario, tmp_path / "saved.npz")


@given(seed=st.integers(0, 10**6), agents=st.integers(1, 5), frames=st.integers(1, 8))
def test_random_logs_survive_saving(tmp_path_factory, seed, agents, frames):
    random = np.random.default_rng(seed)
    states = np.where(random.random((agents, frames, 4)) < 0.2, np.nan, random.normal(0, 5, (agents, frames, 4)))
    scenario = scenario_from_arrays(np.arange(frames) / 10, states, kinds=random.integers(4, size=agents).tolist())
    assert_round_trip(scenario, tmp_path_factory.getbasetemp() / "random.ijp")
