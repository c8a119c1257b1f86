"""A run's folder: at a URL, shared with another run, and after SIGTERM."""

import os
import signal
import uuid

import fsspec
import pytest
import torch
from lightning.pytorch import Callback

from ijp_torch import InputError, load_checkpoint
from ijp_torch.runtime import locks
from ijp_torch.training import splits
from ijp_torch.training.fit import fit, prepare_run
from tests.support.wandb_runs import runs_in


def words(folder, steps=1):
    trainer = {"default_root_dir": folder, "accelerator": "cpu", "max_steps": steps, "logger": "false"}
    trainer |= {"limit_val_batches": 0, "enable_progress_bar": "false"}
    data = ["--data.generated_scenarios=1", "--data.batch_size=2", "--data.val_windows=2"]
    model = ["--model.predictor=ijp_torch.AgentFormer", "--model.predictor.width=8", "--model.pretrain_steps=99"]
    return [*(f"--trainer.{key}={value}" for key, value in trainer.items()), *data, *model]


class AtStep(Callback):
    def __init__(self, step, action):
        self.step, self.action = step, action

    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == self.step:
            self.action()


def stored(path):
    with fsspec.open(str(path)) as stream:
        return torch.load(stream, weights_only=True)


@pytest.fixture
def url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(locks, "_SECONDS_BETWEEN_RENEWALS", 0.2)
    return f"memory://{uuid.uuid4().hex}/run"


def test_a_run_at_a_url_saves_resumes_and_loads_there(ijp, url, tmp_path):
    last, memory = f"{url}/checkpoints/last.ckpt", fsspec.filesystem("memory")
    assert f"Checkpoint: {last}" in ijp("fit", *words(url))
    ijp("fit", "--config", f"{url}/config.yaml", "--trainer.max_steps=3", "--ckpt_path=last")
    assert stored(last)["global_step"] == 3 and not memory.exists(f"{url}/checkpoints/earlier-1.ckpt")
    ijp("fit", *words(url, 2))
    assert (stored(last)["global_step"], stored(f"{url}/checkpoints/earlier-1.ckpt")["global_step"]) == (2, 3)
    assert load_checkpoint(last).predictor.embedding_size == 8
    assert not list(tmp_path.iterdir()) and not [name for name in memory.find(url) if "/." in name]


def test_with_wandb_and_a_saver_of_ones_own_the_checkpoints_still_go_to_the_url(ijp, url, tmp_path):
    import wandb

    wandb.finish()
    ijp("fit", *words(url), "--trainer.logger=true", "--trainer.callbacks=ModelCheckpoint")
    wandb.finish()
    assert stored(f"{url}/checkpoints/final.ckpt")["global_step"] == 1
    assert [path.name for path in tmp_path.iterdir()] == ["wandb"] and not list(tmp_path.rglob("final.ckpt"))
    assert any(record.artifact.type == "model" for record in runs_in(tmp_path)[0])


def test_other_spellings_of_a_folder_never_become_a_folder_of_that_name(ijp, refusal, file, url, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    ijp("fit", *words("~/run"))
    ijp("fit", *words(f"file://{tmp_path}/home/run", 2), "--ckpt_path=last")
    assert stored(tmp_path / "home/run/checkpoints/last.ckpt")["global_step"] == 2
    assert "Protocol not known" in refusal("fit", *words("nowhere://bucket/run"))
    assert f"{url}: this is a URL" in refusal("evaluate", file, "--planner=log", f"--out={url}")
    assert {path.name for path in tmp_path.iterdir()} == {"home", file.name}


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_second_training_in_a_folder_is_refused_while_the_first_runs(url, tmp_path, is_remote):
    folder, refused = url if is_remote else tmp_path, []

    def second():
        with pytest.raises(InputError, match="another training is saving into"):
            fit(prepare_run(words(folder, 7)))
        refused.append(True)

    first = prepare_run(words(folder, 2))
    first.trainer.callbacks.append(AtStep(1, second))
    assert stored(fit(first))["global_step"] == 2 and refused
    with fsspec.open(f"{folder}/config.yaml", "r") as config:
        assert "max_steps: 2" in config.read()


def test_the_lease_of_a_killed_run_lapses(url):
    memory = fsspec.filesystem("memory")
    memory.pipe_file(f"{url}/.running-killed", b"never renewed")
    with locks.sole_use(url):
        assert not memory.exists(f"{url}/.running-killed")


def test_sigterm_saves_the_step_exits_with_143_and_the_run_resumes_as_if_unbroken(tmp_path):
    run = prepare_run(words(tmp_path / "broken", 4))
    run.trainer.callbacks.append(AtStep(1, lambda: os.kill(os.getpid(), signal.SIGTERM)))
    with pytest.raises(SystemExit) as stop:
        fit(run)
    assert stop.value.code == 143 and stored(tmp_path / "broken/checkpoints/last.ckpt")["global_step"] == 2
    resumed = stored(fit(prepare_run([*words(tmp_path / "broken", 4), "--ckpt_path=last"])))
    whole = stored(fit(prepare_run(words(tmp_path / "whole", 4))))
    torch.testing.assert_close(resumed["state_dict"], whole["state_dict"], atol=1e-6, rtol=0)


def test_fit_cuts_its_windows_with_as_many_workers_as_it_is_told(ijp, refusal, tmp_path, monkeypatch):
    asked, prepare = [], splits.prepare_windows
    monkeypatch.setattr(splits, "prepare_windows", lambda *given: asked.append(given[-1]) or prepare(*given))
    ijp("fit", *words(tmp_path), "--workers=5")
    assert set(asked) == {5} and "workers is 0" in refusal("fit", *words(tmp_path), "--workers=0")
