"""What is saved comes back, and a resumed run does what its settings say."""

import io
import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer

from ijp_torch import (
    AgentFormer,
    InputError,
    LossWeights,
    PlannerConfig,
    PlanningModule,
    SceneConfig,
    SceneDataModule,
    generate_scenario,
    load_checkpoint,
    make_scene,
)
from ijp_torch.training.fit import fit, prepare_run
from tests.support.plugins import Gentle, SteadyAcceleration

FORMATS = Path(__file__).parents[1] / "formats"
OWN = PlannerConfig(rounds=2, reference=replace(PlannerConfig().reference, time_gap=np.float64(1.6)))
DATA = {"generated_scenarios": 1, "batch_size": 2, "val_windows": 2}


def small():
    return AgentFormer(width=8, heads=2, encoder_layers=1)


def trained(module, path, steps=1, resume=None, **data):
    trainer = Trainer(accelerator="cpu", max_steps=steps, limit_val_batches=0, barebones=True)
    trainer.fit(module, datamodule=SceneDataModule(**DATA | data), ckpt_path=resume)
    trainer.save_checkpoint(path)
    return trainer


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    options = {"pretrain_steps": 9, "learning_rate": 0.03, "constraints": {"gentle": Gentle(0.1)}}
    module = PlanningModule(small(), OWN, LossWeights(safety=3.0), extra_losses={"own": Gentle(0.7)}, **options)
    path = tmp_path_factory.mktemp("saved") / "run.ckpt"
    trained(module, path, stride=0.9)
    return module.eval(), path


def test_load_from_checkpoint_gives_the_module_that_was_saved(saved):
    module, path = saved
    random = torch.get_rng_state()
    loaded = PlanningModule.load_from_checkpoint(path, allow_import=True).eval()
    assert (loaded.planner.config, loaded.losses, loaded.learning_rate) == (OWN, module.losses, 0.03)
    assert (loaded.planner.constraints["gentle"].most, loaded.extra_losses["own"].most) == (0.1, 0.7)
    scene = make_scene(generate_scenario("braking-leader", seed=1), time=1.5)
    with torch.no_grad():
        assert torch.equal(loaded(scene)[1].ego, module(scene)[1].ego)
    assert torch.get_rng_state().equal(random)


def test_it_takes_other_arguments_and_open_files_and_imports_only_when_allowed(saved):
    _, path = saved
    with pytest.raises(InputError, match="allow_import=True"):
        PlanningModule.load_from_checkpoint(path)
    stream = io.BytesIO(path.read_bytes())
    loaded = PlanningModule.load_from_checkpoint(stream, constraints={}, extra_losses={}, learning_rate=0.5)
    assert (loaded.learning_rate, loaded.pretrain_steps, len(loaded.planner.constraints)) == (0.5, 9, 0)
    assert load_checkpoint(path, constraints={"gentle": Gentle(0.4)}).planner.constraints["gentle"].most == 0.4


@pytest.mark.parametrize("path", ["bundled-frozen", FORMATS / "v1" / "last.ckpt", FORMATS / "v2" / "last.ckpt"])
def test_it_takes_bundled_pairs_and_earlier_checkpoints(path):
    loaded, pair = PlanningModule.load_from_checkpoint(path), load_checkpoint(path)
    assert loaded.planner.config == pair.planner.config
    torch.testing.assert_close(loaded.predictor.state_dict(), pair.predictor.state_dict(), atol=0, rtol=0)
    assert SceneDataModule.load_from_checkpoint(path, path="generated", val_path=None).scene == pair.scene_config


def test_a_subclass_that_hides_the_settings_is_refused_unless_it_gets_them(saved):
    class Hiding(PlanningModule):
        def __init__(self, **others):
            super().__init__(small(), **others)

    with pytest.raises(InputError, match=r"model\.planner\.rounds was 2"):
        Hiding.load_from_checkpoint(saved[1])
    given = {"planner": OWN, "losses": saved[0].losses, "pretrain_steps": 9, "learning_rate": 0.03}
    with pytest.raises(InputError, match=r"model\.constraints was \('gentle',\)"):
        Hiding.load_from_checkpoint(saved[1], **given)
    given |= {"constraints": {"gentle": Gentle(0.1)}, "extra_losses": {"own": Gentle(0.7)}}
    assert Hiding.load_from_checkpoint(saved[1], **given).planner.config == OWN


def test_the_data_module_comes_back_too(saved):
    arguments = SceneDataModule.load_from_checkpoint(saved[1], seed=4).state_dict()["arguments"]
    assert arguments == SceneDataModule(**DATA, stride=0.9, seed=4).state_dict()["arguments"]
    assert arguments.keys() == SceneDataModule.__init__.__annotations__.keys() - {"return"}
    assert (arguments["stride"], arguments["batch_size"], arguments["seed"]) == (0.9, 2, 4)


