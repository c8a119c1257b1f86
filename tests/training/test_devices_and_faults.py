"""Whole runs of `ijp fit` in processes of their own: on two devices, killed, out of space, and without wandb."""

import errno
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from ijp_torch import InputError, load_checkpoint
from ijp_torch.training.saving import AtomicCheckpointIO
from tests.support.wandb_runs import logged_keys, runs_in


def fit(folder, witness=None, environment=None, status=0, **changes):
    """Runs a short training, and returns what each rank saw."""
    folder.mkdir(exist_ok=True)
    callback = {"class_path": "tests.support.witness.Witness", "init_args": {"folder": str(folder), **(witness or {})}}
    trainer = {"default_root_dir": str(folder), "accelerator": "cpu", "max_steps": 2, "val_check_interval": 2}
    trainer |= {"check_val_every_n_epoch": None, "num_sanity_val_steps": 0, "logger": False, "callbacks": [callback]}
    predictor = {"class_path": "ijp_torch.AgentFormer", "init_args": {"width": 16, "ego_conditioning": True}}
    data = {"generated_scenarios": 1, "counterfactual_scenarios": 1, "batch_size": 4, "val_windows": 5}
    config = {
        "trainer": trainer,
        "model": {"predictor": predictor, "planner": {"rounds": 2}},
        "data": data,
        "pictures": 0,
    }
    words = [f"--{key.replace('__', '.')}={value}" for key, value in changes.items()]
    inherited = {name: value for name, value in os.environ.items() if name != "WANDB_SERVICE"}  # an earlier test's
    done = subprocess.run(
        [sys.executable, "-m", "ijp_torch", "fit", "--config", json.dumps(config), *words],
        env=inherited | {"MASTER_ADDR": "127.0.0.1", "OMP_NUM_THREADS": "1", **(environment or {})},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == status, done.stderr[-3000:]
    return [torch.load(path) for path in sorted(folder.glob("rank-*.pt"))]


def two_devices(folder, **changes):
    return fit(folder, trainer__devices=2, trainer__strategy="ddp", data__batch_size=2, **changes)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return folder, *fit(folder, trainer__max_steps=4)


def test_two_devices_get_the_gradients_and_figures_of_one_and_only_the_first_writes(alone, tmp_path):
    _, one = alone
    first, second = two_devices(tmp_path, trainer__max_steps=4, environment={"IJP_CACHE": str(tmp_path / "cache")})
    for expected, *found in zip(one["gradients"], first["gradients"], second["gradients"], strict=True):
        assert torch.equal(*found) and (found[0] - expected).norm() < 1e-3 * expected.norm()
    assert first["val"] == second["val"] == pytest.approx(one["val"], rel=1e-3, abs=1e-4)
    assert first["writes"] > 0 == second["writes"]


def test_a_rank_whose_solves_all_fail_hangs_nobody_and_one_run_is_logged(tmp_path):
    first, second = two_devices(tmp_path, witness={"failing_rank": 1}, trainer__logger=True)
    assert (first["skipped"], second["skipped"]) == ([0, 0], [1, 1]) and second["gradients"][-1].isfinite().all()
    assert len(runs_in(tmp_path)) == 1 and "gradient_norm/imitation" in logged_keys(tmp_path)


def test_spawned_devices_leave_the_step_and_the_optimiser_in_the_final_checkpoint(tmp_path):
    options = {"trainer__devices": 2, "trainer__strategy": "ddp_spawn", "data__batch_size": 2}
    options |= {"trainer__callbacks": [], "trainer__limit_val_batches": 0, "model__pretrain_steps": 3}
    fit(tmp_path, trainer__max_steps=3, **options)
    content = torch.load(tmp_path / "checkpoints" / "last.ckpt", weights_only=True)
    assert content["global_step"] == 3 == content["optimizer_states"][0]["state"][0]["step"]
    assert content["ijp_torch"]["run_config"]["trainer"]["strategy"] == "ddp_spawn"


def test_a_run_killed_while_saving_resumes_as_the_same_run_and_ends_with_the_same_weights(alone, tmp_path):
    options = {"trainer__max_steps": 4, "trainer__logger": True, "ckpt_path": "last"}
    fit(tmp_path, {"die_saving_step": 4}, status=-9, **options)
    assert torch.load(tmp_path / "checkpoints" / "last.ckpt", weights_only=True)["global_step"] == 2
    (resumed,) = fit(tmp_path, **options)
    assert len(resumed["gradients"]) == 2
    expected, found = (torch.load(own / "checkpoints" / "last.ckpt")["state_dict"] for own in (alone[0], tmp_path))
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)

    ids = {path.name.rpartition("-")[2] for path in tmp_path.glob("wandb/offline-run-*")}
    records = runs_in(tmp_path)[-1]
    (artifact,) = (record.artifact for record in records if record.artifact.type == "model")
    assert ids == {artifact.run_id} and artifact.manifest.contents[0].path == "model.ckpt"
    assert {"model", "data", "trainer"} <= {
        item.key or item.nested_key[0] for record in records for item in record.config.update
    }


def test_with_wandb_unreachable_the_run_is_logged_offline(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        environment = {"WANDB_MODE": "online", "WANDB_BASE_URL": address, "WANDB_API_KEY": "0" * 40}
        environment |= {"WANDB_INIT_TIMEOUT": "2", "HOME": str(tmp_path)}
        fit(tmp_path, environment=environment, trainer__logger=True)
    assert "val/plan_ade" in logged_keys(tmp_path) and load_checkpoint(tmp_path / "checkpoints" / "last.ckpt")


def test_a_full_disk_is_named_and_leaves_the_earlier_checkpoint_whole(tmp_path, monkeypatch):
    def half_written(path, content):
        with path.open("wb") as stream:
            stream.write(content[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "last.ckpt"
    AtomicCheckpointIO().save_checkpoint({"step": 1}, path)
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(InputError, match=r"last\.ckpt: cannot be written: No space left"):
        AtomicCheckpointIO().save_checkpoint({"step": 2}, path)
    assert torch.load(path) == {"step": 1} and list(tmp_path.iterdir()) == [path]
