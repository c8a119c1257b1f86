from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, spearmanr

from ijp_torch import InputError, evaluate
from ijp_torch.core.digests import digest
from ijp_torch.planning.config import Limits
from ijp_torch.suites.episode import STEP
from ijp_torch.suites.interaction.manners import outline
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.drivers import Queue
from ijp_torch.suites.negotiation.episode import Episode, frames_without_ego
from ijp_torch.suites.negotiation.minds import USUAL, Habits, Mind, Traits, draw_mind
from ijp_torch.suites.negotiation.names import TASKS, VERSION, Draw
from ijp_torch.suites.negotiation.scripts.drive import drive_by_script
from ijp_torch.suites.negotiation.suite import Negotiation
from ijp_torch.suites.negotiation.tasks import draw_setup
from tests.support.optional import require

require("traci")

SUITE = Negotiation()


def rounded(value):
    if isinstance(value, tuple | list):
        return [rounded(part) for part in value]
    return round(float(value), 2) + 0.0 if isinstance(value, float) else value


def first(task, in_sumo=False):
    return next(d for d in (Draw(task, seed, "val", SUITE.link) for seed in range(9)) if d.in_sumo == in_sumo)


def test_the_tasks_are_those_of_their_version():
    """If this fails, figures no longer compare with published ones: raise VERSION, and measure them again."""
    drawn = []
    for setup in map(SUITE.setup, SUITE.episodes("", 36, 0, "test")):
        goal = setup.route, setup.goal_lanes, setup.goal_station, setup.time_limit
        streams = [(stream.lanes, stream.speed, stream.cars) for stream in setup.streams]
        loners = [(own.body, own.acts, own.course[1:], own.course.path.at(30.0).tolist()) for own in setup.loners]
        others = streams, loners, setup.lapses, setup.obstacles, setup.walkers, list(setup.minds.values())
        drawn.append([setup.start.tolist(), goal, others, setup.lane_width, setup.sublane])
    assert (VERSION, digest(rounded(drawn))) == (1, "c7156411dafdbe7cbf8cb88cc2767f60")


def drive_past(queue, ego, seconds):
    """The states of a queue's drivers (step, driver, 4), beside an ego that keeps its velocity."""
    ego, rows = np.array(ego), []
    for step in range(round(seconds / STEP)):
        queue.step(step * STEP, ego, outline(ego, EGO_SIZE))
        ego[0] += STEP * ego[2]
        rows.append(list(queue.states.values()))
    return np.array(rows)


def test_the_others_react_as_in_their_version():
    setup = draw_setup(first("lane_drop_crawl"))
    states = drive_past(Queue(setup, setup.streams[0]), (-20.0, -3.3, 0.0, 0.2), 12.0)
    assert (VERSION, STEP * states[..., 2].sum()) == (1, pytest.approx(887.1, abs=0.5))


def follower_of_a_slow_ego(traits, beside):
    """A driver's speeds behind a slower ego that is some way outside its side, less those without any ego."""
    setup = draw_setup(first("lane_drop_fast"))
    (stream,) = setup.streams
    cars = stream.cars[:6]
    minds = {car.name: Mind(traits, Habits(0.5, 0.0, 0.5, 1.0 / 1.7)) for car in cars}
    setup, stream = replace(setup, minds=minds, lapses=()), stream._replace(cars=cars)
    x, y, speed, _ = Queue(setup, stream).states[cars[-1].name]
    ego = x + cars[-1].length / 2 + 8.0, y - (cars[-1].width + EGO_SIZE[1]) / 2 - beside, speed - 3.0, 0.0
    far = ego[0], ego[1] - 20.0, *ego[2:]
    beside_it, alone = (drive_past(Queue(setup, stream), own, 1.6)[:, -1, 2] for own in (ego, far))
    return beside_it - alone


@pytest.mark.parametrize(("notice", "reaction", "braking"), [(0.9, 0.35, 2.0), (0.3, 0.85, 3.0), (-0.4, 0.55, 2.5)])
def test_a_driver_reacts_from_its_own_distance_after_its_own_time_with_its_own_braking(notice, reaction, braking):
    traits = Traits(notice, reaction, braking, refuses=False)
    assert follower_of_a_slow_ego(traits, notice + 0.1) == pytest.approx(0, abs=1e-6)
    slowing = -np.diff(follower_of_a_slow_ego(traits, notice - 0.1), prepend=0.0) / STEP
    assert STEP * (slowing > 0.1).argmax() == pytest.approx(reaction, abs=STEP)
    assert slowing.max() == pytest.approx(braking, abs=0.3)


def test_a_refuser_closes_the_gap_and_brakes_only_to_avoid_a_crash():
    refuser = Traits(1.0, 0.35, 6.0, refuses=True)
    assert follower_of_a_slow_ego(refuser, 0.3)[-1] > 0.3 and follower_of_a_slow_ego(refuser, -0.3)[-1] < -1.0


