"""Each window's planning gradient is clipped by itself."""

import csv

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import CSVLogger
from torch import nn
from torch.utils.data import DataLoader

from ijp_torch import InputError, LossWeights, PlannerConfig, PlanningModule, collate, recorded_future
from ijp_torch.runtime.configs import override
from ijp_torch.training.window_gradients import WindowGradients
from tests.support.scenes import constant_velocity, mover, planner, road, scenario, scene_of

WORLDS = [
    scenario(road(1), mover(0, speed=10), leader=mover(gap, speed=speed)) for gap, speed in ((14, 6), (22, 5), (45, 12))
]


def sample(worlds):
    scenes = [scene_of(world) for world in worlds]
    scenes = [own.replace(frames=(own.frames[0]._replace(scenario=f"<w{i}>"),)) for i, own in enumerate(scenes)]
    return collate(scenes), collate([recorded_future(*pair) for pair in zip(worlds, scenes, strict=True)])


def gradients(worlds, limit, factors, **settings):
    """Of the mean of the windows' losses: in the prediction, and in the planner's weights."""
    (scene, _), own, gates = sample(worlds), planner(**settings), WindowGradients(limit)
    prediction = constant_velocity(scene)
    prediction.states.requires_grad_()
    loss = (gates.planned("plan", own, scene, prediction).ego[:, -1, 0] * torch.tensor(factors)).mean()
    loss.backward()
    return prediction.states.grad, own.weights.log_factors.grad, gates


def test_a_batch_gets_the_mean_of_its_windows_own_gradients_each_cut_to_the_limit():
    factors, limit = [1e3, 1e-3, 1e-3], 1.0
    alone = [gradients([world], None, [factor]) for world, factor in zip(WORLDS, factors, strict=True)]
    norms = [float(gates.figures()["windows/plan/largest_norm"]) for *_, gates in alone]
    assert norms[0] > 100 * limit and max(norms[1:]) < limit and norms[0] >= alone[0][0].norm()
    shares = [min(limit / norm, 1.0) / 3 for norm in norms]
    of_prediction, of_weights, gates = gradients(WORLDS, limit, factors)
    for number, share in enumerate(shares):
        torch.testing.assert_close(of_prediction[number], share * alone[number][0][0], rtol=1e-4, atol=1e-9)
    expected = sum(share * own[1] for share, own in zip(shares, alone, strict=True))
    torch.testing.assert_close(of_weights, expected, rtol=1e-3, atol=1e-7)
    figures = gates.figures()
    assert (
        figures["windows/plan/share_clipped"] == pytest.approx(1 / 3)
        and figures["windows/plan/share_of_largest"] > 0.99
    )


@pytest.mark.parametrize("settings", [{"formulation": "guided"}, {"choice": "cheapest"}])
def test_other_ways_to_plan_are_clipped_too(settings):
    of_prediction, _, gates = gradients(WORLDS, 0.01, [1e3, 1e3, 0.0], **settings)
    assert 0 < of_prediction.flatten(1).norm(dim=1).max() <= 1.0001 * 0.01 / 3
    assert gates.figures()["windows/plan/share_without_gradient"] == pytest.approx(1 / 3)


class Shifted(nn.Module):
    def __init__(self):
        super().__init__()
        self.shift = nn.Parameter(torch.zeros(4))

    def forward(self, scene):
        prediction = constant_velocity(scene)
        return prediction.replace(states=prediction.states + self.shift)


class Seen(Callback):
    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.gradient = module.predictor.shift.grad.clone()


def first_gradient(window_clip, logger=False, batches=1):
    config, losses = override(PlannerConfig(), {"learn_weights": False}), LossWeights(prediction=0, imitation=100)
    module, seen = PlanningModule(Shifted(), config, losses, window_clip=window_clip), Seen()
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
    steps = {"max_steps": 1, "accumulate_grad_batches": batches, "log_every_n_steps": 1, "limit_val_batches": 0}
    trainer = Trainer(accelerator="cpu", logger=logger, callbacks=[seen], **steps, **quiet)
    trainer.fit(module, DataLoader(range(batches), collate_fn=lambda _: sample(WORLDS)))
    return seen.gradient


def test_training_clips_by_default_and_alike_with_accumulated_batches_and_names_the_largest_window(tmp_path):
    clipped = first_gradient(1.0, logger := CSVLogger(tmp_path))
    assert PlanningModule(Shifted()).window_clip == 1.0 and clipped.norm() < 0.2 * first_gradient(None).norm()
    torch.testing.assert_close(first_gradient(1.0, batches=3), clipped)
    rows = list(csv.DictReader((tmp_path / "lightning_logs" / f"version_{logger.version}" / "metrics.csv").open()))
    logged = {name: value for row in rows for name, value in row.items() if value}
    assert logged["windows/plan/largest"] in ("<w0>, ego ego, at 1 s", "<w1>, ego ego, at 1 s")
    assert float(logged["windows/plan/share_without_gradient"]) < 0.5 < float(logged["windows/plan/share_clipped"])


def test_a_limit_that_is_none_of_those_is_refused():
    with pytest.raises(InputError, match="window_clip"):
        PlanningModule(Shifted(), window_clip=0.0)
