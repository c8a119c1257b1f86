from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import shapely

from ijp_torch import Kind, SceneConfig
from ijp_torch.evaluation.closed_loop.drive import Drive, Stack, plan_together, reproducibly
from ijp_torch.evaluation.closed_loop.excerpts import Excerpt, GeneratedExcerpt, excerpt_of, judge_vehicles
from ijp_torch.evaluation.closed_loop.others import make_others
from ijp_torch.evaluation.closed_loop.sensing import PERFECT
from ijp_torch.evaluation.closed_loop.sensor import Sensor
from ijp_torch.evaluation.closed_loop.simulation import REAR_AXLE_SHARE, ScenarioEpisode, _initial_vehicle
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.planning.pair import untrained_pair
from ijp_torch.world.lanes import TrafficLight
from tests.support.scenes import WIDTH, arc_lane, mover, road, scenario, shape, straight_lane


def drives_of(excerpts, planner="ijp", traffic="replay"):
    pair = untrained_pair()
    planner = Entry.parse(planner, pair).build() if isinstance(planner, str) else planner
    stack = Stack(pair.predictor, planner, pair.scene_config, pair.planner.config.limits)
    sensor = Sensor(PERFECT, 0, "ego")
    drives = [Drive(ScenarioEpisode(excerpt, traffic, pair.scene_config), stack, sensor) for excerpt in excerpts]
    with reproducibly(0):
        while running := [drive for drive in drives if drive.episode.outcome is None]:
            for drive, step in zip(running, plan_together(running), strict=True):
                drive.follow(step)
    return drives


def run(world, planner="ijp", seconds=4.0, traffic="replay"):
    excerpt = world if isinstance(world, Excerpt) else Excerpt(world, "ego", "test", 1.0, round(10 * seconds))
    (drive,) = drives_of([excerpt], planner, traffic)
    return SimpleNamespace(rollout=drive.episode.rollout, failures=drive.failures)


def as_recorded(world, steps, traffic):
    episode = ScenarioEpisode(Excerpt(world, "ego", "test", 1.0, steps), traffic, SceneConfig())
    episode.follow_recording()
    return episode.rollout


def least_distance(rollout):
    shapes = np.array(
        [[shape(state, size) for state, size in zip(row, rollout.sizes, strict=True)] for row in rollout.states]
    )
    return shapely.distance(shapes[:, [rollout.own]], shapes)[rollout.others].min()


@pytest.mark.parametrize("planner", ["ijp", "non-ec-mpc", "tpp", "tpp-unconditioned", "idm"])
def test_every_planner_stops_behind_a_blockage(planner):
    driven = run(scenario(road(1), mover(0, speed=8, duration=7), stalled=mover(20, duration=7)), planner, 5)
    rollout, failures = driven.rollout, driven.failures
    assert not failures and rollout.ego[-1, 2] < 0.7 and 1.0 < least_distance(rollout) < 4.0


def test_the_ego_passes_a_stalled_car_in_one_move_without_dithering():
    rollout = run(
        scenario(road(2), mover(0, speed=10, duration=8), stalled=mover(45, kind=Kind.STATIC)), seconds=6
    ).rollout
    assert rollout.ego[-1, 0] > 52 and least_distance(rollout) > 0.4
    assert np.diff(rollout.ego[rollout.ego[:, 1] < WIDTH - 0.3, 1]).min() > -0.005


def test_the_ego_waits_for_a_red_light_and_then_goes():
    light = TrafficLight((("red", 6.0), ("green", 30.0)))
    lanes = {
        "a": straight_lane(-50, 18, speed_limit=8, lights=(light,), successors=("b",)),
        "b": straight_lane(18, 200),
    }
    front = run(scenario(lanes, mover(0, speed=6, duration=10)), seconds=8).rollout.ego[:, 0] + 2.25
    assert 15 < front[50] < 18 < front[-1]


def test_the_controller_holds_the_centre_of_a_tight_curve():
    lanes = {
        "in": straight_lane(-50, 5, successors=("turn",)),
        "turn": arc_lane(np.array([5, 12]), 12, -np.pi / 2, np.pi),
    }
    ego = run(scenario(lanes, mover(0, speed=5, duration=8)), seconds=6).rollout.ego
    assert np.abs(np.hypot(ego[15:, 0] - 5, ego[15:, 1] - 12) - 12).max() < 0.45 and ego[-1, 1] > 12


