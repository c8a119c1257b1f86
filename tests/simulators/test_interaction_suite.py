from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import shapely

from ijp_torch import InputError, Kind, SceneDataModule
from ijp_torch.core.digests import digest
from ijp_torch.datasets.sources import open_scenario
from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import as_arrays
from ijp_torch.suites.interaction.episode import Episode, frames_without_ego
from ijp_torch.suites.interaction.manners import FIRM, HELPFUL, LATE
from ijp_torch.suites.interaction.names import TASKS, VERSION, EpisodeId
from ijp_torch.suites.interaction.tasks import EGO_SIZE, draw_setup
from ijp_torch.suites.interaction.traffic import STEP, Traffic
from ijp_torch.suites.recordings import simulate_scenario
from ijp_torch.suites.registry import find_suite
from tests.support.optional import require

require("traci")


def list_episodes(source, *arguments):
    suite, selection = find_suite(source)
    return [EpisodeId(*own) for own in suite.episodes(selection, *arguments)]


def dense(task, drivers="late"):
    return next(
        e for e in list_episodes(f"interaction:{task}", 9, 0, "val") if (e.density, e.drivers) == ("dense", drivers)
    )


def rounded(value):
    if isinstance(value, tuple | list):
        return [rounded(part) for part in value]
    return round(float(value), 2) + 0.0 if isinstance(value, float) else value


def test_the_tasks_are_those_of_their_version():
    """If this fails, figures no longer compare with published ones: raise VERSION, and measure them again."""
    drawn = []
    for setup in map(draw_setup, list_episodes("interaction", None, 0, "test")):
        goal = setup.route, setup.goal_lanes, setup.goal_station, setup.time_limit
        streams = [(stream.lanes, stream.speed, stream.cars) for stream in setup.streams]
        drawn.append([setup.start.tolist(), goal, streams, setup.lapses, setup.obstacles, setup.walkers])
    assert (VERSION, digest(rounded(drawn))) == (1, "e5cecc80a1aa92c58ce01f683a75a4f6")


@pytest.mark.parametrize(
    ("task", "ego", "driven"),
    [
        ("lane_drop_crawl", (-20.0, -3.6, 0.0, 0.2), 439.5),
        ("left_turn", (4.0, 0.2, 0.0, 3.6), 962.5),
        ("crossing", (0.0, -1.75, 0.0, 0.0), 106.3),
    ],
)
def test_the_others_react_as_in_their_version(task, ego, driven):
    with closing(Traffic(draw_setup(dense(task, "helpful")))) as traffic:
        speeds = []
        for _ in range(80):
            traffic.step(np.array(ego))
            speeds += [state[2] for state in traffic.states.values()]
    assert (VERSION, STEP * sum(speeds)) == (1, pytest.approx(driven, abs=0.5))


def test_nine_seeds_meet_every_condition_and_the_splits_share_no_episode():
    episodes = list_episodes("interaction", None, 0, "val")
    assert len({(own.task, own.density, own.drivers) for own in episodes}) == len(episodes) == 81
    assert list_episodes("interaction", 20, 0, "val") == episodes[:20]
    assert set(list_episodes("interaction", 81, 1, "val")).isdisjoint(episodes)
    starts = {draw_setup(EpisodeId("exit", 0, split)).start_station for split in ("train", "val", "test")}
    assert len(starts) == 3


@pytest.mark.parametrize("source", ["interaction:nothing", "interaction:exit:x", "interaction::3"])
def test_a_bad_name_is_refused(source):
    with pytest.raises(InputError, match=r"no task 'nothing'|TASK:SEED"):
        open_scenario(source)


def test_a_dense_queue_keeps_gaps_shorter_than_the_ego_with_both_models():
    setup = draw_setup(dense("lane_drop_crawl"))
    ((_, _, speed, cars),) = setup.streams
    states, present = as_arrays(frames_without_ego(setup, setup.time_limit), [car.name for car in cars])
    lengths = np.array([car.length for car in cars])
    gaps = -np.diff(states[..., 0]) - (lengths[1:] + lengths[:-1]) / 2
    assert present.all() and gaps.min() > 1 and np.quantile(gaps, 0.95) < EGO_SIZE[0]
    assert states[..., 2].mean() == pytest.approx(speed, rel=0.05) and {car.model for car in cars} == {"IDM", "Krauss"}