def test_the_link_changes_what_habits_tell_and_no_distribution():
    drawn = {link: [draw_mind(np.random.default_rng(i), USUAL, link) for i in range(1500)] for link in (0.0, 0.7)}
    assert [mind.traits for mind in drawn[0.0]] == [mind.traits for mind in drawn[0.7]]
    traits = np.array([mind.traits for mind in drawn[0.0]], float)
    for column, (low, high) in zip(traits.T, [(-0.6, 1.2), (0.3, 1.5), (2.0, 7.0)], strict=False):
        assert kstest(column, "uniform", (low, high - low)).pvalue > 0.01
    assert traits[:, 3].mean() == pytest.approx(1 / 6, abs=0.03)
    for link, minds in drawn.items():
        habits = np.array([mind.habits for mind in minds])
        assert all(kstest(column, "uniform").pvalue > 0.01 for column in habits.T)
        strongest = np.abs(spearmanr(traits, habits).statistic[:4, 4:]).max(1)
        assert (strongest > 0.25).all() if link else (strongest < 0.08).all()


def test_a_third_is_among_sumo_s_drivers_and_a_third_of_test_outside_the_ranges():
    draws = {split: [Draw(*own, 0.7) for own in SUITE.episodes("", 324, 0, split)] for split in ("val", "test")}
    assert Counter((draw.in_sumo, draw.is_outside) for draw in draws["val"]) == {(1, 0): 108, (0, 0): 216}
    kinds = Counter((draw.in_sumo, draw.is_outside) for draw in draws["test"])
    assert kinds == {(1, 1): 36, (1, 0): 72, (0, 1): 72, (0, 0): 144}
    among_sumo = [Draw(*own, 0.7) for own in SUITE.episodes("sumo", 108, 0, "val")]
    assert among_sumo == [draw for draw in draws["val"] if draw.in_sumo]


@pytest.mark.parametrize("task", ["turn_across", "cut_in", "kerb"])
def test_an_intent_is_hidden_at_first_and_hits_an_ego_that_carries_on(task):
    setup = draw_setup(first(task))
    outcomes, early = [], []
    for acts in (False, True):
        own = replace(setup, loners=(setup.loners[0]._replace(acts=acts), *setup.loners[1:]))
        early.append(frames_without_ego(own, 3.0)[-1][own.loners[0].name])
        with closing(Episode(own)) as episode:
            while episode.outcome is None:
                x, y, _, heading = episode.vehicle.state
                episode.follow(np.array([[x + 11.0 * t, y, 11.0, heading] for t in (0.5, 1.0)]), 0.5, Limits())
            outcomes.append(episode.outcome)
    assert early[0] == pytest.approx(early[1], abs=1e-3) and outcomes == ["goal", "contact"]


@pytest.mark.parametrize("draw", [*map(first, TASKS), first("lane_drop_crawl", True), first("crossing", True)], ids=str)
def test_the_told_script_reaches_the_goal(draw):
    with closing(Episode(draw_setup(draw))) as episode:
        drive_by_script(episode, told=True)
    assert episode.outcome == "goal"


def untimed(metrics):
    return [{key: value for key, value in own.items() if key != "planning_ms"} for own in metrics["episodes"]]


def test_results_depend_on_neither_workers_nor_batches_and_a_run_resumes(tmp_path):
    options = {"source": "negotiation:left_turn", "planners": ["idm"], "split": "val", "use_wandb": False}
    alone = evaluate(**options, episodes=3, workers=2, batch_size=1)
    evaluate(**options, episodes=1, workers=1, out=tmp_path)
    (stored,) = [(path, path.stat().st_mtime_ns) for path in (tmp_path / "episodes").rglob("*") if path.is_file()]
    together = evaluate(**options, episodes=3, workers=1, batch_size=2, out=tmp_path)
    assert untimed(together) == untimed(alone) and stored[0].stat().st_mtime_ns == stored[1]
    assert together["sensing_level"] == "realistic" and "sumo" in together["planners"]["idm"]["by_drivers"]


def test_sumo_drives_the_ego_among_its_own_drivers_only():
    options = {"planners": ["sumo"], "split": "val", "workers": 1, "episodes": 2, "use_wandb": False}
    assert evaluate("negotiation:sumo", **options)["planners"]["sumo"]["simulator_failures"] == 0
    with pytest.raises(InputError, match="evaluate negotiation:sumo"):
        evaluate("negotiation:kerb", **options)


def test_a_link_that_is_no_correlation_is_refused():
    with pytest.raises(InputError, match=r"the link is 1\.5"):
        SUITE.with_options({"link": "1.5"})
