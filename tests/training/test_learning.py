from itertools import pairwise

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from torch.utils.data import DataLoader

from ijp_torch import (
    AgentFormer,
    LossWeights,
    PlannerConfig,
    PlanningModule,
    SceneConfig,
    collate,
    make_scene,
    recorded_future,
)
from ijp_torch.runtime.configs import override
from ijp_torch.training.losses import planning_losses, recorded_class
from tests.support.optional import require
from tests.support.samples import batch_of
from tests.support.scenes import WIDTH, busy_merge, mover, plan_for, road, scenario


class History(Callback):
    def __init__(self):
        self.rows = []

    def on_train_batch_end(self, trainer, *_):
        self.rows.append({name: float(value) for name, value in trainer.callback_metrics.items()})


def train(batch, steps, planner=None, **options):
    """The logged figures of each step on one batch, and how far the predictor's weights moved."""
    torch.manual_seed(0)
    predictor = AgentFormer(width=32, encoder_layers=1, modes=1)
    module = PlanningModule(predictor, override(PlannerConfig(), planner or {}), **options)
    before, history = torch.nn.utils.parameters_to_vector(predictor.parameters()).detach(), History()
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    trainer = Trainer(
        accelerator="cpu", max_steps=steps, callbacks=[history], gradient_clip_val=1.0, limit_val_batches=0, **quiet
    )
    trainer.fit(module, DataLoader(range(steps), collate_fn=lambda _: batch))
    return history.rows, float((torch.nn.utils.parameters_to_vector(predictor.parameters()).detach() - before).norm())


def merge_batch(count=1):
    world = busy_merge()
    scene = make_scene(world, "ego", 1.0, SceneConfig(dt=0.3, horizon=10, history=3))
    return collate([scene] * count), collate([recorded_future(world, scene)] * count)


def test_planning_losses_alone_train_the_predictor_on_a_recorded_batch(recordings):
    batch = batch_of(recordings / "ngsim" / "val", 6, standing_share=0)
    planner = {"learn_weights": False, "formulation": "guided"}
    rows, moved = train(batch, 60, planner, losses=LossWeights(prediction=0, ego_conditioned=0.5), learning_rate=5e-3)
    assert "train/prediction_loss" not in rows[0] and moved > 0.1
    for name in ("train/loss", "train/ego_conditioned_loss", "train/safety_loss"):
        assert sum(row[name] for row in rows[-10:]) / 10 < 0.9 * rows[0][name], name


def test_planning_losses_alone_lower_the_interactive_planners_error_until_a_decision_flips(recordings):
    batch = batch_of(recordings / "ngsim" / "val", 6, standing_share=0)
    losses = LossWeights(prediction=0, class_choice=0, ego_conditioned=0)
    rows, moved = train(batch, 10, {"learn_weights": False}, losses=losses, learning_rate=1.5e-3)
    errors = [row["train/imitation_loss"] for row in rows]
    assert moved > 0.01 and min(errors) < 0.98 * errors[0]


@pytest.mark.parametrize("way", ["numba", "torch", "qpth", "theseus"])
def test_a_few_steps_train_through_every_solver(way):
    if way == "theseus":
        require("theseus")
    planner = {"optimiser": way} if way == "theseus" else {"solver": {"backend": way}}
    rows, moved = train(
        merge_batch(),
        4,
        planner | {"classes": 3, "learn_weights": False},
        losses=LossWeights(prediction=0),
        learning_rate=0.002,
    )
    assert moved > 0.01 and all(row["solver/skipped_share"] == 0 and row["train/skipped_steps"] == 0 for row in rows)
    assert all(later["train/loss"] < earlier["train/loss"] for earlier, later in pairwise(rows))


def test_pretraining_comes_first_and_runs_no_planner():
    rows, _ = train(merge_batch(), 3, pretrain_steps=2)
    assert ["train/imitation_loss" in row for row in rows] == [False, False, True]


def test_with_an_iteration_limit_of_one_the_skipped_share_is_counted_and_training_goes_on():
    rows, moved = train(merge_batch(), 3, {"solver": {"max_iterations": 1}})
    assert (
        [row["solver/skipped_share"] for row in rows] == [1.0] * 3 and rows[-1]["solver/residual"] > 1e-7 and moved > 0
    )


def test_a_scene_with_a_nan_is_left_out_of_the_step():
    scene, future = merge_batch(4)
    scene.history[2, 1, 0, 0] = torch.nan
    rows, moved = train((scene, future), 2)
    assert rows[-1]["solver/skipped_share"] == 0.25 and rows[-1]["train/skipped_steps"] == 0 and 0 < moved < 10


def test_a_gradient_that_is_not_finite_skips_the_step():
    scene, future = merge_batch()
    rows, moved = train((scene, future.replace(states=future.states + 3e38)), 2, pretrain_steps=2)
    assert rows[-1]["train/skipped_steps"] == 2 and moved == 0


@pytest.mark.parametrize(("lane", "speed", "mode"), [(WIDTH, 10.0, -1), (0.0, 3.0, 0)])
def test_imitation_looks_at_the_class_that_the_recorded_ego_took(lane, speed, mode):
    ego = mover(0, speed=10)
    ego.states[11:] = mover(0, lane, speed).states[11:]
    world = scenario(road(2), ego, stalled=mover(22))
    scene, plan = plan_for(world)
    future = recorded_future(world, scene)
    assert plan.classes.modes[0, recorded_class(scene, future, plan, 0.52)[0], 1] == mode
    assert planning_losses(scene, future, plan, LossWeights(), 0.52)["safety"] < 2.0


def test_the_safety_loss_measures_intrusion_into_where_agents_really_went():
    world = scenario(road(2), mover(0, speed=10), other=mover(0, WIDTH, 10))
    scene, plan = plan_for(world)
    future = recorded_future(world, scene)
    assert planning_losses(scene, future, plan, LossWeights(), 0.52)["safety"] == 0
    future.states[0, 1, 10:, 1] = 2.0
    assert float(planning_losses(scene, future, plan, LossWeights(), 0.52)["safety"]) == pytest.approx(
        0.3 / 2, abs=1e-3
    )
