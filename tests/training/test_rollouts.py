import pytest
import torch

from ijp_torch import InputError, LossWeights, Rollouts, SceneConfig, recorded_future, save_scenario
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.training import data
from ijp_torch.training.fit import fit, prepare_run
from ijp_torch.training.losses import planning_losses, predictor_losses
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
    assert not future.valid[0, 0].any() and future.valid[0, 1].all()
    assert float(future.states[0, 1, -1, 0] - scene.state[0, 1, 0]) == pytest.approx(9 * 1.8, abs=1e-3)


def test_the_suite_gives_reached_windows_on_its_route():
    require("sumo")
    windows = reached_windows(make_entries(["ijp"], scene_config=SHORT)[0], "interaction:parked_car", 1, 1)
    assert len(windows) >= 5 and all(scene.route.pose[0, scene.route.ego_index, :2].norm() < 5 for scene, _ in windows)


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
