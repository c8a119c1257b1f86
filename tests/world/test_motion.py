"""Speeds and headings from noisy positions, against the motion that made them."""

import numpy as np
import pytest

from ijp_torch import Kind, make_scene, scenario_from_arrays
from ijp_torch.world.motion import fill_motion
from ijp_torch.world.polyline import wrap
from tests.support.scenes import strip


def estimated(times, positions, noise=0.0, seed=0, **options):
    noisy = positions + noise * np.random.default_rng(seed).standard_normal(positions.shape)
    return fill_motion(times, np.pad(noisy, ((0, 0), (0, 2)), constant_values=np.nan), **options)[:, 2:].T


def northwards(way):
    return np.column_stack([np.full_like(way, 4e5), 5e6 + way])


@pytest.mark.parametrize("step", [0.02, 0.1, 0.15, 0.5])
def test_parked_cars_stand_still_along_their_lane(step):
    times, places = step * np.arange(60), np.array([[3.0, 10.0 * i] for i in range(20)])
    points = places[:, None] + 0.03 * np.random.default_rng(0).standard_normal((20, 60, 2))
    scenario = scenario_from_arrays(times, points, lanes={"street": strip((0, -20), (0, 300))})
    speed, heading = np.concatenate([track.states[:, 2:] for track in scenario.tracks.values()]).T
    assert (speed == 0).mean() > 0.995 and abs(speed).max() < 0.5
    assert np.isclose(heading, np.pi / 2).mean() > 0.995


def test_an_ego_that_has_never_moved_finds_its_lane():
    scenario = scenario_from_arrays([0.0, 0.1], np.zeros((1, 2, 2)), lanes={"west": strip((50, 0), (-200, 0))})
    scene = make_scene(scenario, "0", 0.1)
    assert abs(scene.frames[0].heading) == pytest.approx(np.pi) and scene.route.room.isfinite().all()


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
def test_exact_positions_give_the_present_speed_of_an_accelerating_car(step):
    times = np.arange(0, 4, step)
    speed, heading = estimated(times, northwards(3 * times + times**2))
    late = times >= 1
    assert speed[late] == pytest.approx(3 + 2 * times[late], abs=0.06) and heading[late] == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(("pace", "noise", "heading_error"), [(8, 0.03, 0.03), (8, 0.2, 0.15), (0.6, 0.03, 0.1)])
def test_a_turning_car_is_followed_through_noise(pace, noise, heading_error):
    times = np.arange(200) / 10
    angle = pace * times / 20
    speed, heading = estimated(times, 20 * np.column_stack([np.sin(angle), -np.cos(angle)]), noise)
    assert np.sqrt(np.mean((speed[10:] - pace) ** 2)) < 6 * noise  # A difference of two positions has 14 times.
    assert np.sqrt(np.mean(wrap(heading - angle)[10:] ** 2)) < heading_error


@pytest.mark.parametrize("seed", range(5))
def test_a_car_that_stops_keeps_its_heading(seed):
    times = np.arange(100) / 10
    braking = np.minimum(times, 2.5)
    speed, heading = estimated(times, northwards(10 * braking - 2 * braking**2), 0.03, seed)
    assert abs(heading[1:] - np.pi / 2).max() < 0.15 and speed.min() >= 0 and not speed[35:].any()


def test_a_walker_is_soon_seen_to_set_off():
    times = np.arange(40) / 10
    points = northwards(1.4 * (times - 2).clip(0)) + 0.03 * np.random.default_rng(0).standard_normal((40, 2))
    speed, heading = scenario_from_arrays(times, [points], kinds=[Kind.PEDESTRIAN]).tracks["0"].states[:, 2:].T
    assert not speed[:20].any() and speed[24:].min() > 0.7 and abs(heading[24:] - np.pi / 2).max() < 0.3


def test_nothing_later_is_used_and_nothing_given_is_changed():
    times, positions = np.arange(50) / 10, np.random.default_rng(0).standard_normal((50, 2)).cumsum(0)
    np.testing.assert_array_equal(estimated(times, positions)[:, :20], estimated(times[:20], positions[:20]))
    reversing = np.column_stack([-2 * times, 0 * times, np.nan * times, 0 * times])
    assert fill_motion(times, reversing)[-1] == pytest.approx([-9.8, 0, -2, 0])
