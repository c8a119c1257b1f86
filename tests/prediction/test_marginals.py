"""`Prediction.from_marginals`, against motions whose speeds and headings are known in closed form."""

import math

import numpy as np
import pytest
import torch
from scipy.interpolate import make_smoothing_spline

from ijp_torch import InputError, JointPlanner, Kind, PlanStatus, Prediction, collate, future_from_tensors
from tests.support.marginals import noisy_true_futures, plan_shifts
from tests.support.scenes import WIDTH, busy_merge, index_of, mover, road, scenario, scene_of

PLAN = 0.15 * torch.arange(1, 21, dtype=torch.float64)


def steady(scene, modes=1, dt=0.1, count=30):
    """Everybody at constant velocity, in their own frames."""
    positions = scene.state.new_zeros(*scene.valid.shape, modes, count, 2)
    positions[..., 0] = scene.state[:, :, None, 2:3] * dt * torch.arange(1, count + 1)
    return positions, positions.new_zeros(positions.shape[:3])


def with_other(other):
    return scene_of(scenario(road(2), mover(0, speed=8), other=other))


@pytest.mark.parametrize("frame", ["agent", "scene"])
@pytest.mark.parametrize(("dt", "count"), [(0.1, 80), (0.5, 12), (0.04, 100), (0.15, 30)])
def test_a_turn_comes_out_the_same_at_any_step_and_in_either_frame(frame, dt, count):
    scene, start, facing = with_other(mover(20, 9, 6.0, 2.0)), 20 + 9j, np.exp(2j)

    def circle(times):
        return 20 * (np.exp(0.3j * np.asarray(times)) - 1) / 1j

    given = circle(dt * np.arange(1, count + 1))
    positions, logits = steady(scene, 1, dt, count)
    positions[0, 1, 0] = torch.view_as_real(torch.tensor(given if frame == "agent" else start + facing * given))
    states = Prediction.from_marginals(scene, positions, logits, dt, frame).states[0, 0, 1]
    assert abs(torch.view_as_complex(states[:, :2].contiguous()).numpy() - start - facing * circle(PLAN)).max() < 0.03
    assert (states[:, 2] - 6).abs().max() < 0.1 and (states[:, 3] - 2 - 0.3 * PLAN).abs().max() < 0.04


def test_away_from_the_present_it_is_scipys_smoothing_spline():
    scene, times = with_other(mover(20, speed=6)), np.arange(1, 61) / 10
    positions, logits = steady(scene, count=60)
    positions[0, 1, 0, :, 0] += torch.tensor(np.sin(times) + 0.05 * np.random.default_rng(0).standard_normal(60))
    spline = make_smoothing_spline(times, positions[0, 1, 0, :, 0].numpy(), lam=(0.05 / 0.7) ** 2)
    states = Prediction.from_marginals(scene, positions, logits).states[0, 0, 1, 12:]
    np.testing.assert_allclose(states[:, 0] - 20, spline(PLAN[12:]), atol=1e-3)
    np.testing.assert_allclose(states[:, 2], spline(PLAN[12:], 1), atol=1e-2)


def test_after_a_short_horizon_agents_keep_their_last_velocity():
    scene = with_other(mover(20, speed=6))
    positions, logits = steady(scene, count=15)
    positions[0, 1, 0, :, 0] += 0.5 * (torch.arange(1, 16) / 10) ** 2
    states = Prediction.from_marginals(scene, positions, logits).states[0, 0, 1, 10:]
    assert states[:, 2].diff().abs().max() < 1e-9 and abs(states[0, 2] - 7.5) < 0.2
    torch.testing.assert_close(states[:, 0].diff(), 0.15 * states[1:, 2])


def test_noise_neither_turns_nor_moves_a_standing_car_and_gives_small_gradients():
    scene = with_other(mover(20, 3, 0.0, 0.4))
    positions, logits = steady(scene, modes=50)
    positions = positions + 0.05 * torch.randn(positions.shape, generator=torch.Generator().manual_seed(0))
    states = Prediction.from_marginals(scene, positions.requires_grad_(), logits, modes=50).states[0, :, 1]
    assert (states[..., 3] - 0.4).abs().max() < 0.02 and states[..., 2].abs().mean() < 0.1
    assert torch.autograd.grad(states[0, :, 3].sum(), positions)[0].abs().max() < 1


