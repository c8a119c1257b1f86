from dataclasses import replace

import numpy as np
import pytest
import torch

from ijp_torch import JointPlanner, KinematicPredictor, collate, evaluate, recorded_future, save_scenario
from ijp_torch.datasets.stakes import draw_by_stake, stake
from ijp_torch.evaluation.hindsight import hindsight_costs, is_interactive, true_futures, yardstick_plans
from ijp_torch.evaluation.yielding import recorded_answers
from tests.support.scenes import NOW, WIDTH, index_of, mover, road, scenario, scene_of


def braking(track, rate):
    """The same until NOW, and then braking to a stop."""
    x, y, speed, _ = track.states[round(10 * NOW)]
    elapsed = np.clip(track.times - NOW, 0, speed / rate)
    later = np.column_stack(
        [x + speed * elapsed - rate * elapsed**2 / 2, y + 0 * elapsed, speed - rate * elapsed, 0 * elapsed]
    )
    return replace(track, states=np.where((track.times > NOW)[:, None], later, track.states))


def window(ego=None, lanes=1, **others):
    world = scenario(road(lanes), ego or mover(0, speed=10), **others)
    scene = scene_of(world)
    return scene, recorded_future(world, scene)


def steady_inputs(*accelerations):
    inputs = torch.zeros(1, len(accelerations), 20, 2, dtype=torch.float64)
    inputs[..., 0] = torch.tensor(accelerations)[:, None]
    return inputs


def test_on_an_empty_road_keeping_the_limit_is_free_and_braking_costs_what_the_terms_add_up_to():
    kept, braked = hindsight_costs(*window(), steady_inputs(0.0, -1.0))[0].tolist()
    steps = np.arange(1, 21)
    lag, slower = (0.15 * steps) ** 2 / 2, 0.15 * steps
    huber = lambda value, scale: 2 * scale**2 * (np.sqrt(1 + (value / scale) ** 2) - 1)  # noqa: E731
    by_hand = (0.3 * huber(lag, 0.5) + 0.3 * huber(slower, 1.5) + 0.4).mean() + 4.0 / 20
    assert kept == pytest.approx(0, abs=1e-6) and braked == pytest.approx(by_hand, rel=1e-3)


def test_a_leader_that_really_brakes_makes_carrying_on_dear_and_one_that_does_not_makes_braking_dear():
    leader, inputs = mover(18, speed=10), steady_inputs(0.0, -2.5)
    carrying_on, slowing = hindsight_costs(*window(leader=braking(leader, 4.0)), inputs)[0]
    assert carrying_on > 10 * slowing
    carrying_on, slowing = hindsight_costs(*window(leader=leader), inputs)[0]
    assert carrying_on < 0.01 < slowing


def test_the_cost_matches_finite_differences_and_does_not_depend_on_the_batch():
    scene, future = window(leader=braking(mover(18, speed=10), 4.0))
    generator = torch.Generator().manual_seed(0)
    inputs = steady_inputs(-0.7) + 0.01 * torch.randn(1, 1, 20, 2, generator=generator, dtype=torch.float64)
    direction = 1e-7 * torch.randn(inputs.shape, generator=generator, dtype=torch.float64)
    cost = hindsight_costs(scene, future, inputs.requires_grad_())
    cost.backward()
    above, below = (hindsight_costs(scene, future, inputs.detach() + side * direction) for side in (1, -1))
    assert float((inputs.grad * direction).sum()) == pytest.approx(float(above - below) / 2, rel=1e-3)
    other = window(lanes=2, a=mover(9, WIDTH, 8), b=mover(-12, speed=9))
    both = hindsight_costs(
        collate([other[0], scene]), collate([other[1], future]), inputs.detach().expand(2, -1, -1, -1)
    )
    assert float(both[1]) == pytest.approx(cost.item())


def test_an_agent_that_leaves_the_recording_keeps_its_velocity():
    whole, cut = window(car=mover(20, speed=7)), window(car=mover(20, speed=7, duration=2.0))
    assert not cut[1].valid[0, 1, -1]
    torch.testing.assert_close(true_futures(*cut), whole[1].states)


@torch.no_grad()
def test_a_window_is_interactive_and_has_a_stake_only_if_the_surprise_is_in_the_egos_way():
    surprises = {"ahead": mover(18, speed=10), "far aside": mover(18, 3 * WIDTH, 10), "behind": mover(-18, speed=10)}
    windows = [window(lanes=1, car=braking(car, 4.0)) for car in surprises.values()]
    scene, future = (collate(part) for part in zip(*windows, strict=True))
    steady, knowing = yardstick_plans(scene, future, KinematicPredictor()(scene), JointPlanner())
    assert is_interactive(steady, knowing).tolist() == [True, False, False]
    stakes = [stake(*own) for own in windows]
    assert stakes[0] > 1 and max(stakes[1:]) < 0.01
    random = np.random.default_rng(0)
    assert sum(draw_by_stake(windows, random) is windows[0] for _ in range(50)) >= 45


def test_the_open_loop_gives_the_headroom_and_the_egos_own_errors(tmp_path):
    world = scenario(road(1), braking(mover(0, speed=10), 3.0), leader=braking(mover(18, speed=10), 4.0))
    save_scenario(world, tmp_path / "braking.ijp")
    found = evaluate(tmp_path / "braking.ijp", open_loop=True, workers=1)
    costs = found["hindsight"]
    assert costs["true_futures_interactive"] < 0.5 * costs["constant_velocity_interactive"]
    assert costs["true_futures"] <= costs["prediction"] and 0 < costs["interactive_share"] < 1
    assert found["plan"]["ade_forecast"] < found["plan"]["ade_constant_velocity"]
    assert "hindsight" not in evaluate(tmp_path / "braking.ijp", open_loop=True, workers=1, headroom=False)


@pytest.mark.parametrize(("rate", "gives_way"), [(3.0, True), (1e-6, False)])
def test_a_car_that_the_ego_leans_in_front_of_is_asked_and_gives_way_by_staying_behind(rate, gives_way):
    others = {"asked": braking(mover(-8, WIDTH, 11), rate), "follower": mover(-9, 1.3, 8), "ahead": mover(15, WIDTH, 8)}
    scene, future = window(mover(0, 1.3, 8), lanes=2, **others)
    asked, gave_way = recorded_answers(scene, future)
    assert asked[0].nonzero().flatten().tolist() == [index_of(scene, "asked")]
    assert bool(gave_way[0, index_of(scene, "asked")]) == gives_way
