"""The counterfactual query."""

import numpy as np
import pytest
import torch

from ijp_torch import InputError, JointPlanner, KinematicPredictor, PlanStatus, collate
from ijp_torch.datasets.generated.counterfactuals import counterfactual_samples, replay
from ijp_torch.datasets.generated.suite import generate
from ijp_torch.datasets.samples import Sampling, collate_samples
from ijp_torch.evaluation.figures import counterfactual_sums
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.dynamics import roll_out
from tests.support.scenes import WIDTH, clearance, constant_velocity, index_of, mover, planner, road, scenario, scene_of

SCENE = scene_of(scenario(road(2), mover(0, speed=10), behind=mover(-16, speed=10), beside=mover(-16, WIDTH, 10)))


def action(acceleration):
    return roll_out(SCENE.state[:, 0], SCENE.state.new_tensor([acceleration, 0.0]).expand(1, 20, 2), SCENE.dt)


def given_up(answer, name):
    return (constant_velocity(SCENE).states[0, 0] - answer.states[0])[index_of(SCENE, name), -1, 0]


def test_the_follower_brakes_for_a_braking_ego_which_stays_as_given_and_nobody_else_moves():
    answer = planner().respond(SCENE, constant_velocity(SCENE), action(-3.0))
    assert answer.ok.all() and given_up(answer, "behind") > 4 and abs(given_up(answer, "beside")) < 1e-3
    assert clearance(SCENE, answer.states[0], "behind") > 2
    torch.testing.assert_close(answer.ego, action(-3.0))
    assert answer.inputs[0, :, 0].tolist() == pytest.approx([-3.0] * 20)


@pytest.mark.parametrize("acceleration", [0.0, 1.5])
def test_an_ego_that_disturbs_nobody_leaves_the_prediction_as_it_is(acceleration):
    answer = planner().respond(SCENE, constant_velocity(SCENE), action(acceleration))
    assert abs(given_up(answer, "behind")) < 0.02


def test_a_larger_eta_o_yields_less():
    answers = (
        planner(weights={"eta_o": eta}).respond(SCENE, constant_velocity(SCENE), action(-2.0)) for eta in (1.5, 150)
    )
    ready, stubborn = (given_up(answer, "behind") for answer in answers)
    assert ready > stubborn + 1


def test_the_answer_is_differentiable_in_the_egos_action():
    def answer(ego):
        return given_up(planner(solver={"tolerance": 1e-10}).respond(SCENE, constant_velocity(SCENE), ego), "behind")

    ego, step = action(-2.0).requires_grad_(), action(-2.0 + 1e-5) - action(-2.0)
    answer(ego).backward()
    with torch.no_grad():
        assert float((ego.grad * step).sum()) == pytest.approx(
            float(answer(ego + step) - answer(ego - step)) / 2, rel=1e-3
        )


def test_a_bad_action_is_a_status_or_a_named_error():
    scene, ego = collate([SCENE, SCENE]), torch.cat([action(-2.0), action(torch.nan)])
    assert planner().respond(scene, constant_velocity(scene), ego).status.tolist() == [
        PlanStatus.OK,
        PlanStatus.INVALID_INPUT,
    ]
    with pytest.raises(InputError, match=r"ego has shape \(20, 4\)"):
        planner().respond(SCENE, constant_velocity(SCENE), ego[0])


def test_replaying_the_egos_own_action_repeats_the_scenario():
    _, scenario, actors = generate("braking-leader", 0, "val")
    recorded = np.stack([track.states[:80] for track in scenario.tracks.values()], 1)
    np.testing.assert_allclose(replay(Traffic(actors), recorded[:, 0]), recorded, atol=1e-6)


@torch.no_grad()
def test_the_joint_solution_foresees_generated_responses_better_than_the_prediction():
    samples = [
        sample
        for kind in ("merge", "crosswalk", "braking-leader")
        for sample in counterfactual_samples(generate(kind, 0, "val"), Sampling(counterfactual=True))
    ]
    scene, future = collate_samples(samples)
    prediction = KinematicPredictor()(scene)
    answers = {
        "joint": JointPlanner().respond(scene, prediction, future.states[:, 0]).states,
        "alone": prediction.states[:, 0],
    }
    sums = {name: values.sum(0) for name, values in counterfactual_sums(future, answers).items()}
    assert sums["counterfactual/fde_joint"][1] > 10
    assert sums["counterfactual/fde_joint"][0] < 0.8 * sums["counterfactual/fde_alone"][0]
