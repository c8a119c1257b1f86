import pytest
import torch

from ijp_torch import AgentFormer, InputError, KinematicPredictor, collate, generate_scenario, make_scene
from ijp_torch.baselines import guided_tpp as tpp
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.pair import untrained_pair
from tests.support.scenes import busy_merge, clearance, mover, planner, road, scenario, scene_of


@torch.no_grad()
def plan_with(name, scene, **changes):
    return Entry.parse(name, untrained_pair()._replace(planner=planner(**changes))).build()(
        scene, KinematicPredictor()(scene), None
    )


def test_guided_tpp_picks_the_same_sample_whether_or_not_it_stops_early(monkeypatch):
    scenes = [make_scene(generate_scenario(kind, 1), time=time) for kind in ("merge", "cut-in") for time in (1.5, 3.0)]
    pruned = torch.cat([plan_with("tpp", scene, formulation="guided").ego for scene in scenes])
    monkeypatch.setattr(tpp, "_SAMPLES_AT_ONCE", 1000)
    torch.testing.assert_close(pruned, plan_with("tpp", collate(scenes), formulation="guided").ego)


@pytest.mark.parametrize("name", ["tpp", "tpp-unconditioned", "single-start-mpc"])
def test_a_baseline_brakes_for_a_stalled_car_whatever_shares_its_batch(name):
    scene = scene_of(scenario(road(1), mover(0, speed=10), stalled=mover(25)))
    alone, together = plan_with(name, scene), plan_with(name, collate([scene, scene_of(busy_merge())]))
    assert alone.ego[0, -1, 2] < 4 and clearance(scene, alone.states[0], "stalled") > 1
    torch.testing.assert_close(together.ego[:1], alone.ego, atol=1e-6, rtol=0)


def test_single_start_mpc_has_one_class_and_does_not_find_the_way_round():
    scene = scene_of(scenario(road(2), mover(0, speed=10), stalled=mover(30)))
    single, joint = plan_with("single-start-mpc", scene), plan_with("ijp", scene)
    assert single.classes.valid.shape == (1, 1) and single.ego[0, :, 1].abs().max() < 0.1 and joint.ego[0, -1, 1] > 2


def test_non_ec_mpc_considers_the_same_agents_and_moves_none():
    scene = scene_of(busy_merge())
    joint, fixed = plan_with("ijp", scene), plan_with("non-ec-mpc", scene)
    assert torch.equal(joint.considered, fixed.considered) and joint.joint.any() and not fixed.joint.any()
    predicted = KinematicPredictor()(scene).states[0, fixed.classes.prediction_mode[0, fixed.chosen[0]]]
    torch.testing.assert_close(fixed.states[0, 1:], predicted[1:])


def test_tpp_refuses_a_predictor_without_ego_conditioning():
    with pytest.raises(InputError, match="tpp-unconditioned"):
        Entry.parse("tpp", untrained_pair()._replace(predictor=AgentFormer())).build()