def test_the_ego_merges_into_dense_traffic():
    episode = replace(GeneratedExcerpt("merge", 1, "val").build(), steps=80)
    rollout = run(episode, traffic="reactive").rollout
    assert least_distance(rollout) > 0.2 and score_rollout(rollout, episode.scenario)["score"] > 0.85


def test_a_planner_that_fails_is_counted_and_brakes():
    def broken(*_):
        raise RuntimeError("no plan today")

    driven = run(scenario(road(1), mover(0, speed=8)), broken)
    rollout, failures = driven.rollout, driven.failures
    assert failures == ["RuntimeError: no plan today"] * 40
    assert rollout.ego[-1, 2] < 0.1 and rollout.ego[-1, 0] < 11


def test_reactive_traffic_starts_as_the_replayed_does_and_then_sees_the_ego():
    world = scenario(
        road(2),
        mover(0, speed=0.1, duration=8),
        follower=mover(-25, 0.1, 8, 0.002, duration=8),
        walker=mover(9, 9, 1, kind=Kind.PEDESTRIAN),
    )
    replayed, reactive = (as_recorded(world, 60, traffic) for traffic in ("replay", "reactive"))
    np.testing.assert_array_equal(replayed.states[0], reactive.states[0])
    np.testing.assert_array_equal(replayed.states[:, 2], reactive.states[:, 2])
    np.testing.assert_array_equal(replayed.present, reactive.present)
    assert least_distance(replayed) == 0 and least_distance(reactive) > 1


def test_generated_drivers_repeat_the_recording_when_the_ego_does():
    episode = GeneratedExcerpt("braking-leader", 0, "val").build()
    recorded = episode.scenario.table.sample(episode.times)[0].swapaxes(0, 1)
    others = make_others(episode, "reactive")
    driven = np.array([others.step(row[0])[0] for row in recorded[:-1]])
    np.testing.assert_allclose(driven[:, 1:], recorded[1:, 1:], atol=1e-6)


def test_episodes_follow_the_rule_and_exclusions_are_counted():
    world = scenario(
        road(4),
        mover(0, speed=5, duration=30),
        short=mover(0, WIDTH, 5, duration=5.9),
        slow=mover(0, 2 * WIDTH, 1, duration=8),
        astray=mover(0, -9, 5, duration=8),
        touching=mover(0, 3 * WIDTH, 5, duration=8),
        walker=mover(1, 3 * WIDTH, 2, kind=Kind.PEDESTRIAN, duration=8),
    )
    assert judge_vehicles(world) == {
        "ego": None,
        "short": "recorded for under 6 s",
        "slow": "moving under 10 m",
        "astray": "starting off the road",
        "touching": "starting in contact",
    }
    assert (excerpt_of(world, "ego").start, excerpt_of(world, "ego").steps) == (1.0, 150)
    assert judge_vehicles(world, "short") == {"short": None} and excerpt_of(world, "short").steps == 49
    assert judge_vehicles(world, "own") == {"ego": None}


def test_episodes_of_different_lengths_drive_in_a_batch_as_they_do_alone():
    worlds = scenario(road(2), mover(0, speed=8), slow=mover(20, speed=3)), scenario(road(1), mover(0, 0.4, speed=5))
    excerpts = [Excerpt(world, "ego", "test", 1.0, steps) for world, steps in zip(worlds, (8, 5), strict=True)]
    for excerpt, batched in zip(excerpts, drives_of(excerpts), strict=True):
        np.testing.assert_allclose(batched.episode.rollout.states, run(excerpt).rollout.states, atol=1e-4)


@pytest.mark.parametrize(("curvature", "wild"), [(0.0, 0.0), (0.0, 2.0), (0.02, 0.0), (0.02, -1.0)])
def test_the_ego_starts_with_the_steering_of_its_path_whatever_a_new_tracks_first_heading_is(curvature, wild):
    way = 1.0 * np.arange(11)
    past = np.column_stack([way, curvature * way**2 / 2, np.full(11, 10.0), curvature * way])
    past[0, 3] += wild
    vehicle = _initial_vehicle(past, track := mover(0, speed=10))
    assert vehicle.slip == pytest.approx(REAR_AXLE_SHARE * track.length * curvature, rel=0.02)