@pytest.mark.parametrize(
    ("manner", "clearance", "reacts_after"),
    [(FIRM, 0.8, None), (FIRM, 0.3, 0.3), (LATE, 0.3, 1.0), (HELPFUL, 0.8, 0.3), (HELPFUL, 1.6, None)],
)
def test_a_driver_reacts_to_the_egos_body_and_to_nothing_else(manner, clearance, reacts_after):
    setup = draw_setup(dense("lane_drop_fast"))
    (stream,) = setup.streams
    stream = stream._replace(cars=tuple(car._replace(manner=manner) for car in stream.cars))
    car, speeds = stream.cars[8], []
    with closing(Traffic(replace(setup, streams=(stream,), lapses=()))) as traffic:
        for _ in range(15):
            x, y, speed, _ = traffic.states[car.name]
            traffic.step(np.array([x + 3, y - (car.width + EGO_SIZE[1]) / 2 - clearance, stream.speed, 0.0]))
            speeds.append(speed)
    braking = np.flatnonzero(np.diff(speeds) < -0.05) * STEP
    assert next(iter(braking.round(1)), None) == reacts_after


@pytest.mark.parametrize("task", TASKS)
def test_a_script_does_each_task_among_dense_and_late_drivers(task):
    scenario = simulate_scenario(find_suite("interaction")[0], dense(task))
    ego = scenario.tracks["ego"]
    assert not scenario.notes and len(scenario.tracks) > 5
    assert sum(track.kind == Kind.STATIC for track in scenario.tracks.values()) == {"parked_car": 1, "dead_end": 3}.get(
        task, 0
    )
    for name, track in scenario.tracks.items():
        frames = slice(None) if track.kind == Kind.STATIC else np.isin(ego.times, track.times)
        assert name == "ego" or not shapely.intersects(boxes(ego)[frames], boxes(track)).any()


def boxes(track):
    x, y, _, heading = track.states.T
    corners = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j])
    corners = (corners.real * track.length + 1j * corners.imag * track.width) / 2
    points = (x + 1j * y)[:, None] + np.exp(1j * heading)[:, None] * corners
    return shapely.polygons(np.stack([points.real, points.imag], -1))


@pytest.mark.parametrize(
    ("task", "outcome"), [("lane_drop_fast", "off_road"), ("exit", "missed_goal"), ("dead_end", "contact")]
)
def test_driving_straight_on_fails(task, outcome):
    with closing(Episode(draw_setup(dense(task)))) as episode:
        while episode.outcome is None:
            x, y, _, _ = episode.vehicle.state
            episode.follow(np.array([(x + 6 * step, y, 12.0, 0.0) for step in (1, 2, 3)]), 0.5, Limits())
    assert episode.outcome == outcome


def test_sumos_driver_starts_as_a_planner_does_even_above_the_limit():
    setup = draw_setup(EpisodeId("lane_drop_fast", 10, "val"))
    with closing(Episode(setup, sumo_drives=True)) as episode:
        assert setup.start_speed > setup.road.lanes[setup.start_lane].speed_limit
        assert episode.traffic.states["ego"] == pytest.approx(setup.start, abs=0.05)


def test_train_episodes_are_a_source_of_windows():
    data = SceneDataModule("interaction:roundabout", generated_scenarios=1, windows_per_scenario=4, batch_size=4)
    data.setup("fit")
    (train, future), (val, _) = next(iter(data.train_dataloader())), next(iter(data.val_dataloader()))
    assert {frame.scenario for frame in train.frames} == {"interaction:roundabout:0/train"}
    assert {frame.scenario for frame in val.frames} == {"interaction:roundabout:0/val"}
    assert future.valid[:, 0].all() and "ego" in {frame.agent_ids[0] for frame in train.frames}
