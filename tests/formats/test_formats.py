"""Files that earlier releases wrote. They are never written anew: a changed format adds a folder and a migration."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from pyarrow import parquet

from ijp_torch import Kind, PlanningModule, SceneDataModule, load_checkpoint, make_scene, read_scenario, recorded_future
from ijp_torch.cli.main import main
from ijp_torch.datasets import shards
from ijp_torch.datasets.sources import list_source
from ijp_torch.evaluation import open_loop
from ijp_torch.evaluation.closed_loop import store
from ijp_torch.evaluation.score.total import score_rollout
from ijp_torch.training.data import splits_of
from ijp_torch.training.fit import fit, prepare_run
from ijp_torch.training.replay import ReplayStore
from tests.support.nuplan_files import in_boston, write_nuplan

V1, V2, V3 = (Path(__file__).parent / name for name in ("v1", "v2", "v3"))


def stored(name):
    return json.loads((V1 / name).read_text())


@pytest.fixture
def drive():
    return read_scenario(V1 / "drive.ijp")


def test_a_scenario_holds_the_manuals_example(drive):
    car, walker = drive.tracks["car"], drive.tracks["walker"]
    assert car.states[-1] == pytest.approx([63.2, 0, 8, 0]) and drive.ego == "car"
    assert (walker.kind, walker.times[0], drive.lanes["main"].speed_limit) == (Kind.PEDESTRIAN, 0.5, 10)
    lane = drive.lanes["main"]
    assert not (lane.give_way or lane.stop_sign or lane.bike_lane or lane.no_overtaking or drive.goals)


def test_a_scenario_and_a_cache_file_of_version_2_hold_the_rules():
    drive, (scene, _) = read_scenario(V2 / "drive.ijp"), shards.read_sample(V2 / "windows.arrow", 0)
    main = drive.lanes["main"]
    assert main.give_way and main.stop_sign and main.no_overtaking and drive.lanes["bikes"].bike_lane
    assert drive.goals == {"car": ("main",)}
    for rules in (scene.route.rules, make_scene(drive, time=1.0).route.rules):
        assert [rules.stop_sign[0], rules.give_way[0, 0]] == pytest.approx([92, 92])


def test_a_checkpoint_predicts_and_plans_as_it_did(drive):
    predictor, planner, config = load_checkpoint(V1 / "last.ckpt")
    scene, expected = make_scene(drive, time=4.0, config=config), stored("expected.json")
    with torch.no_grad():
        plan = planner(scene, prediction := predictor(scene))
    assert prediction.states[0, :, :2, -1].numpy() == pytest.approx(np.array(expected["prediction"]), abs=1e-3)
    assert plan.ego[0, -1].tolist() == pytest.approx(expected["plan"], abs=1e-2)


def test_a_checkpoint_of_version_1_keeps_its_guides_and_one_of_version_2_its_own_settings():
    assert load_checkpoint(V1 / "last.ckpt").planner.config.formulation == "guided"
    config = load_checkpoint(V2 / "last.ckpt").planner.config
    assert (config.formulation, config.interaction.reaction_time) == ("interactive", 0.7)


@pytest.mark.parametrize(("folder", "formulation"), [(V1, "guided"), (V2, "interactive")], ids=["1", "2"])
def test_a_run_resumes_from_its_config_and_checkpoint(tmp_path, monkeypatch, folder, formulation):
    shutil.copy(V1 / "drive.ijp", tmp_path)
    monkeypatch.chdir(tmp_path)
    run = prepare_run(
        ["--config", str(folder / "config.yaml"), "--ckpt_path", str(folder / "last.ckpt"), "--trainer.max_steps=3"]
    )
    fit(run)
    assert run.model.planner.config.formulation == formulation
    assert {int(state["step"]) for state in run.trainer.optimizers[0].state.values()} == {3}


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        (["--config_version=1"], 0.5),
        (["--model.losses.ego_conditioned=0", "--config_version", "1"], 0.0),
        (["--ckpt_path", str(V1 / "last.ckpt")], 0.5),
        (["--ckpt_path", str(V1 / "last.ckpt"), "--model.losses.ego_conditioned=2"], 2.0),
    ],
)
def test_version_1_without_its_config_file_keeps_its_defaults(tmp_path, options, weight):
    model = prepare_run([*options, f"--trainer.default_root_dir={tmp_path}"]).model
    assert (model.planner.config.formulation, model.losses.ego_conditioned) == ("guided", weight)


def later_settings(model, data):
    return model.window_clip, splits_of(data).sampling.parked_egos, data.rollouts.kept, data.rollouts.favoured_share


@pytest.mark.parametrize(
    "options",
    [
        *(["--config", str(folder / "config.yaml"), "--data.path=generated"] for folder in (V1, V2)),
        *(["--ckpt_path", str(folder / "last.ckpt")] for folder in (V1, V2)),
        ["--config_version=1"],
        ["--config_version=2"],
    ],
)
def test_an_earlier_run_keeps_its_parked_egos_and_its_unclipped_windows(tmp_path, options):
    run = prepare_run([*options, "--data.val_path=null", f"--trainer.default_root_dir={tmp_path}"])
    assert later_settings(run.model, run.datamodule) == (None, True, 1, 0.0) and run.config["config_version"] == 3


def test_earlier_checkpoints_load_with_those_settings_too_and_a_new_run_has_todays(tmp_path):
    for path in (V1 / "last.ckpt", V2 / "last.ckpt"):
        data = SceneDataModule.load_from_checkpoint(path, path="generated", val_path=None)
        assert later_settings(PlanningModule.load_from_checkpoint(path), data) == (None, True, 1, 0.0)
    run = prepare_run([f"--trainer.default_root_dir={tmp_path}"])
    assert later_settings(run.model, run.datamodule) == (1.0, False, 8, 0.5)


def test_a_config_of_version_3_and_its_stored_drives_open(tmp_path):
    run = prepare_run(["--config", str(V3 / "config.yaml"), f"--trainer.default_root_dir={tmp_path}"])
    assert later_settings(run.model, run.datamodule) == (2.0, False, 3, 0.5)
    (drives := ReplayStore(3)).load_state_dict({"format_version": 1, "run": "drives", "periods": [0]})
    drives.read(str(V3), 0)
    ((scene, future),) = drives.draw(1, 1.0, np.random.default_rng(0))
    assert scene.frames[0].time == 2.0 and float(future.states[0, 0, -1, 0]) == pytest.approx(8 * 3)


def test_a_cache_file_holds_the_window_that_would_be_cut_now(drive):
    assert shards.read_contents(V1 / "windows.arrow") == (1, 1, [])
    scene, future = shards.read_sample(V1 / "windows.arrow", 0)
    fresh = make_scene(drive, time=scene.frames[0].time)
    for old, new in [
        (scene.history, fresh.history),
        (scene.route.pose, fresh.route.pose),
        (future.states, recorded_future(drive, fresh).states),
    ]:
        torch.testing.assert_close(old, new)


def test_an_episode_its_metrics_and_its_rollouts_agree(drive):
    (record, rollout), metrics = store.load(V1 / "episode.npz"), stored("metrics.json")
    assert (
        record["score"] == metrics["planners"]["ijp"]["score"] == pytest.approx(score_rollout(rollout, drive)["score"])
    )
    rows = parquet.read_table(V1 / "rollouts.parquet", filters=[("is_ego", "=", True)])
    assert rows["x"].to_numpy() == pytest.approx(rollout.states[:, rollout.own, 0])


def test_new_results_keep_the_keys_and_columns_of_old_ones(tmp_path):
    assert (
        main(["evaluate", str(V1 / "drive.ijp"), "--ego=own", "--planner=idm", "--no-wandb", f"--out={tmp_path}"]) == 0
    )
    old, new = stored("metrics.json"), json.loads((tmp_path / "metrics.json").read_text())
    assert set(old) <= set(new) and set(old["planners"]["ijp"]) <= set(new["planners"]["idm"])
    assert set(old["episodes"][0]) <= set(new["episodes"][0])
    assert set(parquet.read_schema(V1 / "rollouts.parquet")) <= set(parquet.read_schema(tmp_path / "rollouts.parquet"))


def test_a_part_of_an_open_loop_evaluation_holds_sums_and_counts():
    (sums,) = open_loop._read_part(V1 / "part.json")[0].values()
    assert sums["plan/ade"][1] == 2 and sums["prediction/fde_constant_velocity"][0] == pytest.approx(0, abs=1e-2)


def test_a_selection_finds_its_scenario(tmp_path):
    write_nuplan(in_boston(), tmp_path)
    (found,) = list_source(Path(shutil.copy(V1 / "selection.yaml", tmp_path))).recordings
    assert found.read().ego == "ego"


def test_a_scenario_of_version_3_holds_heights_and_solid_lines():
    drive = read_scenario(V3 / "drive.ijp")
    main, bridge = drive.lanes["main"], drive.lanes["bridge"]
    assert (main.no_left_change, main.no_right_change, main.signal(1.0)) == (True, False, "stop")
    assert bridge.elevation.tolist() == [6, 7] and (drive.tracks["above"].elevation == 6.5).all()
    assert make_scene(drive, time=1.0).frames[0].agent_ids == ("car",)


def test_a_scenario_of_version_2_opens_with_slips_that_are_now_refused():
    lanes = read_scenario(V2 / "slips.ijp").lanes
    for name in ("left backwards", "right backwards"):
        assert lanes[name].centre.points.tolist() == [[-20, 0], [200, 0]]
    assert [lanes["lit"].signal(time) for time in (1, 6)] == ["red", "off"] and lanes["lit"].stop_station == 45
