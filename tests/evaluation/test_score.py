from dataclasses import replace

import numpy as np
import pytest

from ijp_torch import Kind
from ijp_torch.evaluation.report.comparison import paired_difference
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.world.lanes import TrafficLight
from tests.support.scenes import WIDTH, arc_lane, mover, road, scenario, straight_lane


def score(world, frames=41, initial_acceleration=None, **driven):
    """The score when some tracks move otherwise than recorded."""
    table, times = replace(world, tracks={**world.tracks, **driven}).table, 1 + np.arange(frames) / 10
    states, present = (part.swapaxes(0, 1) for part in table.sample(times))
    return score_rollout(Rollout(times, states, present, table.sizes, table.kinds, 0), world, initial_acceleration)


EXPERT = scenario(road(2), mover(0, speed=8))


@pytest.mark.parametrize("frames", [2, 3, 5, 41])
def test_a_faultless_drive_of_any_length_scores_one(frames):
    assert score(EXPERT, frames)["score"] == 1.0


def test_half_the_progress_in_the_next_lane_costs_half_its_weight():
    assert score(EXPERT, ego=mover(0, WIDTH, speed=4))["score"] == pytest.approx((2.5 + 5 + 4 + 2) / 16)


def test_going_straight_where_the_recording_turns_is_no_progress():
    lanes = {
        "in": straight_lane(-50, 0, successors=("turn", "straight")),
        "turn": arc_lane((0, 30), 30, -np.pi / 2, 0),
        "straight": straight_lane(0, 50),
    }
    turning = mover(0, speed=8)
    angle = turning.states[10:, 0] / 30
    turning.states[10:, [0, 1, 3]] = np.column_stack([30 * np.sin(angle), 30 - 30 * np.cos(angle), angle])
    on_the_turn = 30 * np.arccos(30 / (30 + WIDTH / 2))
    assert score(scenario(lanes, turning), ego=mover(0, speed=8))["progress"] == pytest.approx(
        on_the_turn / 32, abs=0.03
    )


def test_standing_still_scores_zero():
    terms = score(EXPERT, ego=mover(0))
    assert (terms["score"], terms["making_progress"], terms["progress"]) == pytest.approx((0, 0, 2 / 32))


def test_speeding_costs_in_proportion():
    assert score(EXPERT, ego=mover(0, speed=11))["speed_limit"] == pytest.approx(1 - 41 / 40 / 2.23)


@pytest.mark.parametrize(("beyond", "expected"), [(0.28, 1.0), (0.32, 0.0)])
def test_a_corner_may_be_30_cm_off_the_road(beyond, expected):
    assert score(EXPERT, ego=mover(0, 0.9 - WIDTH / 2 - beyond, speed=8))["drivable_area"] == expected


def test_beyond_the_end_of_the_map_the_road_goes_on():
    assert score(scenario({"short": straight_lane(0, 10)}, mover(0, speed=8)))["score"] == 1.0


@pytest.mark.parametrize(("speed", "expected"), [(1.5, 1.0), (4.0, 0.5), (7.0, 0.0)])
def test_driving_the_wrong_way(speed, expected):
    assert score(EXPERT, ego=mover(0, speed=speed, heading=np.pi))["driving_direction"] == expected


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ({"cone": mover(20, kind=Kind.STATIC, size=(0.4, 0.4))}, 0.5),
        ({name: mover(x, kind=Kind.STATIC, size=(0.4, 0.4)) for name, x in (("a", 15), ("b", 25))}, 0.0),
        ({"parked": mover(20, kind=Kind.STATIC)}, 0.0),
        ({"from behind": mover(-10, speed=12)}, 1.0),
        ({"side-swiper": mover(-0.5, 3.0, 8, -0.1)}, 1.0),
    ],
)
def test_what_a_contact_costs(others, expected):
    terms = score(scenario(road(2), mover(0, speed=8), **others))
    assert (terms["no_at_fault_collision"], terms["contact_rate"]) == (expected, 1.0)


def test_a_side_swipe_between_lanes_is_the_egos_fault():
    assert score(scenario(road(2), mover(0, 1.5, 8), other=mover(-0.5, 4.5, 8, -0.1)))["no_at_fault_collision"] == 0.0


def test_hard_braking_is_uncomfortable_and_counts_when_the_ego_forces_it():
    braking = mover(-20, speed=8)
    braking.states[20:, 2] = (8 - 0.6 * np.arange(31)).clip(0)
    world = scenario(road(1), mover(0, speed=8), follower=mover(-20, speed=8))
    assert score(world, follower=braking)["forced_braking_rate"] == 1.0 and score(world)["forced_braking_rate"] == 0.0
    assert score(EXPERT, ego=braking)["comfort"] == 0.0


def test_an_abrupt_first_command_is_jerk():
    """The first second is that of the devkit's simple planner, which the devkit finds uncomfortable."""
    accelerations = [0, -1.023, -1.691, -2.099, -2.331, -2.438, -2.462, -2.428, -2.358, -2.264, -2.15, -2.03]
    braking = mover(0, speed=8)
    braking.states[10:25, 2] = 8 + np.cumsum([*accelerations, -1.91, -1.79, -1.67]) / 10
    assert [score(EXPERT, 15, initial, ego=braking)["comfort"] for initial in (0.0, -1.0)] == [0.0, 1.0]


@pytest.mark.parametrize(("colour", "expected"), [("red", 1.0), ("yellow", 0.0)])
def test_running_a_red_light_is_reported(colour, expected):
    lanes = {
        "a": straight_lane(-50, 10, lights=(TrafficLight(((colour, 9.0),)),), successors=("b",)),
        "b": straight_lane(10, 99),
    }
    assert score(scenario(lanes, mover(0, speed=8)))["red_light_rate"] == expected


@pytest.mark.parametrize(("left", "straight", "expected"), [("green", "red", 0.0), ("red", "green", 1.0)])
def test_a_drive_that_ends_before_its_turn_shows_is_judged_by_where_its_lane_leads(left, straight, expected):
    arrows = {"left": left, "straight": straight}
    lights = tuple(TrafficLight(((colour, 9.0),), turns=frozenset([turn])) for turn, colour in arrows.items())
    lanes = {
        "a": straight_lane(-50, 10, lights=lights, successors=("turn",)),
        "turn": arc_lane((10, 15), 15, -np.pi / 2, 0),
    }
    assert score(scenario(lanes, mover(0, speed=3)))["red_light_rate"] == expected


def test_the_interval_matches_the_normal_one_and_resamples_whole_scenarios():
    values = np.random.default_rng(0).normal(0.1, 0.2, 200)
    first = [{"score": value, "scenario": str(number)} for number, value in enumerate(values)]
    second = [record | {"score": 0.0} for record in first]
    once, repeated = paired_difference(first, second), paired_difference(5 * first, 5 * second)
    half = 1.96 * values.std() / np.sqrt(200)
    assert (once["low"], once["high"]) == pytest.approx((values.mean() - half, values.mean() + half), abs=0.002)
    assert repeated == pytest.approx(once)
