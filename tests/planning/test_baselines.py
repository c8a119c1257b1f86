import pytest
import torch

from ijp_torch import AgentFormer, InputError, Kind, KinematicPredictor, collate, generate_scenario, make_scene
from ijp_torch.baselines import guided_tpp as tpp
from ijp_torch.evaluation.planners import Entry
from ijp_torch.planning.pair import untrained_pair
from tests.support.interactions import lane_drop, two_way_street
from tests.support.scenes import busy_merge, clearance, index_of, mover, planner, road, scenario, scene_of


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


@pytest.mark.parametrize("name", ["tpp", "tpp-unconditioned", "single-start-mpc", "best-class-mpc", "respond-mpc"])
def test_a_baseline_brakes_for_a_stalled_car_whatever_shares_its_batch(name):
    scene = scene_of(scenario(road(1), mover(0, speed=10), stalled=mover(25)))
    alone, together = plan_with(name, scene), plan_with(name, collate([scene, scene_of(busy_merge())]))
    assert alone.ego[0, -1, 2] < 4 and clearance(scene, alone.states[0], "stalled") > 1
    torch.testing.assert_close(together.ego[:1], alone.ego, atol=1e-6, rtol=0)


def test_single_start_mpc_has_one_class_and_does_not_find_the_way_round():
    scene = scene_of(scenario(road(2), mover(0, speed=10), stalled=mover(30)))
    single, joint = plan_with("single-start-mpc", scene), plan_with("ijp", scene)
    assert single.classes.valid.shape == (1, 1) and single.ego[0, :, 1].abs().max() < 0.1 and joint.ego[0, -1, 1] > 2


def test_single_start_mpc_may_borrow_the_oncoming_lane_when_its_start_leads_there():
    scene = scene_of(
        scenario(two_way_street(), mover(0, speed=6), parked=mover(22, -0.4, kind=Kind.STATIC, size=(4.5, 1.8)))
    )
    passing = plan_with("ijp", scene).ego
    single = Entry.parse("single-start-mpc", untrained_pair()).build()(scene, KinematicPredictor()(scene), passing)
    assert single.ego[0, -1, 1] > 1.5 and single.violation["road"] < 1e-3


def test_best_class_mpc_has_one_class_and_finds_the_way_round():
    plan = plan_with("best-class-mpc", scene_of(scenario(road(2), mover(0, speed=10), stalled=mover(30))))
    assert plan.classes.valid.shape == (1, 1) and plan.ego[0, -1, 1] > 2


def test_respond_mpc_expects_the_follower_to_brake_and_finds_no_cheaper_plan_than_the_joint_one():
    scene = scene_of(lane_drop(gap=3.0))
    joint, in_turn = plan_with("ijp", scene, rounds=10), plan_with("respond-mpc", scene)  # until it converges
    assert in_turn.ok and in_turn.states[0, index_of(scene, "car0"), -1, 2] < 3
    assert joint.classes.cost.amin() < in_turn.classes.cost.amin()


def test_tpp_moves_into_a_tight_queue_only_with_the_model_of_its_drivers():
    scene = scene_of(lane_drop(gap=5.0))
    with_model, without = plan_with("tpp", scene), plan_with("tpp", scene, agents_yield=False)
    assert with_model.ego[0, -1, 1] > without.ego[0, -1, 1] + 0.5


def test_non_ec_mpc_considers_the_same_agents_and_moves_none():
    scene = scene_of(busy_merge())
    joint, fixed = plan_with("ijp", scene), plan_with("non-ec-mpc", scene)
    assert torch.equal(joint.considered, fixed.considered) and joint.joint.any() and not fixed.joint.any()
    predicted = KinematicPredictor()(scene).states[0, fixed.classes.prediction_mode[0, fixed.chosen[0]]]
    torch.testing.assert_close(fixed.states[0, 1:], predicted[1:])


def test_tpp_refuses_a_predictor_without_ego_conditioning():
    with pytest.raises(InputError, match="tpp-unconditioned"):
        Entry.parse("tpp", untrained_pair()._replace(predictor=AgentFormer())).build()
