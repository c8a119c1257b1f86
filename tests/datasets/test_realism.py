import numpy as np
import pytest
import shapely
import torch

from ijp_torch import InputError, JointPlanner, Kind, KinematicPredictor, generate_scenario, recorded_future
from ijp_torch.datasets.augmentation import Augmentation, augment
from ijp_torch.datasets.realism import with_parked_cars, with_tracker_errors, with_tracks_missing, with_unseen_lights
from ijp_torch.datasets.samples import Sampling, cut_samples
from ijp_torch.evaluation.score.boxes import corners
from tests.support.scenes import WIDTH, mover, road, scenario, scene_of

UNCHANGED = {"mirrored_share": 0, "late_share": 0, "perturbed_share": 0}


@pytest.fixture(scope="module")
def samples():
    kinds = "merge", "left-turn", "roundabout"
    return [cut_samples(generate_scenario(kind, 0), Sampling(windows_per_scenario=1))[0] for kind in kinds]


def test_a_trackers_errors_have_the_deviations_asked_for_last_some_time_and_spare_the_ego(samples):
    scene, deviations, random = samples[0][0], np.array([0.1, 0.2, 0.4, 0.05]), np.random.default_rng(0)
    errors = torch.cat([with_tracker_errors(scene, deviations, random).history - scene.history for _ in range(400)])
    others = errors[:, 1:][:, scene.history_valid[0, 1:].all(-1)]
    assert not errors[:, 0].any()
    for step in (0, -1):
        assert others[:, :, step].std((0, 1)).tolist() == pytest.approx(deviations, rel=0.1)
    assert 0.4 < np.corrcoef(others[:, :, -1, 0].ravel(), others[:, :, -2, 0].ravel())[0, 1] < 0.85


def test_noise_moves_pasts_and_lanes_but_no_future_and_no_window_that_was_driven(samples):
    (scene, future), config = samples[0], Augmentation(**UNCHANGED, noisy_share=1.0)
    noisy, same = augment(samples[0], config, np.random.default_rng(0))
    assert same.states.equal(future.states) and noisy.route.pose.equal(scene.route.pose)
    assert not noisy.history.equal(scene.history) and not noisy.lanes.points.equal(scene.lanes.points)
    assert augment(samples[0], config, np.random.default_rng(0), perturb=False)[0].history.equal(scene.history)
    with pytest.raises(InputError, match="noisy_share"):
        Augmentation(noisy_share=1.5)


def test_parked_cars_stand_throughout_off_the_lanes_and_touch_nobody(samples):
    added = 0
    for seed in range(30):
        sample = samples[seed % len(samples)]
        (scene, future), before = with_parked_cars(sample, np.random.default_rng(seed)), sample[0].valid.shape[1]
        scene.validate()
        assert scene.history[:, :before].equal(sample[0].history) and future.valid.shape[1] == scene.valid.shape[1]
        lanes = shapely.MultiLineString(list(scene.lanes.points[0].numpy()))
        for agent in range(before, scene.valid.shape[1]):
            state, added = scene.state[0, agent], added + 1
            assert scene.kind[0, agent] == Kind.VEHICLE and state[2] == 0 and (future.states[0, agent] == state).all()
            assert lanes.distance(shapely.Point(state[:2].tolist())) > 2.4
            box = shapely.Polygon(corners(state.numpy(), scene.size[0, agent].numpy()))
            for other in range(before):
                passing = corners(future.states[0, other, future.valid[0, other]].numpy(), scene.size[0, other].numpy())
                assert not box.intersects(shapely.polygons(passing)).any()
    assert added > 30


def test_an_unseen_light_holds_only_a_standing_car_that_is_first_in_line_and_in_nobodys_way():
    standing = {"first": (40, WIDTH), "second": (32, WIDTH), "in_the_way": (20, 0)}
    cars = {name: mover(x, y, 0, duration=8) for name, (x, y) in standing.items()}
    world = scenario(road(2), mover(0, speed=8, duration=8), **cars)
    scene = scene_of(world)
    future = recorded_future(world, scene)
    future.states[0, 1:, :, 0] += torch.linspace(0.1, 2.0, scene.horizon)
    lit = scene.replace(lanes=scene.lanes.replace(ends_at_red=scene.lanes.valid))
    unlit, held = with_unseen_lights((lit, future))
    stays = (held.states[0, :, -1, :2] == scene.state[0, :, :2]).all(-1)
    assert [name for name, own in zip(scene.frames[0].agent_ids, stays, strict=True) if own] == ["first"]
    assert held.states[0, ~stays].equal(future.states[0, ~stays]) and not unlit.lanes.ends_at_red.any()


@torch.no_grad()
def test_tracks_that_go_missing_have_no_past_or_future_and_the_ego_is_planned_without_them(samples):
    counts = set()
    for seed in range(8):
        scene, future = with_tracks_missing(samples[0], np.random.default_rng(seed))
        assert (
            scene.valid[0, 0] and not scene.history_valid[~scene.valid].any() and not future.valid[~scene.valid].any()
        )
        plan = JointPlanner()(scene, KinematicPredictor()(scene))
        assert plan.ok.all() and not plan.considered[~scene.valid].any()
        counts.add(int(scene.valid.sum()))
    assert len(counts) > 2
