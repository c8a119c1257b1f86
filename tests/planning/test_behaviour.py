from dataclasses import replace

import numpy as np
import pytest
import shapely
import torch

from ijp_torch import Kind
from ijp_torch.world.lanes import TrafficLight
from ijp_torch.world.tracks import REAR_AXLE_SHARE
from tests.support.scenes import (
    WIDTH,
    arc_lane,
    clearance,
    constant_velocity,
    index_of,
    mover,
    plan_for,
    ramp,
    road,
    scenario,
    shape,
    straight_lane,
)


def test_on_an_empty_road_the_ego_keeps_its_lane_and_speed():
    _, plan = plan_for(scenario(road(2), mover(0, speed=10)))
    torch.testing.assert_close(plan.ego[0, -1], torch.tensor([30.0, 0, 10, 0]).double(), atol=1e-3, rtol=0)


@pytest.mark.parametrize("homotopy", [False, True])
@pytest.mark.parametrize("kind", [Kind.VEHICLE, Kind.STATIC])
def test_stalled_car_beside_a_free_lane_gives_a_class_that_stays_and_one_that_passes(kind, homotopy):
    world = scenario(road(2), mover(0, speed=10), stalled=mover(22, kind=kind))
    scene, plan = plan_for(world, safety={"homotopy": homotopy})
    by_mode = {
        int(plan.classes.modes[0, slot, 1]): plan.classes.states[0, slot]
        for slot in plan.classes.valid[0].nonzero()[:, 0]
    }
    stays, passes = by_mode[0], by_mode[-1]
    assert stays[0, -1, 0] < 22 - 4.5
    assert passes[0, -1, 0] > 22 and passes[0, :, 1].max() > 1.8
    assert clearance(scene, stays, "stalled") > 0.1 and clearance(scene, passes, "stalled") > 0.1


@pytest.mark.parametrize(("lanes", "speed", "distance"), [(1, 10, 18), (2, 10, 18), (2, 5, 12), (1, 14, 24)])
def test_blocked_road_gives_a_stop(lanes, speed, distance):
    cars = {f"car{i}": mover(distance, i * WIDTH) for i in range(lanes)}
    scene, plan = plan_for(scenario(road(lanes, speed), mover(0, speed=speed), **cars))
    assert plan.ok.all() and plan.ego[0, -1, 0] < distance - 4.5
    assert plan.ego[0, -1, 2] < 1.0 and plan.ego[0, :, 1].abs().max() < 0.1
    assert all(clearance(scene, plan.states[0], name) > 0.3 for name in cars)


def test_at_motorway_speed_the_plan_ends_with_room_to_stop():
    _, plan = plan_for(scenario(road(1, 30), mover(0, speed=30), stalled=mover(120)))
    x, _, speed, _ = plan.ego[0, -1]
    assert x + speed**2 / (2 * 6.0) < 120 - 4.5


def test_in_a_tight_guided_merge_the_follower_yields_and_less_so_as_eta_o_grows():
    world = scenario(ramp(40.0), mover(0, speed=10), follower=mover(-3.5, WIDTH, 10), leader=mover(16, WIDTH, 10))
    given_up = []
    for eta_o in (0.3, 1.5, 8.0):
        scene, plan = plan_for(world, constant_velocity, weights={"eta_o": eta_o}, formulation="guided")
        follower = index_of(scene, "follower")
        given_up.append(float(constant_velocity(scene).states[0, 0, follower, -1, 0] - plan.states[0, follower, -1, 0]))
        assert min(clearance(scene, plan.states[0], name) for name in ("follower", "leader")) > 0.1
        if eta_o < 2:
            assert plan.ego[0, -1, 1] > WIDTH - 1 and plan.ego[0, -1, 0] > plan.states[0, follower, -1, 0]
    assert given_up[0] > 1.0
    assert given_up[0] > given_up[1] + 0.1 > given_up[2] + 0.2


