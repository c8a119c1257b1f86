import json
import math
import re
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest
import torch
from matplotlib import pyplot

import ijp_torch
from ijp_torch.evaluation.figures import figures_of, open_loop_sums
from ijp_torch.planning.checkpoint import BUNDLED
from ijp_torch.training.fit import fit, prepare_run
from tests.support.optional import require
from tests.support.samples import batch_of
from tests.support.scenes import mover, road, scenario, scene_of
from tests.support.surface import public_surface

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    )


def test_the_planner_loads_no_training_or_drawing_library():
    loaded = loaded_by("from ijp_torch import AgentFormer, JointPlanner, load_checkpoint, make_scene, read_scenario")
    assert "torch" in loaded and loaded.isdisjoint({"lightning", "wandb", "matplotlib", "qpth", "theseus"})


def test_help_answers_without_torch():
    assert "torch" not in loaded_by("from ijp_torch.cli.main import main; main(['--help'])")


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert all(getattr(ijp_torch, name).__doc__ and f"`{name}" in manual for name in ijp_torch.__all__)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/api.md", "docs/data.md", "docs/maps.md", "docs/model-card.md", "docs/predictors.md"]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert blocks(page, "python")
    for example in blocks(page, "python"):
        exec(example, names := {})
        assert "loss" not in names or any(
            own.grad is not None and own.grad.any() for own in names["predictor"].parameters()
        )


def test_the_tutorial_runs_and_shows_what_it_says():
    names = {}
    pyplot.switch_backend("Agg")
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    for cell in code:
        exec("".join(cell["source"]), names)
    pyplot.close("all")
    assert all(cell["outputs"] for cell in code), "it is stored with its pictures: make tutorial"
    assert abs(names["mine"].share - 1) < 0.05 and int((names["pull"].abs() > 0.01).sum()) == 2
    assert names["response"].states[0, names["yielder"], -1, 2] < 3, "the driver brakes for an ego that cuts in"
    joint, fixed = names["ends"]
    assert joint[0, 1] > 3 and fixed[0, 1] < 1.8


def test_the_settings_page_states_the_defaults():
    page = (ROOT / "docs" / "settings.md").read_text("utf-8")
    rows = re.findall(r"^\| `([\w.]+)` \| (-?[\d.]+)", page, re.MULTILINE)
    assert len(rows) == 10 and all(attrgetter(key)(ijp_torch.PlannerConfig()) == float(value) for key, value in rows)


def test_the_manuals_config_for_drivers_and_the_tail_trains_both_heads(tmp_path):
    require("sumo")
    (tmp_path / "drivers.yaml").write_text(blocks("docs/training.md", "yaml")[0], encoding="utf-8")
    trainer = {"max_steps": 2, "logger": "false", "limit_val_batches": 0, "default_root_dir": tmp_path}
    data = {"generated_scenarios": 1, "batch_size": 8, "rollouts.episodes": 1, "rollouts.source": "negotiation:exit"}
    words = [f"--trainer.{key}={own}" for key, own in trainer.items()] + [
        f"--data.{k}={own}" for k, own in data.items()
    ]
    run = prepare_run(["--config", str(tmp_path / "drivers.yaml"), *words])
    heads = ijp_torch.load_checkpoint(fit(run)).predictor.planning_heads
    assert heads.drivers[-1].weight.abs().sum() > 0 and heads.tail[-1].weight.abs().sum() > 0
    figures = run.trainer.callback_metrics
    assert figures["train/skipped_steps"] == 0 and min(figures[f"train/{own}_loss"] for own in ("response", "tail")) > 0


