import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from ijp_torch import InputError, load_checkpoint
from ijp_torch.datasets import cache
from ijp_torch.kernels.modules import cache_folder
from ijp_torch.runtime.configs import read_yaml
from ijp_torch.training import saving
from ijp_torch.training.fit import prepare_run
from ijp_torch.training.saving import AtomicCheckpointIO
from tests.support.files import write_argoverse
from tests.support.nuplan_files import in_boston, write_nuplan
from tests.support.plugins import SteadyAcceleration
from tests.support.wandb_runs import logged_keys


def short(folder, steps=2):
    options = {
        "default_root_dir": folder,
        "accelerator": "cpu",
        "max_steps": steps,
        "val_check_interval": 2,
        "num_sanity_val_steps": 0,
    }
    words = [f"--trainer.{key}={value}" for key, value in (options | {"check_val_every_n_epoch": "null"}).items()]
    return [
        *words,
        "--data.path=generated",
        "--data.generated_scenarios=1",
        "--data.batch_size=2",
        "--data.val_windows=2",
    ]


def test_fit_without_a_login_logs_offline_saves_and_resumes(ijp, file, tmp_path):
    words = [
        "fit",
        "--config",
        "configs/small.yaml",
        "--model.pretrain_steps=1",
        "--model.planner.rounds=2",
        "--data.scene.horizon=12",
    ]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("WANDB")} | {
        "HOME": str(tmp_path),
        "WARP_CACHE_PATH": str(cache_folder().parent),  # a new home would compile the kernels again
    }
    more = ["--trainer.log_every_n_steps=1", "--data.num_workers=1", *short(tmp_path, 3)]
    done = subprocess.run(
        [sys.executable, "-m", "ijp_torch", *words, *more],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0 and "Epoch 0" in done.stdout, done.stderr
    assert {
        "train/imitation_loss",
        "solver/skipped_share",
        "val/plan_ade",
        "val/plans",
        "weights/eta_o",
    } <= logged_keys(tmp_path)

    path = tmp_path / "checkpoints" / "last.ckpt"
    content = torch.load(path, weights_only=True)
    assert content["global_step"] == 3 and content["ijp_torch"]["format_version"] == 2
    assert content["ijp_torch"]["run_config"]["model"]["pretrain_steps"] == 1
    assert read_yaml(tmp_path / "config.yaml")["config_version"] == 3
    predictor, planner, scene_config = load_checkpoint(path)
    assert (predictor.embedding_size, planner.config.rounds, scene_config.horizon) == (32, 2, 12)
    assert planner.weights.log_factors.any()
    assert len(ijp("plan", file, "--checkpoint", path, "--json")["ego"]) == 13

    ijp(
        "fit",
        "--config",
        tmp_path / "config.yaml",
        "--trainer.max_steps=4",
        "--trainer.logger=false",
        "--ckpt_path",
        path,
    )
    assert torch.load(path, weights_only=True)["global_step"] == 4


def test_a_users_predictor_plugs_in_by_config_and_is_imported_only_when_allowed(ijp, refusal, file, tmp_path):
    config = tmp_path / "own.yaml"
    config.write_text(
        "model:\n  predictor: {class_path: tests.support.plugins.SteadyAcceleration, init_args: {start: 1e-1}}\n"
    )
    ijp("fit", "--config", config, *short(tmp_path), "--trainer.logger=false")
    path = tmp_path / "checkpoints" / "last.ckpt"
    assert "--allow-import" in refusal("plan", file, "--checkpoint", path)
    assert ijp("plan", file, "--checkpoint", path, "--allow-import", "--json")["status"] == "ok"
    learned = load_checkpoint(path, predictor=SteadyAcceleration()).predictor.acceleration.item()
    assert 1e-5 < abs(learned - 0.1) < 0.01


def test_the_qpth_config_trains_here_with_the_accelerator_overridden(ijp, tmp_path):
    ijp(
        "fit",
        "--config",
        "configs/qpth_cuda.yaml",
        *short(tmp_path),
        "--model.pretrain_steps=0",
        "--trainer.logger=false",
    )
    planner = load_checkpoint(tmp_path / "checkpoints" / "last.ckpt").planner
    assert planner.config.solver.backend == "qpth" and planner.weights.log_factors.any()


@pytest.mark.parametrize("config", sorted(Path("configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_config_builds(config, tmp_path):
    run = prepare_run(["--config", str(config), *short(tmp_path), "--trainer.logger=false", "--data.val_path=null"])
    assert run.model.planner.config.classes == 6


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("--model.planner.roundz=2", "roundz"),
        ("--model.planner.rounds=0", "PlannerConfig.rounds is 0"),
        ("--model.planner.weights.eta_o=-1", "eta_o is -1"),
        ("--data.path=absent", "absent does not exist"),
        ("--config=absent.yaml", "absent.yaml"),
        ("--config_version=7", "config_version is 7"),
        ("--ckpt_path=README.md", "README.md: not a checkpoint"),
    ],
)
def test_a_bad_config_is_refused_before_any_work(refusal, tmp_path, word, cause):
    assert cause in refusal("fit", *short(tmp_path), word)
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_from_a_later_release_is_refused_by_its_version(tmp_path):
    torch.save({"ijp_torch": {"format_version": 99}}, tmp_path / "later.ckpt")
    with pytest.raises(InputError, match="format version is 99"):
        load_checkpoint(tmp_path / "later.ckpt")


def test_a_failed_save_leaves_the_earlier_checkpoint_whole(tmp_path):
    path = tmp_path / "last.ckpt"
    AtomicCheckpointIO().save_checkpoint({"step": 1}, path)
    with pytest.raises((AttributeError, TypeError)):
        AtomicCheckpointIO().save_checkpoint({"step": (number for number in ())}, path)
    assert torch.load(path) == {"step": 1} and list(tmp_path.iterdir()) == [path]


QUICK = ("--model.pretrain_steps=9", "--trainer.limit_val_batches=0", "--trainer.logger=false")


@pytest.mark.parametrize("own_saver", [False, True])
def test_a_second_run_in_a_folder_takes_last_ckpt_and_keeps_the_first_runs(ijp, tmp_path, own_saver):
    folder = tmp_path / "checkpoints"
    saver = {"class_path": "ModelCheckpoint", "init_args": {"dirpath": str(folder), "save_last": True}}
    words = [*QUICK, *([f"--trainer.callbacks={json.dumps([saver])}"] if own_saver else [])]

    def steps():
        return {
            path.stem: torch.load(path)["global_step"] for path in folder.glob("*.ckpt") if "epoch" not in path.name
        }

    ijp("fit", *short(tmp_path, 2), *words)
    assert f"Checkpoint: {folder / 'last.ckpt'}" in ijp("fit", *short(tmp_path, 1), *words)
    assert steps() == {"last": 1, "earlier-1": 2}
    ijp("fit", *short(tmp_path, 3), *words, "--ckpt_path=last")
    assert steps() == {"last": 3, "earlier-1": 2}
    ijp("fit", *short(tmp_path, 4), *words, f"--ckpt_path={folder / 'earlier-1.ckpt'}")
    assert steps() == {"last": 4, "earlier-1": 2, "earlier-2": 3}


def test_double_precision_trains_through_the_planner_and_its_checkpoint_loads(ijp, tmp_path):
    ijp("fit", *short(tmp_path), "--trainer.precision=64-true", "--model.planner.rounds=1", "--trainer.logger=false")
    path = tmp_path / "checkpoints" / "last.ckpt"
    assert torch.load(path)["state_dict"]["planner.weights.log_factors"].dtype == torch.float64
    assert load_checkpoint(path).planner.weights.log_factors.any()


@pytest.mark.parametrize("precision", ["bf16-true", "16-true"])
def test_true_half_precision_is_refused_with_what_to_use(refusal, tmp_path, precision):
    assert "bf16-mixed" in refusal("fit", *short(tmp_path), *QUICK, f"--trainer.precision={precision}")


def test_on_apple_silicon_auto_is_the_cpu_and_mps_is_refused(monkeypatch, tmp_path):
    for module in ("pytorch", "fabric"):
        monkeypatch.setattr(f"lightning.{module}.accelerators.MPSAccelerator.is_available", staticmethod(lambda: True))
    words = [*short(tmp_path), *QUICK]
    assert prepare_run([*words, "--trainer.accelerator=auto"]).trainer.strategy.root_device.type == "cpu"
    with pytest.raises(InputError, match="float64"):
        prepare_run([*words, "--trainer.accelerator=mps"])


def test_the_demo_trains_evaluates_and_draws(ijp, file, tmp_path):
    assert "Closed loop: 1 episodes" in ijp("demo", "--data", file, "--steps", "1", "--out", tmp_path / "demo")
    metrics = json.loads((tmp_path / "demo" / "metrics.json").read_text())
    assert metrics["plan"]["ade"] != metrics["untrained"]["plan"]["ade"]
    assert all((tmp_path / "demo" / name).stat().st_size > 5000 for name in ("plan-1.png", "closed-loop/report.html"))


def test_without_data_the_demo_drives_its_pair_beside_the_bundled_and_the_untrained_one(ijp, tmp_path):
    assert "1 episodes in which a car may turn" in ijp("demo", "--steps", "1", "--out", tmp_path)
    metrics = json.loads((tmp_path / "closed-loop" / "metrics.json").read_text())
    checkpoints = {name: own["checkpoint"] for name, own in metrics["evaluated"].items()}
    assert checkpoints == {"bundled": "bundled", "this run": None, "untrained": None, "idm": None}
    assert metrics["split"] == "val" and metrics["planners"]["bundled"]["success"] == 1


@pytest.mark.parametrize("kind", ["argoverse", "nuplan"])
def test_every_command_takes_the_other_formats_and_fit_uses_what_prepare_cut(ijp, tmp_path, monkeypatch, kind):
    data = tmp_path / "data"
    path = write_argoverse(data) if kind == "argoverse" else write_nuplan(in_boston("left-turn"), data)[0]
    (tmp_path / "own.yaml").write_text("data: {windows_per_scenario: 3}")
    assert ijp("inspect", path, "--json")["lanes"] in (3, 20)
    assert ijp("plan", path, "--plot", tmp_path / "plan.png", "--json")["status"] == "ok"
    assert ijp("evaluate", data, "--open-loop", "--windows", "2", "--out", tmp_path, "--json")["plan"]["ade"] < 5
    closed = ijp("evaluate", data, "--ego", "own", "--planner", "idm", "--no-wandb", "--out", tmp_path, "--json")
    assert closed["planners"]["idm"]["drivable_area"] == 1
    assert ijp("prepare", data, "--config", tmp_path / "own.yaml", "--json")["train"]["windows"] == 3
    monkeypatch.delattr(cache, "cut_samples")
    ijp("fit", "--config", tmp_path / "own.yaml", *short(tmp_path), f"--data.path={data}", "--trainer.logger=false")
    assert load_checkpoint(tmp_path / "checkpoints" / "last.ckpt").planner.weights.log_factors.any()


def test_a_frozen_predictor_stays_as_it_was_while_the_planner_learns_and_saves_by_the_clock(ijp, tmp_path, monkeypatch):
    saved, save = [], AtomicCheckpointIO.save_checkpoint
    monkeypatch.setattr(saving, "_STEPS_BETWEEN_LOOKS", 1)
    monkeypatch.setattr(
        AtomicCheckpointIO,
        "save_checkpoint",
        lambda own, content, *rest, **more: saved.append(content["global_step"]) or save(own, content, *rest),
    )
    words = ("--model.init_from=bundled-two-stage", "--model.freeze_predictor=true", "--save_minutes=0")
    ijp("fit", *short(tmp_path), *words, "--trainer.logger=false")
    before, after = load_checkpoint("bundled-two-stage"), load_checkpoint(tmp_path / "checkpoints" / "last.ckpt")
    torch.testing.assert_close(after.predictor.state_dict(), before.predictor.state_dict(), atol=0, rtol=0)
    assert after.planner.weights.heads["ego"][-1].weight.any() and saved[0] == 1


def test_the_sweep_names_keys_that_exist(tmp_path):
    sweep = read_yaml(Path("train/sweep.yaml"))
    words = [
        f"--{key}={own['values'][-1] if 'values' in own else own['max']}" for key, own in sweep["parameters"].items()
    ]
    run = prepare_run([*sweep["command"][2:-1], *words, *short(tmp_path), "--trainer.logger=false"])
    assert run.model.learning_rate == sweep["parameters"]["model.learning_rate"]["max"]