def test_a_changed_byte_in_the_weights_is_noticed(saved, tmp_path):
    content = bytearray(saved[1].read_bytes())
    content[content.index(next(saved[0].predictor.parameters()).detach().numpy().tobytes())] ^= 1
    (tmp_path / "run.ckpt").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(tmp_path / "run.ckpt", allow_import=True)


def test_a_resumed_run_takes_its_steps_at_the_new_rate(tmp_path, caplog):
    def moved(**options):
        module = PlanningModule(SteadyAcceleration(1.0), pretrain_steps=9, **options)
        trained(module, tmp_path / "second.ckpt", 2, tmp_path / "first.ckpt")
        return module.predictor.acceleration.item() - first.predictor.acceleration.item()

    first = PlanningModule(SteadyAcceleration(1.0), pretrain_steps=9, learning_rate=0.1)
    trained(first, tmp_path / "first.ckpt")
    usual = moved(learning_rate=0.1)
    assert usual and "settings are not" not in caplog.text
    assert moved(learning_rate=0.3) == pytest.approx(3 * usual, rel=1e-3)
    assert "model.learning_rate was 0.1 and is 0.3" in caplog.text
    assert moved(learning_rate=0.1, weight_decay=1.0) < usual - 1e-3


def words(folder, *more):
    trainer = {"default_root_dir": str(folder), "accelerator": "cpu", "max_steps": 1, "logger": False}
    trainer |= {"limit_val_batches": 0, "enable_progress_bar": False}
    return ["--config", json.dumps({"trainer": trainer, "data": DATA, "model": {"pretrain_steps": 9}}), *more]


def test_fit_resumes_at_the_saved_rate_unless_told_and_refuses_other_models_before_it_writes(tmp_path):
    narrow = ("--model.predictor=ijp_torch.AgentFormer", "--model.predictor.width=8")
    fit(prepare_run(words(tmp_path, *narrow, "--model.learning_rate=0.05")))
    resuming = words(tmp_path, *narrow, "--ckpt_path=last")
    assert prepare_run(resuming).model.learning_rate == 0.05
    assert prepare_run([*resuming, "--model.learning_rate=2e-3"]).model.learning_rate == 2e-3
    files = {path: path.read_bytes() for path in tmp_path.rglob("[!.]*") if path.is_file()}
    for word, cause in [
        ("--model.predictor.width=16", "width was 8 and is 16"),
        ("--data.scene.dt=0.5", "trained at dt 0.15 s"),
        ("--data.scene.horizon=10", "horizon 20"),
        ("--model.head_learning_rate=0.1", "head_learning_rate"),
        ("--model.planner.learn_forecast=true", "planner.weights.forecast"),
    ]:
        with pytest.raises(InputError, match=f"cannot be resumed.*{cause}.*init_from"):
            fit(prepare_run([*resuming, word]))
    assert {path: path.read_bytes() for path in files} == files


def test_arguments_from_a_config_come_back_and_fit_has_the_flag_that_it_advises(tmp_path):
    inner = {"class_path": "tests.support.plugins.Gentle", "init_args": {"most": 0.2}}
    predictor = {"class_path": "tests.support.plugins.Stacked", "init_args": {"inner": inner, "sizes": [2, 3]}}
    path = fit(prepare_run(words(tmp_path, f"--model.predictor={json.dumps(predictor)}")))
    with pytest.raises(InputError, match="--allow-import"):
        prepare_run(words(tmp_path, f"--model.init_from={path}"))
    started = prepare_run(words(tmp_path, f"--model.init_from={path}", "--allow-import")).model.predictor
    assert started.part.most == 0.2 and started.is_tuple and started.acceleration != 0


def test_weights_say_once_when_they_are_used_at_another_step(saved, tmp_path, caplog):
    def warnings_of(predictor, config):
        caplog.clear()
        for _ in range(2):
            predictor(make_scene(generate_scenario("braking-leader"), time=3.0, config=config))
        return [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]

    slow, (predictor, _, config) = SceneConfig(dt=0.5, horizon=6), load_checkpoint("bundled")
    assert not warnings_of(predictor, config)
    (warning,) = warnings_of(predictor, slow)
    assert "trained at dt 0.15 s, horizon 20" in warning and "dt 0.5 s, horizon 6" in warning

    trained(PlanningModule(init_from=str(saved[1]), pretrain_steps=9), tmp_path / "slow.ckpt", scene=slow)
    assert "must now learn dt 0.5 s" in caplog.text and "has no constraints.gentle" in caplog.text
    retrained = load_checkpoint(tmp_path / "slow.ckpt").predictor
    assert not warnings_of(retrained, slow) and warnings_of(retrained, config)
