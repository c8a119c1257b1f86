"""What was evaluated, in `metrics.json` and in wandb. wandb's real client talks to a stand-in on loopback."""

import hashlib
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
import torch
import wandb
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import WandbLogger

from ijp_torch import InputError, PlanningModule, evaluate, load_checkpoint
from ijp_torch.runtime.artifacts import alias_of
from ijp_torch.training.tracking import Tracking, log_checkpoint
from tests.support.wandb_runs import runs_in
from tests.support.wandb_server import stand_in

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def trained(tmp_path):
    """Two checkpoints of the run `abc`, with their hashes."""
    content, paths = torch.load(FORMATS / "v2" / "last.ckpt"), [tmp_path / "early.ckpt", tmp_path / "late.ckpt"]
    for step, path in zip((10, 20), paths, strict=True):
        torch.save(content | {"wandb_run": "abc", "global_step": step}, path)
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


@pytest.fixture
def server(trained, monkeypatch):
    wandb.teardown()
    with stand_in(monkeypatch) as serving:
        for number, (path, sha256) in enumerate(trained.items()):
            serving.add("model-abc", number, path.read_bytes(), [alias_of(sha256), *["latest"] * number])
        yield serving
        wandb.teardown()


def test_an_evaluation_names_and_uses_the_artifacts_of_a_file_and_of_an_alias(trained, server, tmp_path):
    early, late = trained
    drive, out = shutil.copy(FORMATS / "v1" / "drive.ijp", tmp_path), tmp_path / "out"
    pairs = {"early": early, "late": "wandb://team/ijp-torch/model-abc:latest"}
    metrics = evaluate(drive, ["idm"], pairs, open_loop=True, windows=2, workers=1, out=out, use_wandb=True)
    first, second = metrics["evaluated"].values()
    assert (first["sha256"], first["step"], first["training_run"]) == (trained[early], 10, "abc")
    assert (second["sha256"], second["artifact"]) == (trained[late], "wandb://team/ijp-torch/model-abc:v1")
    assert first["settings"]["scene"]["dt"] == load_checkpoint(early).scene_config.dt
    assert all(own in (out / "report.html").read_text() for own in (trained[early], "model-abc:v1", "abc"))

    assert server.used == ["model-abc:v0", "model-abc:v1"]
    assert server.config["evaluated"] == metrics["evaluated"] and server.config["version"] == version("ijp-torch")
    assert server.history["plan/ade/late"] == metrics["planners"]["late"]["plan"]["ade"]
    for figure, difference in metrics["differences"]["late"].items():
        assert server.history.get(f"difference/{figure}/late/mean") == difference["mean"]


def test_a_run_uses_the_artifact_that_it_starts_from(trained, server, tmp_path):
    module = PlanningModule(init_from="wandb://model-abc:v0")
    logger = WandbLogger(project="ijp-torch", save_dir=tmp_path, settings=wandb.Settings(silent=True, console="off"))
    Tracking().on_fit_start(Trainer(logger=logger, accelerator="cpu"), module)
    wandb.finish()
    assert server.used == ["model-abc:v0"] and server.config["started_from"]["step"] == 10
    with pytest.raises(InputError, match=r"wandb://model-abc:v7: .*not found"):
        load_checkpoint("wandb://model-abc:v7")


def test_training_gives_a_checkpoint_the_alias_that_its_file_is_found_by(trained, tmp_path):
    path, sha256 = next(iter(trained.items()))
    wandb.teardown()
    log_checkpoint(Trainer(logger=WandbLogger(save_dir=tmp_path), accelerator="cpu"), str(path))
    wandb.finish()
    (artifact,) = (record.artifact for record in runs_in(tmp_path)[0] if record.HasField("artifact"))
    assert set(artifact.aliases) == {"latest", alias_of(sha256)}


def test_offline_an_artifact_is_refused_at_once():
    with pytest.raises(InputError, match="WANDB_MODE is offline"):
        load_checkpoint("wandb://model-xyz:latest")
