"""Yielding is causal, bounded and priced, and the plan keeps a way out."""

import pytest
import torch

from ijp_torch import Kind, Role
from ijp_torch.planning import steps
from tests.support.interactions import lane_drop
from tests.support.scenes import (
    WIDTH,
    clearance,
    constant_velocity,
    index_of,
    mover,
    plan_for,
    planner,
    road,
    scenario,
    shape,
)

DENSE = lane_drop(gap=3.0)


@pytest.fixture
def solved(monkeypatch):
    """Plan, and also give the chosen class's whole trajectory: all bodies, with the tail."""

    def solve(world, **changes):
        found, original = [], steps.choose_class
        monkeypatch.setattr(steps, "choose_class", lambda *parts: found.append(parts[0].result) or original(*parts))
        scene, plan = plan_for(world, constant_velocity, **changes)
        monkeypatch.undo()
        return scene, plan, found[0].best.bodies[int(plan.chosen), ..., :4].transpose(0, 1)

    return solve


def braking_of(scene, plan, name):
    speed = plan.states[0, index_of(scene, name), :, 2]
    return -speed.diff(prepend=scene.state[0, index_of(scene, name), 2:3]) / scene.dt


def test_only_the_joint_planner_gets_into_a_queue_whose_gaps_are_shorter_than_the_ego(solved):
    scene, plan, joint = solved(DENSE)
    assert joint[-1, 0, 1] > WIDTH / 2 + 0.2
    assert min(clearance(scene, plan.states[0], f"car{i}") for i in range(-1, 3)) > 0.1
    assert solved(DENSE, agents_yield=False)[2][:, 0, 1].max() < 1.6


def test_a_driver_brakes_only_a_reaction_time_after_the_ego_is_in_its_way_and_within_its_bound():
    driver = {"braking": 2.0, "sight_margin": 0.47, "reaction_time": 0.6}
    scene, plan = plan_for(DENSE, constant_velocity, interaction=driver)
    braking = braking_of(scene, plan, "car0")
    side = WIDTH - 0.9 - torch.tensor([shape(state, (4.5, 1.8)).bounds[3] for state in plan.ego[0]])
    in_the_way, brakes = int((side < 0.5).max(0).indices), int((braking > 1e-6).max(0).indices)
    assert 0 < in_the_way <= brakes - 4 and 0.3 < braking.max() <= 2.0 + 1e-6


def test_without_the_causal_delay_a_driver_yields_before_it_can_know():
    scene, plan = plan_for(DENSE, constant_velocity, interaction={"causal": False})
    assert max(braking_of(scene, plan, name)[1] for name in ("car0", "car1")) > 0.1  # whichever gap it takes


def test_a_higher_price_buys_less_braking_and_in_the_end_no_merge():
    imposed = []
    for eta_o in (0.3, 3.0, 300.0):
        scene, plan = plan_for(DENSE, constant_velocity, weights={"eta_o": eta_o})
        imposed.append(max(float(braking_of(scene, plan, f"car{i}").max()) for i in range(4)))
    assert imposed[0] > imposed[1] + 0.1 and imposed[2] < 0.01


def test_the_fallback_starts_as_the_plan_does_and_is_clear_of_a_driver_who_does_not_yield(solved):
    world = scenario(DENSE.lanes, mover(0, 1.2, 4.0, 0.1), passing=mover(-7.0, WIDTH, 6.0), leader=mover(9, WIDTH, 4.0))
    scene, _, bodies = solved(world, contingency={"late_reaction": 100.0}, weights={"eta_o": 0.1})
    torch.testing.assert_close(bodies[:5, 1], bodies[:5, 0], atol=5e-3, rtol=0)
    unyielding = constant_velocity(scene).states[0, 0].clone()
    assert bodies[20, 0, 1] > bodies[20, 1, 1] + 0.5, "the plan goes in"
    unyielding[0] = bodies[1:21, 1]
    assert clearance(scene, unyielding, "passing") > 0.1


def test_a_plan_names_each_agents_role_and_what_the_ego_tracked():
    cars = {"ahead": mover(30, speed=2), "behind": mover(-20, speed=10), "beside": mover(-40, WIDTH, 10)}
    scene, plan = plan_for(scenario(road(2), mover(0, speed=10), **cars))
    assert [plan.roles[0, index_of(scene, name)] for name in cars] == [Role.AHEAD, Role.FOLLOWER, Role.NEIGHBOUR]
    assert plan.tracked[0, :, 1].tolist() == pytest.approx([WIDTH] * 20) and plan.reference[0, :, 1].abs().max() < 1e-6


def test_a_logit_has_a_gradient_where_its_mode_matters_to_the_decision():
    scene, _ = plan_for(scenario(road(1, 15), mover(0, speed=15), leader=mover(21, speed=15)))
    goes = constant_velocity(scene)
    stays = (scene.state[:, None, :, None] * torch.tensor([1, 1, 0, 1])).expand_as(goes.states)
    logits = torch.tensor([[0.0, -5.0]], dtype=torch.float64, requires_grad=True)
    plan = planner()(scene, goes.replace(states=torch.cat([goes.states, stays], 1), logits=logits))
    plan.ego[0, 3, 2].backward()
    assert logits.grad[0, 1] < -0.01 and logits.grad.sum() == pytest.approx(0, abs=1e-9)


def test_the_ego_does_not_ask_for_a_gap_where_it_can_take_one_that_costs_little_more(solved):
    world = scenario(DENSE.lanes, mover(0, speed=5.5), behind=mover(-3, WIDTH, 4.0), ahead=mover(14, WIDTH, 4.0))
    imposed = []
    for price in (0.0, 350.0):
        interaction = {"asking_price": price, "sight_margin": 0.47}
        asking = {"delay_share": 0.0, "road_share": 0.0, "place_price": 1e-3, "shallow_price": 1e-3}
        scene, plan, whole = solved(world, interaction=interaction, asking=asking)
        assert whole[-1, 0, 1] > WIDTH - 0.9 and whole[-1, 0, 0] > -3 + 4.0 * 6 + 4.5  # in the lane, ahead of `behind`
        imposed.append(float(braking_of(scene, plan, "behind").max()))
    assert imposed[0] > 0.1 and imposed[1] < 1e-6


@pytest.mark.parametrize(("walking_speed", "stops"), [(0.0, False), (0.5, True)])
def test_the_ego_passes_someone_who_stands_at_the_kerb_and_stops_for_one_who_sets_off(walking_speed, stops):
    walker = mover(6.5, -2.7, walking_speed, torch.pi / 2, Kind.PEDESTRIAN)
    _, plan = plan_for(scenario(road(1), mover(0, speed=3.0), walker=walker))
    assert (plan.ego[0, -1, 0] < 4.0) == stops