def test_a_car_reverses_where_a_pedestrian_turns_round():
    for kind, speed, heading in ((Kind.VEHICLE, -1.2, 0.1), (Kind.PEDESTRIAN, 1.2, 0.1 - math.pi)):
        scene = with_other(mover(20, 6, kind=kind))
        positions, logits = steady(scene)
        positions[0, 1, 0] = -0.12 * torch.arange(1, 31)[:, None] * torch.tensor([math.cos(0.1), math.sin(0.1)])
        last = Prediction.from_marginals(scene, positions, logits).states[0, 0, 1, -1]
        assert last[2:].tolist() == pytest.approx([speed, heading], abs=0.01)


def cut_in_among_a_crowd():
    """One near car cuts in with a chance of 0.2. Ten far ones have two modes, almost equally likely."""
    crowd = {f"far{i}": mover(10 * i - 40, 60, 8) for i in range(10)}
    scene = scene_of(scenario(road(2), mover(0, speed=8), near=mover(9, WIDTH, 6), **crowd))
    (positions, logits), near = steady(scene, 2), index_of(scene, "near")
    positions[:, :, 1, :, 1] = -WIDTH * torch.linspace(0, 2, 30).clamp(max=1).mul(math.pi / 2).sin() ** 2
    logits[..., 1] = -0.01
    logits[0, near] = torch.tensor([0.8, 0.2]).log() + 3
    return scene, positions, logits, near


def test_the_joint_modes_are_those_that_matter_to_the_ego_with_their_own_probabilities():
    scene, positions, logits, near = cut_in_among_a_crowd()
    prediction = Prediction.from_marginals(scene, positions, logits)
    changed = (prediction.states[0] != prediction.states[0, :1]).any(-1).any(-1)
    assert changed.sum(1).tolist() == [0, 1, 1, 1, 1, 1] and changed[1, near] and not changed[:, 0].any()
    assert prediction.probabilities[0, :2].tolist() == pytest.approx([0.8, 0.2], abs=0.005)
    assert prediction.states[0, :2, near, -1, 1].tolist() == pytest.approx([WIDTH, 0], abs=0.02)


def test_the_plans_gradient_in_positions_and_logits_is_that_of_finite_differences():
    scene, positions, logits, near = cut_in_among_a_crowd()
    positions[0, near, :, :, 0] -= 0.6 * torch.linspace(0.1, 3, 30) ** 2
    logits[0, near, 1] -= 4  # so unlikely that the fallback takes some of the risk, whose price it sets
    planner, random = JointPlanner(), torch.Generator().manual_seed(0)
    positions += 0.01 * torch.randn(positions.shape, generator=random)  # exactly parallel boxes tie

    def loss(*given):
        plan = planner(scene, Prediction.from_marginals(scene, *given))
        return plan.ego[..., :2].sum() + plan.classes.merit[0, plan.chosen].sum()

    given = [positions.requires_grad_(), logits.requires_grad_()]
    for place, gradient in enumerate(torch.autograd.grad(loss(*given), given)):
        step = 1e-6 * torch.randn(gradient.shape, generator=random, dtype=torch.float64)
        with torch.no_grad():
            up, down = (
                loss(*(own + sign * step if i == place else own for i, own in enumerate(given))) for sign in (1, -1)
            )
        assert gradient[0, near].abs().max() > 1e-2
        assert float((up - down) / 2) == pytest.approx(float((gradient * step).sum()), rel=1e-3)


def test_padding_impossible_modes_and_agents_left_out_may_hold_anything():
    busy, alone = scene_of(busy_merge()), scene_of(scenario(road(), mover(0, speed=8)))
    scene = collate([busy, alone])
    positions, logits = steady(scene, 3)
    expected = Prediction.from_marginals(scene, positions, logits).states[:, 0]
    predicted = torch.ones_like(scene.valid)
    predicted[0, 1], logits[:, :, 0] = False, -torch.inf
    positions[1, 1:] = positions[0, 1] = positions[:, :, 0] = logits[1, 1:] = logits[0, 1] = torch.nan
    given = positions.requires_grad_(), logits.requires_grad_()
    found = Prediction.from_marginals(scene, *given, predicted=predicted, scales=positions.abs())
    torch.testing.assert_close(found.states[:, 0], expected)
    assert found.logits.shape == (2, 6) and found.probabilities[1, 0].item() == pytest.approx(1)
    total = found.states.sum() + found.logits.sum() + found.scales.sum()
    assert all(own.isfinite().all() for own in torch.autograd.grad(total, given))