def test_the_manuals_own_predictor_loss_cost_and_constraint_train_and_load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, language in (("mine.py", "python"), ("mine.yaml", "yaml")):
        (tmp_path / name).write_text(blocks("docs/training.md", language)[-1], encoding="utf-8")
    words = ["--trainer.max_steps=2", "--trainer.logger=false", "--data.generated_scenarios=1", "--data.val_windows=2"]
    run = prepare_run(["--config", "mine.yaml", *words])
    path = fit(run)
    assert run.trainer.callback_metrics["train/final_speed_loss"] > 0
    with pytest.raises(ijp_torch.InputError, match="allow-import"):
        ijp_torch.load_checkpoint(path)
    predictor, planner, _ = ijp_torch.load_checkpoint(path, allow_import=True)
    assert 0 < abs(predictor.share - 0.8) < 0.01 and 1e-6 < abs(planner.costs["power"].scale - 0.02) < 0.01
    scene = scene_of(scenario(road(1), mover(0, speed=2)))
    assert planner(scene, predictor(scene)).inputs[..., 0].max().item() == pytest.approx(0.5, abs=0.01)


def test_the_public_surface_is_the_pinned_one():
    """After adding to it on purpose: python -m tests.support.surface > tests/public_api.txt"""
    pinned, found = set((ROOT / "tests" / "public_api.txt").read_text().splitlines()), set(public_surface())
    assert not pinned - found, "released names, arguments, keys and defaults must stay"
    assert not found - pinned, "this is new in the public API; pin it, or make it private"


@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_pair_is_small_and_predicts_recordings_better_than_constant_velocity(name, recordings):
    assert BUNDLED[name].stat().st_size < 4e6
    predictor, planner, config = ijp_torch.load_checkpoint(name)
    scene, future = batch_of(recordings / "ngsim" / "val", 32, config)
    with torch.no_grad():
        sums = open_loop_sums(scene, future, prediction := predictor(scene), planner(scene, prediction))
    figures = figures_of({key: values.sum(0).tolist() for key, values in sums.items()})
    assert figures["prediction"]["fde_top1"] < 0.8 * figures["prediction"]["fde_constant_velocity"]
    assert figures["plan"]["failure_rate"] == 0


def test_the_frozen_pair_has_the_two_stage_predictor_without_storing_it_again():
    frozen, two_stage = (ijp_torch.load_checkpoint(name) for name in ("bundled-frozen", "bundled-two-stage"))
    own, shared = frozen.predictor.state_dict(), two_stage.predictor.state_dict()
    same = {name for name in shared if torch.equal(own[name], shared[name])}
    assert all(name.startswith(("planning_heads.", "decoder.adapter.")) for name in own.keys() - same)
    assert frozen.planner.config.learn_forecast and BUNDLED["bundled-frozen"].stat().st_size < 2e5


@pytest.mark.parametrize("name", BUNDLED)
def test_a_predictor_with_the_arguments_of_the_released_pairs_still_starts_from_a_bundled_one(name, caplog):
    released = {"past_stride": 4, "stride": 5, "decoder_layers": 0, "follows_lanes": True, "predicts_yielding": True}
    predictor = ijp_torch.AgentFormer(**released, ego_conditioning=True, ego_adapter=True)
    ijp_torch.PlanningModule(predictor, init_from=name)
    stored = ijp_torch.load_checkpoint(name).predictor
    torch.testing.assert_close(predictor.encoder.state_dict(), stored.encoder.state_dict(), atol=0, rtol=0)
    assert "lacks some heads" in caplog.text


@pytest.mark.parametrize("name", ["bundled", "bundled-frozen"])
def test_a_learned_pairs_speed_settles_on_an_empty_road(name):
    starts = [(13.0, 5.0), (13.0, 16.0), (math.inf, 5.0), (math.inf, 16.0)]
    drivers = [ijp_torch.Driver(road(1, limit), ["0"], checkpoint=name) for limit, _ in starts]
    states, speeds = [(-100.0, 0.0, speed, 0.0) for _, speed in starts], []
    for step in range(30):
        seen = [{"time": 0.6 * step, "agents": {"ego": state}} for state in states]
        states = [tuple(own.trajectory[3]) for own in ijp_torch.Driver.step_batch(drivers, seen)]
        speeds.append([state[2] for state in states])
    settled = torch.tensor(speeds[15:])
    assert (settled.amax(0) - settled.amin(0)).max() < 0.3 and (settled[-1, :2] - 13).abs().max() < 0.3
    assert settled.min() > 9.5