@pytest.mark.parametrize(("x", "y"), [(15, -2.5), (20, -3.0), (25, -4.0), (18, -1.0)])
def test_crossing_pedestrian_is_not_hit_even_if_it_walks_straight_on(x, y):
    world = scenario(road(1), mover(0, speed=10), walker=mover(x, y, 1.4, np.pi / 2, Kind.PEDESTRIAN))
    scene, plan = plan_for(world)
    assert plan.joint[0, 1]
    assert clearance(scene, plan.states[0], "walker") > 0.3
    assert clearance(scene, plan.states[0], "walker", others_states=constant_velocity(scene).states[0, 0]) > 0.2


@pytest.mark.parametrize("y", [0.0, -1.2, -1.7])
def test_parked_car_is_not_pushed_aside(y):
    scene, plan = plan_for(scenario(road(1), mover(0, speed=10), parked=mover(18, y)), weights={"eta_o": 1e-3})
    assert (plan.classes.states[0, :, 1] == scene.state[0, 1]).all()
    assert clearance(scene, plan.states[0], "parked") > 0.1


def test_slow_car_ahead_is_not_pushed_along():
    scene, plan = plan_for(scenario(road(1, 15), mover(0, speed=12), slow=mover(14, speed=5)), constant_velocity)
    torch.testing.assert_close(plan.states[0, 1], constant_velocity(scene).states[0, 0, 1])
    assert clearance(scene, plan.states[0], "slow") > 0.4


def test_followers_brake_in_turn_and_do_not_shove_the_ego_into_a_blockage():
    followers = {f"car{i}": mover(-12.0 * i, speed=10) for i in range(1, 9)}
    world = scenario(road(1), mover(0, speed=10), stalled=mover(20), **followers)
    scene, plan = plan_for(world, constant_velocity, ec_agents=2)
    assert clearance(scene, plan.states[0], "stalled") > 0.4
    assert clearance(scene, plan.states[0], "car1") > 0.1
    assert clearance(scene, plan.states[0], "car2", "car1") > 0.05


def test_yielding_agent_stays_on_the_road():
    world = scenario(ramp(30.0), mover(0, speed=10), beside=mover(-1.0, WIDTH + 0.7, 10))
    _, plan = plan_for(world, constant_velocity, safety={"agent_swerve": 10.0})
    assert plan.classes.states[0, plan.classes.valid[0], 1, :, 1].max() + 0.9 < 1.5 * WIDTH + 0.05


def test_fast_crossing_car_does_not_slip_between_two_steps():
    crossing = mover(15.75, -70.9, 45.0, np.pi / 2, size=(3.0, 1.5))
    scene, plan = plan_for(scenario(road(1), mover(0, speed=10), crossing=crossing), constant_velocity)
    assert clearance(scene, constant_velocity(scene).states[0, 0], "crossing") == 0
    assert clearance(scene, plan.states[0], "crossing") > 0.05


def test_ego_slows_for_a_curve_and_stays_within_its_edges():
    lanes = {
        "in": straight_lane(-50, 15, speed_limit=14, successors=("turn",)),
        "turn": arc_lane(np.array([15, 15]), 15, -np.pi / 2, np.pi / 2, speed_limit=14),
    }
    scene, plan = plan_for(scenario(lanes, mover(0, speed=9, duration=1.0)))
    surface = shapely.union_all(
        [shapely.Polygon([*lane.left, *lane.right[::-1]]).buffer(0.05) for lane in lanes.values()]
    )
    assert all(surface.contains(shape(state, scene.size[0, 0])) for state in plan.ego[0])
    assert plan.ego[0, -1, 2] < 7.0 and plan.ego[0, -1, 3] > 0.2


def test_where_the_map_ends_the_road_is_open():
    _, plan = plan_for(scenario({"only": straight_lane(-50, 8, speed_limit=10)}, mover(0, speed=10)))
    assert float(plan.ego[0, -1, 0]) == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize(("colour", "line", "stops"), [("red", 18, True), ("green", 18, False), ("yellow", 8, False)])
def test_ego_stops_at_a_light_only_when_it_should(colour, line, stops):
    light = TrafficLight(((colour, 60.0),))
    lanes = {
        "a": straight_lane(-50, line, speed_limit=10, lights=(light,), successors=("b",)),
        "b": straight_lane(line, 200),
    }
    _, plan = plan_for(scenario(lanes, mover(0, speed=10)))
    assert bool(plan.ego[0, -1, 0] + 2.25 < line) == stops