@pytest.mark.parametrize("part", [0, 1])
def test_a_nan_of_a_real_agent_fails_its_scene_alone(part):
    scene = collate([scene_of(busy_merge())] * 2)
    given = steady(scene, 2)
    given[part][0, 2, 0] = torch.nan
    plan = JointPlanner()(scene, Prediction.from_marginals(scene, *given))
    assert plan.status.tolist() == [PlanStatus.INVALID_INPUT, PlanStatus.OK]


def test_half_precision_under_autocast_is_smoothed_in_single_and_on_the_given_device():
    scene = scene_of(busy_merge(), torch.float32)
    positions, logits = (own.bfloat16() for own in steady(scene, 2))
    with torch.autocast("cpu", torch.bfloat16), torch.device("meta"):
        inside = Prediction.from_marginals(scene, positions, logits, scales=positions)
    assert torch.equal(inside.states, Prediction.from_marginals(scene, positions.float(), logits.float()).states)


def test_scales_are_turned_to_the_heading_and_taken_at_the_scenes_steps():
    scene = with_other(mover(20, 9, 6.0, math.pi / 2))
    positions, logits = steady(scene)
    scales = (torch.arange(1, 31)[:, None] / 10 * torch.tensor([1.0, 0.2])).expand_as(positions)
    own = Prediction.from_marginals(scene, positions, logits, scales=scales)
    shared = Prediction.from_marginals(
        scene, own.states.transpose(1, 2)[..., :2], logits, 0.15, "scene", scales=own.scales[:, :, None]
    )
    torch.testing.assert_close(own.scales[0, 1], PLAN[:, None] * torch.tensor([1.0, 0.2]), atol=1e-5, rtol=0)
    torch.testing.assert_close(shared.scales[0, 1], own.scales[0, 1].flip(-1), atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"positions": torch.zeros(1, 3, 5, 30, 2)}, r"must be \(1, 5, modes, time, 2\)"),
        ({"logits": torch.zeros(1, 3)}, r"logits has shape \(1, 3\)"),
        ({"scales": -torch.ones(1, 5, 3, 30, 1)}, "logarithms"),
        ({"scales": torch.ones(1, 5, 3)}, "scales has shape"),
        ({"frame": "world"}, "'agent' or 'scene'"),
        ({"dt": 0}, "dt is 0"),
        ({"modes": 0}, "modes is 0"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    scene = scene_of(busy_merge())
    with pytest.raises(InputError, match=cause):
        Prediction.from_marginals(scene, **dict(zip(("positions", "logits"), steady(scene, 3), strict=True)) | change)


def test_a_recorded_future_keeps_its_gaps_and_its_end():
    scene = with_other(mover(20, 9, 6.0, 2.0))
    positions = steady(scene, count=24)[0][:, :, 0]
    seen = torch.ones(1, 2, 24, dtype=torch.bool)
    seen[0, 1, 9:14], positions[0, 1, 9:14] = False, 1e3
    future = future_from_tensors(scene, positions, seen)
    assert future.valid[0, 0].tolist() == (PLAN < 2.41).tolist()
    assert future.valid[0, 1].tolist() == ((PLAN < 0.91) | ((PLAN > 1.49) & (PLAN < 2.41))).tolist()
    expected = torch.stack([20 + 6 * PLAN * math.cos(2), 9 + 6 * PLAN * math.sin(2), 6 + 0 * PLAN, 2 + 0 * PLAN], -1)
    torch.testing.assert_close(future.states[0, 1][future.valid[0, 1]], expected[future.valid[0, 1]], atol=1e-5, rtol=0)


@pytest.mark.many_plans
def test_noisy_true_futures_give_the_plan_for_the_true_futures_among_standing_cars(recordings):
    scene, *predictions = noisy_true_futures(sorted((recordings / "ngsim" / "val").glob("*Lanker*")), 8)
    assert ((scene.state[..., 2].abs() < 0.2) & scene.valid).sum() > 0.1 * scene.valid.sum()
    assert plan_shifts(scene, *predictions).median() < 0.2
