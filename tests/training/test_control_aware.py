import pytest
import torch

from ijp_torch import Prediction, collate, recorded_future
from ijp_torch.evaluation.hindsight import true_futures
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.training.control_aware import control_aware_loss, counterfactual_weights
from ijp_torch.training.teacher import teacher_for
from tests.support.scenes import WIDTH, mover, road, scenario, scene_of

WORLD = scenario(
    road(1),
    mover(0, speed=10, duration=8),
    leader=mover(20, speed=9, duration=8),
    far=mover(40, 2 * WIDTH, 9, duration=8),
)
CONFIG = PlannerConfig()


def halting(scene, future, agents):
    """The truth, but for some agents that are wrongly predicted to stay where they are."""
    states = true_futures(scene, future).clone()
    states[:, agents] = (scene.state * scene.state.new_tensor([1, 1, 0, 1]))[:, agents, None]
    return Prediction(states[:, None].requires_grad_(), states.new_zeros(len(states), 1))


def test_an_agents_weight_is_how_far_its_error_alone_moves_the_egos_inputs():
    scene = scene_of(WORLD)
    future, names = recorded_future(WORLD, scene), scene.frames[0].agent_ids
    leader, far = names.index("leader"), names.index("far")
    wrong = halting(scene, future, [leader, far])
    weights = counterfactual_weights(scene, future, wrong, CONFIG)
    with torch.no_grad():
        knowing, misled = (teacher_for(CONFIG)(scene, halting(scene, future, own)).ego for own in ([], [leader]))
    braking = (knowing - misled)[0, :, 2].diff(prepend=torch.zeros(1)).abs().mean() / scene.dt
    assert weights[0, leader] == pytest.approx(float(braking), rel=1e-3) and braking > 1
    assert weights[0, far] < 1e-3 and weights[0, 0] == 0
    (gradient,) = torch.autograd.grad(control_aware_loss(scene, future, wrong, weights), wrong.states)
    assert gradient[0, 0, leader].norm() > 100 * gradient[0, 0, far].norm()


def test_a_window_without_others_has_no_weight_alone_or_in_a_batch():
    empty = scenario(road(1), mover(0, speed=10, duration=8))
    scenes = [scene_of(world) for world in (empty, WORLD)]
    futures = [recorded_future(world, scene) for world, scene in zip((empty, WORLD), scenes, strict=True)]
    assert not counterfactual_weights(scenes[0], futures[0], halting(scenes[0], futures[0], []), CONFIG).any()
    scene, future = collate(scenes), collate(futures)
    weights = counterfactual_weights(scene, future, halting(scene, future, [1, 2]), CONFIG)
    assert not weights[0].any() and weights[1].max() > 1