def test_every_class_obeys_the_dynamics_and_the_limits():
    _, plan = plan_for(scenario(road(3, 20), mover(0, WIDTH, 18), stalled=mover(34, WIDTH)))
    for slot in plan.classes.valid[0].nonzero()[:, 0]:
        arm = REAR_AXLE_SHARE * 4.5
        x, y, speed, heading = -arm, 0.0, 18.0, 0.0  # of the rear axle
        for (acceleration, yaw_rate), state in zip(
            plan.classes.inputs[0, slot].tolist(), plan.classes.states[0, slot, 0], strict=True
        ):
            assert -6 - 1e-6 <= acceleration <= 4 + 1e-6 and speed > -0.03
            middle, direction = speed + 0.075 * acceleration, heading + 0.075 * yaw_rate
            assert abs(middle * yaw_rate) < 4.1 and abs(yaw_rate) < 0.5 / 2.7 * abs(middle) + 0.03
            x, y = x + 0.15 * middle * np.cos(direction), y + 0.15 * middle * np.sin(direction)
            speed, heading = speed + 0.15 * acceleration, heading + 0.15 * yaw_rate
            centre = x + arm * np.cos(heading), y + arm * np.sin(heading)
            assert state.tolist() == pytest.approx([*centre, speed, heading], abs=1e-9)


def test_default_choice_heeds_the_likely_mode_and_the_papers_trusts_the_convenient_one():
    def two_futures(scene):
        goes = constant_velocity(scene)
        stays = (scene.state[:, None, :, None] * torch.tensor([1, 1, 0, 1])).expand_as(goes.states)
        return goes.replace(states=torch.cat([goes.states, stays], 1), logits=torch.tensor([[0.1, 0.9]]).log())

    world = scenario(road(1), mover(0, speed=10), leader=mover(20, speed=10))
    (_, careful), (_, trusting) = (plan_for(world, two_futures, choice=rule) for rule in ("expected", "cheapest"))
    assert careful.ego[0, -1, 0] < 20 - 4.5 < trusting.ego[0, -1, 0]


def test_ego_moves_over_for_cars_parked_in_a_wide_lane_but_not_past_a_queue():
    lanes = {"wide": replace(straight_lane(-100, 200, speed_limit=8.0), left=straight_lane(-100, 200, 0.9).left)}
    lanes["wide"] = replace(lanes["wide"], right=straight_lane(-100, 200, -0.9).right)
    scene, plan = plan_for(scenario(lanes, mover(0, speed=8), parked=mover(18, -1.5), second=mover(25, -1.4)))
    assert (
        plan.ego[0, -1, 2] > 7.5 and min(clearance(scene, plan.states[0], name) for name in ("parked", "second")) > 0.2
    )
    _, plan = plan_for(scenario(lanes, mover(0, speed=8), queueing=mover(18, -0.5)))
    assert plan.ego[0, -1, 2] < 3 and plan.ego[0, :, 1].abs().max() < 0.1


def test_a_follower_that_cannot_stop_does_not_chase_the_ego():
    ego, leader = mover(0, speed=2), mover(30, speed=2)
    alone, chased = (
        plan_for(scenario(road(1, 2.0), ego, leader=leader, **more))[1] for more in ({}, {"late": mover(-8, speed=10)})
    )
    torch.testing.assert_close(chased.ego, alone.ego, atol=0.01, rtol=0)


def test_ego_beside_the_road_lets_traffic_pass_before_it_pulls_out():
    ego = mover(0, -3.4)
    scene, plan = plan_for(scenario(road(1), ego, passing=mover(-18, speed=8)), constant_velocity)
    torch.testing.assert_close(plan.states[0, 1], constant_velocity(scene).states[0, 0, 1])
    assert plan.ego[0, -1, 0] < plan.states[0, 1, -1, 0] and clearance(scene, plan.states[0], "passing") > 0.5
    assert plan_for(scenario(road(1), ego, gone=mover(18, speed=8)))[1].ego[0, -1, 0] > 3
