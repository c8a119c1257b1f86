from dataclasses import replace

import numpy as np
import pytest
import torch

from ijp_torch import InputError, Kind, SceneConfig, collate, make_scene, recorded_future
from ijp_torch.datasets.samples import Sampling, choose_windows
from tests.support.scenes import NOW, moved, mover, road, scenario, scene_of


def without(track, start, end):
    kept = (track.times < start - 1e-9) | (track.times > end + 1e-9)
    return replace(track, times=track.times[kept], states=track.states[kept])


def test_history_and_future_are_resampled_into_the_egos_frame():
    world = moved(scenario(road(1), mover(0, speed=10), other=mover(20, speed=4)), 3.1, (5e5, 4e6))
    scene = scene_of(world, torch.float32)
    both = torch.cat([scene.history, recorded_future(world, scene).states], 2)[0]
    times = 0.15 * torch.arange(-6, 21)
    torch.testing.assert_close(both[..., 0], torch.stack([10 * times, 20 + 4 * times]), atol=1e-4, rtol=0)
    assert both[..., [1, 3]].abs().max() < 1e-4


def test_headings_are_interpolated_the_short_way_round():
    other = mover(20, speed=4, heading=np.pi)
    other.states[:, 3] = np.where(np.arange(len(other.times)) % 2, np.pi - 0.01, 0.01 - np.pi)
    assert scene_of(scenario({}, mover(0), other=other)).history[0, 1, :, 3].abs().min() > 3.1


def test_gaps_late_starts_and_early_ends_are_masked():
    other = without(without(without(mover(20, speed=4), 0.0, 0.5), 1.5, 1.7), 3.0, 9.0)
    world = scenario({}, mover(0, speed=10), other=other, absent=without(mover(9), 0.0, 1.0))
    scene = scene_of(world)
    assert scene.frames[0].agent_ids == ("ego", "other")
    assert scene.history_valid[0, 1].tolist() == [False] * 4 + [True] * 3
    assert recorded_future(world, scene).valid[0, 1].tolist() == [True] * 2 + [False] * 3 + [True] * 7 + [False] * 8


@pytest.mark.parametrize(
    ("ego", "time", "cause"),
    [
        ("nobody", NOW, "no track 'nobody'; it has: ego, walker"),
        ("ego", 9.0, "spans 0 s to 5 s"),
        ("walker", NOW, "must drive"),
    ],
)
def test_an_impossible_ego_or_time_is_refused(ego, time, cause):
    with pytest.raises(InputError, match=cause):
        make_scene(scenario({}, mover(0), walker=mover(5, kind=Kind.PEDESTRIAN)), ego, time)


def test_scenes_of_different_steps_do_not_share_a_batch():
    world = scenario({}, mover(0))
    with pytest.raises(InputError, match="`dt`"):
        collate([make_scene(world), make_scene(world, config=SceneConfig(dt=0.1))])


def test_windows_cover_every_vehicle_and_thin_out_standing_ones():
    world = scenario({}, mover(0, speed=5, duration=8), standing=mover(0, 9, duration=8))
    assert choose_windows(world, Sampling(standing_share=0)) == [("ego", t + 0.9) for t in range(5)]
    assert len(choose_windows(world, Sampling())) == 10


def test_a_car_that_never_moves_is_no_ego_unless_asked_for_but_one_that_waits_is():
    parked, waiting = mover(0, 9, duration=8), mover(0, -9, duration=8)
    parked.states[:, :2] += np.random.default_rng(0).normal(0, 0.1, (len(parked.times), 2))
    waiting.states[:, 0] += 3 * (waiting.times - 7).clip(0)
    world = scenario({}, mover(0, speed=5, duration=8), parked=parked, waiting=waiting)
    assert {window.ego for window in choose_windows(world, Sampling(parked_egos=False))} == {"ego", "waiting"}
    assert {window.ego for window in choose_windows(world, Sampling(parked_egos=True))} == {"ego", "waiting", "parked"}


def test_a_cap_on_the_windows_favours_the_scenarios_own_ego():
    world = scenario(
        {}, mover(0, speed=5, duration=8), **{str(i): mover(0, 4 * i, 5, duration=8) for i in range(1, 30)}
    )
    windows = choose_windows(world, Sampling(windows_per_scenario=8))
    assert len(set(windows)) == 8 and sum(window.ego == "ego" for window in windows) >= 4
