"""What a user needs for a `LightningModule` of their own, and the example that shows it."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer
from torch import nn

from ijp_torch import (
    AgentFormer,
    InputError,
    JointPlanner,
    KinematicPredictor,
    LossWeights,
    PlanningModule,
    SceneConfig,
    SceneDataModule,
    load_checkpoint,
    planning_losses,
    recorded_future,
    save_checkpoint,
    save_scenario,
)
from ijp_torch.cli.main import main
from tests.support.scenes import busy_merge, plan_for, planner

ROOT = Path(__file__).parents[2]


def test_the_losses_are_weighted_and_take_a_longer_future_with_nan_in_its_gaps():
    scene, plan = plan_for(world := busy_merge())
    future, longer = recorded_future(world, scene), recorded_future(world, scene, 40)
    assert longer.valid.shape[2] == 40 and not longer.valid[..., -1].any()
    longer = longer.replace(states=longer.states.where(longer.valid[..., None], torch.nan))
    plain, found = (
        planning_losses(scene, future, plan),
        planning_losses(scene, longer, plan, LossWeights(1, 3, safety=0)),
    )
    assert plain.keys() == {"imitation", "safety", "class_choice"} and found.keys() == {"imitation", "class_choice"}
    assert found["imitation"] == pytest.approx(3 * plain["imitation"]) and plain["imitation"] > 0
    with pytest.raises(InputError, match=r"must be \(1, 5, time, 4\)"):
        planning_losses(scene, future.map(lambda tensor: tensor[:, :3]), plan)


def test_the_planning_module_gives_a_predictors_own_losses_all_of_a_longer_future(tmp_path):
    class Far(KinematicPredictor):
        def predict_with_losses(self, scene, future):
            return self(scene), {"steps": torch.tensor(float(future.valid.shape[2]))}

    save_scenario(busy_merge(), path := tmp_path / "drive.ijp")
    data = SceneDataModule(str(path), str(path), batch_size=2, candidates=2, future_steps=26)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "accelerator": "cpu"}
    (trainer := Trainer(max_steps=2, val_check_interval=2, **quiet)).fit(PlanningModule(Far()), data)
    assert trainer.callback_metrics["train/prediction/steps"] == 26 and trainer.callback_metrics["val/plan_ade"] > 0


def test_a_saved_pair_comes_back_whole_and_starts_a_training(tmp_path):
    predictor, config = AgentFormer(), SceneConfig(dt=0.2, horizon=12)
    module = JointPlanner(planner(rounds=2, uncertainty={"deviations": 2.0}).config, predictor.embedding_size)
    nn.init.normal_(module.weights.log_factors)
    save_checkpoint(path := tmp_path / "new" / "pair.ckpt", torch.compile(predictor), module, config)
    pair, started = load_checkpoint(path), PlanningModule(init_from=str(path))
    assert pair.scene_config == config and pair.planner.config == module.config
    for loaded in (pair, started, PlanningModule.load_from_checkpoint(path)):
        torch.testing.assert_close(loaded.predictor.state_dict(), predictor.state_dict(), atol=0, rtol=0)
        torch.testing.assert_close(loaded.planner.state_dict(), module.state_dict(), atol=0, rtol=0)


def test_what_could_not_be_read_again_is_refused_or_warned_of(tmp_path, caplog):
    class Local(nn.Module):
        pass

    class Opaque(nn.Module):
        def get_extra_state(self):
            return range(3)

    save_checkpoint(path := tmp_path / "pair.ckpt", Local(), JointPlanner(), SceneConfig())
    assert "no other program can import" in caplog.text
    for predictor, module, cause in (
        (Opaque(), JointPlanner(), "not written"),
        (JointPlanner(), Local(), "planner is a"),
    ):
        with pytest.raises(InputError, match=cause):
            save_checkpoint(path, predictor, module, SceneConfig())
    assert load_checkpoint(path, predictor=Local()).scene_config == SceneConfig(), "the earlier file is still there"


def test_the_example_trains_through_the_planner_and_tabulates_both_twins(tmp_path, monkeypatch, capsys):
    script = Path(shutil.copy(ROOT / "examples" / "own_predictor.py", tmp_path))
    assert len(script.read_text().splitlines()) < 60
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    save_scenario(busy_merge(), "drive.ijp")
    runpy.run_path(str(ROOT / "examples" / "export_tensors.py"))["main"]("drive.ijp", "tensors.pt")
    command = [sys.executable, script.name, "tensors.pt", "drive.ijp", "2"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert done.returncode == 0 and "does not fit its scene" not in done.stderr, done.stderr
    rows = [line for line in done.stdout.splitlines() if line.startswith("|")]
    assert any("end-to-end" in row for row in rows) and any("two-stage" in row for row in rows)

    # This process is not the script, and finds its class by the script's name.
    first, second = (load_checkpoint(f"{name}.ckpt", allow_import=True) for name in ("end-to-end", "two-stage"))
    assert not torch.allclose(first.predictor.net[-1].bias, second.predictor.net[-1].bias, atol=1e-4)
    capsys.readouterr()
    assert main(["plan", "drive.ijp", "--checkpoint", "end-to-end.ckpt", "--allow-import", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "ok"
