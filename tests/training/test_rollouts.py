from dataclasses import asdict

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from numpy.random import default_rng

from ijp_torch import InputError, LossWeights, Rollouts, SceneConfig, recorded_future, save_scenario
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.runtime import places
from ijp_torch.training import data
from ijp_torch.training.fit import fit, prepare_run
from ijp_torch.training.losses import planning_losses, predictor_losses
from ijp_torch.training.replay import Refill, ReplayStore
from ijp_torch.training.rollouts import reached_windows
from ijp_torch.world.scene import Scripted
from tests.support.optional import require
from tests.support.scenes import busy_merge, constant_velocity, mover, plan_for, road, scenario

SHORT = SceneConfig(dt=0.3, horizon=6, history=3)


@pytest.fixture(scope="module")
def slow_drive(tmp_path_factory):
    """The recorded ego keeps 4 m/s under a limit of 10. The other car is recorded too briefly to be driven."""
    world = scenario(road(1), mover(0, speed=4, duration=6.0), car=mover(60, speed=9, duration=5.5))
    save_scenario(world, path := tmp_path_factory.mktemp("drive") / "slow.ijp")
    return str(path)


@pytest.fixture(scope="module")
def windows(slow_drive):
    return reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], slow_drive, 1, 0)


def test_reached_windows_hold_the_pairs_own_states_and_the_others_futures(windows):
    speeds = [float(scene.state[0, 0, 2]) for scene, _ in windows]
    assert len(speeds) >= 5 and speeds == sorted(speeds) and speeds[-1] > 8
    scene, future = windows[0]
    assert future.valid.all() and future.without_ego().valid.any(-1).tolist() == [[False, True]]
    assert float(future.states[0, 1, -1, 0] - scene.state[0, 1, 0]) == pytest.approx(9 * 1.8, abs=1e-3)


def test_the_suite_gives_reached_windows_on_its_route():
    require("sumo")
    windows = reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], "interaction:parked_car", 1, 1)
    assert len(windows) >= 5 and all(scene.route.pose[0, scene.route.ego_index, :2].norm() < 5 for scene, _ in windows)


def test_a_window_holds_what_the_faulty_tracker_showed_and_its_future_the_truth():
    require("sumo")
    windows = reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], "negotiation:cut_in", 1, 1, steps=10)
    scene, future = collate_samples(windows)
    steady = future.valid.all(-1) & (future.states[..., 3].std(-1) < 1e-6) & scene.history_valid.all(-1)
    assert future.valid.shape[2] == 10 and steady.sum() > 10 and scene.frames[0].scenario.startswith("negotiation:")
    errors = (scene.state[..., 3] - future.states[:, :, 0, 3])[steady].sin()
    assert 1e-3 < errors.std() < 0.03, "cars that keep their heading were seen with the sensor's 0.01 rad at most"


def test_a_late_trackers_futures_continue_its_pasts():
    require("sumo")
    windows = reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], "negotiation:turn_across", 1, 1)
    scene, future = collate_samples(windows)
    moved = (future.states[:, :, 0, :2] - scene.state[..., :2]).norm(dim=-1)
    moving = future.valid[..., 0] & (scene.state[..., 2] > 4)
    for group in (slice(1), slice(1, None)):
        shares = (moved / (scene.dt * scene.state[..., 2]))[:, group][moving[:, group]]
        assert len(shares) > 3 and float(shares.median()) == pytest.approx(1, abs=0.1)


def test_several_sources_share_the_episodes_and_no_window_keeps_its_batchs_padding(slow_drive):
    sources = [slow_drive, "generated:queue"]
    windows = reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], sources, 2, 1)
    assert len({scene.frames[0].scenario for scene, _ in windows}) == 2
    assert len({scene.valid.shape[1] for scene, _ in windows}) > 1
    for scene, future in windows:
        assert scene.valid.all() and scene.lanes.valid.all() and scene.valid.shape == future.valid.shape[:2]


def test_the_drives_take_their_share_of_the_batches_and_of_those_of_any_beat():
    due = np.array([data._is_due(batch, 0.6) for batch in range(2000)])
    assert due.mean() == pytest.approx(0.6, abs=0.005)
    assert all(0.4 < due[first::5].mean() < 0.8 for first in range(5))


