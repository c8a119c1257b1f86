"""What only the planner can teach a predictor: each driver's numbers, the tail, and the price of waiting."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from torch.utils.data import DataLoader

from ijp_torch import (
    AgentFormer,
    Future,
    InputError,
    LossWeights,
    PlannerConfig,
    PlanningModule,
    PlanStatus,
    collate,
    recorded_future,
)
from ijp_torch.prediction.agentformer.planning_heads import PlanningHeads
from ijp_torch.prediction.tail import recorded_tail
from ijp_torch.training.losses import tail_loss, teacher_losses
from ijp_torch.training.step import Step
from ijp_torch.training.teacher import class_regrets, teacher_plan, window_regrets
from ijp_torch.training.window_gradients import WindowGradients
from ijp_torch.world.scene import Driven
from tests.support.scenes import NOW, WIDTH, constant_velocity, mover, planner, ramp, road, scenario, scene_of

FOLLOWING = scenario(road(1), mover(0, speed=10, duration=8), leader=mover(22, speed=8, duration=8))


def with_tail(scene, acceleration, seconds=3):
    return constant_velocity(scene).replace(tail=scene.state.new_full((*scene.valid.shape, seconds), acceleration))


def test_a_leader_that_will_brake_after_the_plan_slows_the_plan_and_a_tail_of_zeros_changes_nothing():
    scene = scene_of(FOLLOWING)
    with torch.no_grad():
        plain = planner()(scene, constant_velocity(scene))
        for silent in (with_tail(scene, 0.0), with_tail(scene, -3.0, seconds=0)):
            assert planner()(scene, silent).states.equal(plain.states)
        assert planner()(scene, with_tail(scene, -4.0)).ego[0, -1, 2] < plain.ego[0, -1, 2] - 0.05


def test_the_gradient_in_the_tail_is_that_of_finite_differences():
    scene, own = scene_of(FOLLOWING), planner(solver={"tolerance": 1e-10})
    prediction = with_tail(scene, -3.1)
    step = 1e-5 * torch.randn(prediction.tail.shape, generator=torch.Generator().manual_seed(0)).double()

    def outcome(tail):
        return own(scene, prediction.replace(tail=tail)).ego[..., 0].sum()

    tail = prediction.tail.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(outcome(tail), tail)
    with torch.no_grad():
        change = (outcome(tail + step) - outcome(tail - step)) / 2
    assert abs(change) > 1e-8 and float((gradient * step).sum()) == pytest.approx(float(change), rel=1e-3)


def test_a_tail_of_the_wrong_shape_is_refused_and_a_nan_fails_only_its_scene():
    scene = collate([scene_of(FOLLOWING)] * 2)
    prediction = with_tail(scene, 0.0)
    with pytest.raises(InputError, match=r"Prediction.tail has shape \(2, 2\)"):
        planner()(scene, prediction.replace(tail=prediction.tail[..., 0]))
    prediction.tail[1, 1, 0] = torch.nan
    assert planner()(scene, prediction).status.tolist() == [PlanStatus.OK, PlanStatus.INVALID_INPUT]


def test_the_recorded_tail_is_the_acceleration_after_the_plan_and_its_loss_a_distance():
    leader = mover(22, speed=8, duration=6.5)
    leader.states[:, 2] -= 1.5 * (leader.times - NOW - 3).clip(0)
    world = scenario(road(1), mover(0, speed=10, duration=8), leader=leader)
    scene = scene_of(world)
    future = recorded_future(world, scene, 40)
    accelerations, recorded = recorded_tail(scene, future)
    assert accelerations[0, 1].tolist() == pytest.approx([-1.5, -1.5, 0]) and recorded[0, 1].tolist() == [1, 1, 0]
    assert tail_loss(scene, future, torch.zeros_like(accelerations)) == pytest.approx((1.5 / 2 + 1.5 * 4 / 2) / 2)
    with pytest.raises(InputError, match="future_steps"):
        tail_loss(scene, future.over(scene.horizon), accelerations)


def test_heads_can_be_added_to_a_trained_predictor_and_at_first_say_what_the_planner_assumes():
    scene, plain = scene_of(FOLLOWING, torch.float32), AgentFormer(width=8, heads=2)
    extended = AgentFormer(width=8, heads=2, predicts_drivers=True, tail_seconds=3)
    extended.load_state_dict(plain.state_dict())
    prediction = extended(scene)
    assert prediction.states.equal(plain(scene).states) and prediction.tail.tolist() == [[[0, 0, 0]] * 2]
    assert prediction.drivers[0, 1].tolist() == pytest.approx(PlannerConfig().usual_driver, abs=1e-5)


def asked(behind, numbers):
    """The ego leans in ahead of a driver, who answers as the planner's model has it."""
    scene = scene_of(scenario(road(2), mover(0, speed=8), other=mover(-behind, WIDTH, 8)))
    times = scene.dt * torch.arange(1, scene.horizon + 1, dtype=torch.float64)
    y = 2.4 * (1 - torch.cos(torch.pi * (times / 1.7).clamp(max=1))) / 2
    ego = torch.stack([8 * times, y, 8 + 0 * times, 0 * times], -1)[None]
    prediction = constant_velocity(scene).replace(drivers=scene.state.new_tensor(numbers).repeat(1, 2, 1))
    with torch.no_grad():
        states = planner().respond(scene, prediction, ego).states
    return scene, Driven(states, torch.ones_like(states[..., 0], dtype=torch.bool))


