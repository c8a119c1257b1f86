"""A prediction that does not fit its scene is noticed, and one that does is left in peace."""

import warnings

import pytest
import torch

from ijp_torch import JointPlanner, KinematicPredictor, Prediction, load_checkpoint
from ijp_torch.evaluation.hindsight import true_futures
from ijp_torch.prediction import plausibility
from ijp_torch.prediction.plausibility import PredictionWatch, fault_of
from tests.support.samples import batch_of
from tests.support.scenes import constant_velocity, mover, road, scenario, scene_of


@pytest.fixture(scope="module")
def scene():
    others = {"a": mover(25, 0, 9), "b": mover(-15, 3.6, 12), "c": mover(40, -30, 10, 1.6), "d": mover(60, 9, 11, 3.1)}
    return scene_of(scenario(road(2), mover(0, speed=10), **others))


def own_frames(scene, states):
    way = scene.state[:, None, :, 2:3] * scene.dt * torch.arange(1, 21)
    return torch.stack([way, 0 * way, states[..., 2], 0 * way], -1)


def marginals(scene, states, **options):
    return Prediction.from_marginals(scene, states.transpose(1, 2)[..., :2], torch.zeros(1, 5, 1), **options).states


SLIPS = {
    "each agent's own frame": own_frames,
    "speeds are zero": lambda _, states: states * torch.tensor([1, 1, 0, 1]),
    "a unit another": lambda _, states: states * torch.tensor([1, 1, 3.6, 1]),
    "headings do not point": lambda _, states: states * torch.tensor([1, 1, 1, 0]),
    "the map's frame": lambda _, states: states + torch.tensor([700, -300, 0, 0]),
    "another order": lambda _, states: states.roll(1, 2),
    "twice": lambda scene, states: marginals(scene, states, dt=0.15),
    "the given dt": lambda scene, states: marginals(scene, own_frames(scene, states), dt=0.075),
}


@pytest.mark.parametrize("cause", SLIPS)
def test_a_slip_is_named(scene, cause):
    right = constant_velocity(scene)
    assert not fault_of(scene, right)
    assert cause in fault_of(scene, right.replace(states=SLIPS[cause](scene, right.states)))


def test_tracks_that_jump_each_in_its_own_way_are_no_slip(scene):
    right = constant_velocity(scene)
    jumps = torch.tensor([[0, 0, 0, 0], [3, 0, 0, 0], [-3, 0, 0, 0], [3, 0, 0, 0], [0, -3, 0, 0]])
    assert "present velocities" not in fault_of(scene, right.replace(states=right.states + jumps[:, None]))


def test_the_planner_warns_once_and_still_plans(scene):
    right, planner = constant_velocity(scene), JointPlanner()
    with warnings.catch_warnings(record=True) as caught, torch.no_grad():
        warnings.simplefilter("always")
        planner(scene, right)
        assert not caught
        plans = [planner(scene, right.replace(states=own_frames(scene, right.states))) for _ in range(3)]
    assert len(caught) == 1 and "own frame" in str(caught[0].message) and all(plan.ok for plan in plans)


def test_in_the_long_run_few_calls_are_looked_at_and_a_late_slip_is_still_found(scene, monkeypatch):
    right, watch, looks = constant_velocity(scene), PredictionWatch(), []
    monkeypatch.setattr(plausibility, "fault_of", lambda *given: looks.append(1) or fault_of(*given))
    for _ in range(1000):
        watch(scene, right)
    assert len(looks) < 50
    with pytest.warns(UserWarning, match="speeds are zero"):
        for _ in range(32):
            watch(scene, right.replace(states=SLIPS["speeds are zero"](scene, right.states)))


@pytest.mark.many_plans
@pytest.mark.parametrize("source", ["ngsim/val", "argoverse2", "taf-bw/recorded_trackfiles/k729_2022-03-16"])
@torch.no_grad()
def test_no_scene_raises_a_false_alarm(recordings, source):
    scene, future = batch_of(recordings / source, 32)
    recorded = [
        Prediction(own[:, None], torch.zeros(len(own), 1)) for own in (future.states, true_futures(scene, future))
    ]
    for prediction in (KinematicPredictor()(scene), load_checkpoint("bundled").predictor(scene), *recorded):
        members = (slice(index, index + 1) for index in range(len(scene.valid)))
        assert not any(fault_of(scene.select(one), prediction.select(one)) for one in members)