def test_a_resumed_run_draws_from_the_drives_that_it_had_and_ends_with_the_same_weights(slow_drive, tmp_path):
    def weights(folder, *steps):
        trainer = {"default_root_dir": str(tmp_path / folder), "logger": False, "limit_val_batches": 0}
        own = {"path": slow_drive, "val_path": slow_drive, "batch_size": 2, "scene": asdict(SHORT)}
        own |= {"rollouts": {"episodes": 1, "share": 1.0, "every": 2, "kept": 2}}
        model = {"predictor": {"class_path": "ijp_torch.AgentFormer", "init_args": {"width": 8, "heads": 2}}}
        for stop in steps:
            run = prepare_run({"trainer": trainer | {"max_steps": 6}, "model": model, "data": own, "ckpt_path": "last"})
            run.trainer.callbacks.append(StopAt(stop))
            fit(run)
        return torch.nn.utils.parameters_to_vector(run.model.parameters())

    assert weights("whole", 6).equal(weights("resumed", 3, 6))
    assert len(list((tmp_path / "whole" / "drives").iterdir())) == 2


class StopAt(Callback):
    def __init__(self, step):
        self.step = step

    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = trainer.global_step >= self.step


@pytest.mark.parametrize("remote", [False, True])
def test_the_store_favours_regret_keeps_what_a_checkpoint_names_and_outlives_a_lost_file(
    windows, tmp_path, caplog, remote
):
    folder, store, random = f"memory://{tmp_path.name}" if remote else str(tmp_path), ReplayStore(2), default_rng(0)
    store.run = "run"
    store.add(0, Refill(windows[:2], [0.0, 0.1]), folder, 0)
    store.add(1, Refill(windows[2:4], [5.0, 0.2]), folder, 0)
    state = store.state_dict()
    store.add(2, Refill([], []), folder, 0)
    store.add(3, Refill([], []), folder, 0)
    assert store.draw(3, 0.5, random) == []

    def shares():
        (resumed := ReplayStore(2)).load_state_dict(state)
        resumed.read(folder, 0)
        times = [scene.frames[0].time for scene, _ in resumed.draw(4000, 0.5, random)]
        return [times.count(scene.frames[0].time) / 4000 for scene, _ in windows[:4]]

    assert shares() == pytest.approx([1 / 8, 1 / 8, 5 / 8, 1 / 8], abs=0.03)
    places.write_bytes(places.inside(folder, "run-1-0.arrow"), b"cut short")
    assert shares() == pytest.approx([1 / 4, 3 / 4, 0, 0], abs=0.03) and "run-1-0.arrow" in caplog.text


def test_a_run_trains_on_its_own_states_in_the_share_that_it_is_told(slow_drive, windows, tmp_path, monkeypatch):
    drives, collated = [], []
    collate = data.collate_samples
    monkeypatch.setattr(data, "reached_windows", lambda *given: drives.append(given) or windows)
    monkeypatch.setattr(data, "collate_samples", lambda own: collated.append(own) or collate(own))
    run = prepare_run(
        {
            "trainer": {"default_root_dir": str(tmp_path), "max_steps": 6, "logger": False, "limit_val_batches": 0},
            "model": {"pretrain_steps": 2, "losses": {"hindsight": 1.0}, "planner": {"learn_forecast": True}},
            "data": {
                **{"path": slow_drive, "val_path": slow_drive, "batch_size": 2, "candidates": 2},
                "scene": {"dt": 0.3, "horizon": 6, "history": 3},
                "rollouts": {"episodes": 1, "share": 0.5},
            },
        }
    )
    fit(run)
    assert len(drives) == 1 and len(collated) == 2 and drives[0][0].pair.planner.config.learn_forecast
    figures = run.trainer.callback_metrics
    assert figures["train/hindsight_loss"] > 0 and figures["train/imitation_loss"] == 0, "the last batch is its own"


def test_bad_rollout_settings_are_refused():
    with pytest.raises(InputError, match="share"):
        Rollouts(share=1.5)


def test_a_scripted_ego_is_not_imitated():
    scene, plan = plan_for(world := busy_merge())
    future, weights = recorded_future(world, scene), LossWeights(hindsight=1.0)
    recorded, scripted = (
        planning_losses(scene, own, plan, weights, 0.5) for own in (future, Scripted(future.states, future.valid))
    )
    assert recorded["imitation"] > 0 == scripted["imitation"] and recorded["hindsight"] == scripted["hindsight"] > 0


def test_the_weighted_loss_counts_a_near_error_more_than_a_far_one():
    world = scenario(road(1), mover(0, speed=5), near=mover(10, speed=5), far=mover(40, speed=5))
    scene, _ = plan_for(world)
    states = constant_velocity(scene).states + torch.tensor([1.0, 0, 0, 0])
    prediction = constant_velocity(scene).replace(states=states.requires_grad_())
    predictor_losses(scene, recorded_future(world, scene), prediction, LossWeights(near_ego=1))["near_ego"].backward()
    ego, near, far = states.grad[0, 0, :, :, 0].sum(1).tolist()
    assert ego == 0 and near / far == pytest.approx(torch.e**3, rel=1e-3)