class ByDistance(torch.nn.Module):
    """Constant velocity, with heads that see whether a driver is more than 8 m behind."""

    def __init__(self):
        super().__init__()
        self.features, self.planning_heads = torch.nn.Linear(1, 16), PlanningHeads(16, drivers=True, tail_seconds=0)

    def forward(self, scene):
        return self.planning_heads(scene, constant_velocity(scene), self.features(30 * (scene.state[..., :1] + 8)))


def test_the_response_loss_alone_tells_the_heads_of_a_frozen_predictor_which_driver_gives_way():
    samples = asked(7.0, [0.8, 0.3, 5.0, 1.3, 0.05]), asked(9.0, [-0.7, 1.2, 2.0, 0.3, 0.95])
    scene, future = (collate(list(part)).to(torch.float32) for part in zip(*samples, strict=True))
    torch.manual_seed(0)
    predictor, config = ByDistance(), PlannerConfig(learn_weights=False)
    frozen = predictor.features.weight.clone()
    losses = LossWeights(prediction=0, imitation=0, safety=0, class_choice=0, response=1.0)
    module = PlanningModule(predictor, config, losses, learning_rate=0.01, freeze_predictor=True, train_heads=True)

    def errors():
        with torch.no_grad():
            answer = module.planner.respond(scene, predictor(scene), future.states[:, 0])
        return (answer.states - future.states)[:, 1, :, 0].abs().mean(1)

    before = errors()
    trainer = Trainer(accelerator="cpu", max_steps=40, limit_val_batches=0, barebones=True)
    trainer.fit(module, DataLoader(range(40), collate_fn=lambda _: (scene, future)))
    (*_, wide_gap, willing), (*_, short_gap, refusing) = predictor(scene).drivers[:, 1].tolist()
    assert (errors() < 0.3 * before).all() and wide_gap > short_gap and willing < refusing
    assert frozen.equal(predictor.features.weight)


@pytest.mark.parametrize("response", [0.0, 1.0])
def test_with_the_response_loss_a_driver_who_was_asked_is_not_predicted_to_yield(response):
    scene, future = (part.to(torch.float32) for part in asked(6.0, [0.8, 0.3, 5.0, 1.3, 0.05]))
    predictor, losses = ByDistance(), LossWeights(response=response)
    step = Step(predictor, planner(), losses, torch.nn.ModuleDict(), WindowGradients(None), predicts=True, plans=True)
    step.run((scene, future))
    assert step.losses["prediction"] == 0 if response else step.losses["prediction"] > 0.5


def test_heads_that_a_predictor_lacks_cannot_be_trained():
    with pytest.raises(InputError, match="predicts_drivers"):
        PlanningModule(AgentFormer(width=8, heads=2), freeze_predictor=True, train_heads=True)


def test_a_plan_that_waits_for_a_car_which_never_comes_has_regret_and_delay_and_the_teachers_own_has_none():
    world = scenario(ramp(40.0), mover(0, speed=6), other=mover(-25, WIDTH, 3))
    scene, config, weights = scene_of(world), PlannerConfig(), LossWeights()
    future, right = recorded_future(world, scene), constant_velocity(scene)
    feared = right.states.clone()
    times = scene.dt * np.arange(1, scene.horizon + 1)
    feared[0, 0, 1, :, 0], feared[0, 0, 1, :, 2] = torch.from_numpy(-25 + 14 * times), 14.0
    wrong = right.replace(states=feared.requires_grad_())
    teacher = teacher_plan(scene, future, right, config)
    good, bad = planner()(scene, right), planner()(scene, wrong)
    assert window_regrets(scene, future, good, teacher) == pytest.approx(0, abs=1e-4)
    assert window_regrets(scene, future, bad, teacher) > 0.3 and class_regrets(bad, teacher).min() >= 0
    little, much = teacher_losses(good, teacher, weights), teacher_losses(bad, teacher, weights)
    assert little["delay"] < 1e-4 and much["delay"] > 0.3 and much["regret"] > little["regret"]
    (gradient,) = torch.autograd.grad(much["delay"] + much["regret"], feared)
    assert gradient[0, 0, 1].abs().sum() > 0


def test_a_window_whose_ego_is_not_recorded_throughout_teaches_no_response():
    scene, future = asked(7.0, [0.8, 0.3, 5.0, 1.3, 0.05])
    future.valid[0, 0, -1] = False
    module = PlanningModule(AgentFormer(width=8, heads=2), losses=LossWeights(response=1.0))
    batch = scene.to(torch.float32), Future(future.states.float(), future.valid)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_steps=1, limit_val_batches=0, enable_model_summary=False, **quiet)
    trainer.fit(module, DataLoader(range(1), collate_fn=lambda _: batch))
    assert trainer.callback_metrics["train/response_loss"] == 0 < trainer.callback_metrics["train/imitation_loss"]
