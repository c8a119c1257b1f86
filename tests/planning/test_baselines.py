import pytest
import torch

from ijp_torch import AgentFormer, InputError, KinematicPredictor, collate, generate_scenario, make_scene
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.baselines import tpp
from ijp_torch.planning.pair import untrained_pair
from tests.support.scenes import busy_merge, scene_of


@torch.no_grad()
def plan_with(name, scene):
    return Entry.parse(name, untrained_pair()).build()(scene, KinematicPredictor()(scene), None)


def test_tpp_picks_the_same_sample_whether_or_not_it_stops_early(monkeypatch):
    scenes = [make_scene(generate_scenario(kind, 1), time=time) for kind in ("merge", "cut-in") for time in (1.5, 3.0)]
    pruned = torch.cat([plan_with("tpp", scene).ego for scene in scenes])
    monkeypatch.setattr(tpp, "_SAMPLES_AT_ONCE", 1000)
    torch.testing.assert_close(pruned, plan_with("tpp", collate(scenes)).ego)


def test_non_ec_mpc_considers_the_same_agents_and_moves_none():
    scene = scene_of(busy_merge())
    joint, fixed = plan_with("ijp", scene), plan_with("non-ec-mpc", scene)
    assert torch.equal(joint.considered, fixed.considered) and joint.joint.any() and not fixed.joint.any()
    predicted = KinematicPredictor()(scene).states[0, fixed.classes.prediction_mode[0, fixed.chosen[0]]]
    torch.testing.assert_close(fixed.states[0, 1:], predicted[1:])


def test_tpp_refuses_a_predictor_without_ego_conditioning():
    with pytest.raises(InputError, match="tpp-unconditioned"):
        Entry.parse("tpp", untrained_pair()._replace(predictor=AgentFormer())).build()
