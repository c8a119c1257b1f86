"""The ego asks for a gap, reads the answer from the scene's history, and stays safe from a driver who refuses."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ijp_torch import Driver, InputError, Kind, PlannerConfig, PlanStatus, collate
from ijp_torch.planning.agents.beliefs import Beliefs
from ijp_torch.planning.given import given_data
from ijp_torch.planning.joint_scene import survey
from tests.support.interactions import LENGTH, lane_drop
from tests.support.scenes import (
    NOW,
    WIDTH,
    constant_velocity,
    index_of,
    mover,
    plan_for,
    planner,
    ramp,
    road,
    scenario,
    scene_of,
    shape,
)

USUAL = PlannerConfig().usual_driver
SIZE = (LENGTH, 1.8)


def slowing(track, braking):
    """The same track, had it been braking up to the present."""
    states, before = track.states.copy(), np.minimum(track.times - NOW, 0.0)
    states[:, 0] -= braking * before**2 / 2
    states[:, 2] -= braking * before
    return replace(track, states=states)


def belief(side_gap, braking=0.0, leader_braking=0.0, **changes):
    """Of a follower whose bumper has been 2.5 m behind the ego's nose: its notice, and the doubt in it."""
    follower, leader = slowing(mover(-2.5, WIDTH, 4.0), braking), slowing(mover(6.0, WIDTH, 4.0), leader_braking)
    if not leader_braking:
        leader = mover(6.0, WIDTH, 4.0 + braking)
    scene = scene_of(scenario(ramp(40.0), mover(0, WIDTH - 1.8 - side_gap, 4.0), follower=follower, leader=leader))
    own = planner(**changes)
    found, agent = (
        survey(given_data(scene, constant_velocity(scene), own.weights, own.config)),
        index_of(scene, "follower"),
    )
    return float(found[Beliefs.notice][0, agent]), float(found[Beliefs.doubt][0, agent])


def test_a_driver_who_ignores_the_ego_is_believed_to_need_more_and_to_be_likelier_to_refuse():
    early = {"interaction": {"sight_margin": 0.5}}
    assert belief(1.8, **early) == (0.5, 1.0)
    (notice, doubt), (deeper, more_doubt) = belief(0.4, **early), belief(0.1, **early)
    assert deeper < 0.1 - 0.2 and deeper < notice < 0.4 - 0.2 and 1.0 < doubt < more_doubt < 1 / USUAL[-1]
    assert belief(0.1, **early, asking={"updates_belief": False}) == (0.5, 1.0)


def test_a_driver_who_slows_has_answered_unless_the_car_ahead_of_it_explains_that():
    assert belief(0.4, braking=1.5)[0] > 0.4 > belief(0.4, braking=1.5, leader_braking=1.5)[0]


def among_a_queue(notice, seconds, gap=6.0):
    """The ego's way, and its least distance from anyone. Drivers brake once it is within their notice, or never do."""
    world = lane_drop(gap, end=45.0)
    cars = {name: track.states[round(NOW * 10)].copy() for name, track in world.tracks.items() if name != "ego"}
    driver, way, least = Driver(world.lanes, ["ramp", "main", "on"]), [np.array([0.0, 0.0, 4.0, 0.0])], np.inf
    for time in np.arange(0.0, seconds, 0.3):
        way.append(driver.step(time, {"ego": way[-1], **cars}, dict.fromkeys(["ego", *cars], SIZE)).trajectory[1])
        _, _, nose, side = shape(way[-2], SIZE).bounds
        for state in sorted(cars.values(), key=lambda state: -state[0]):
            is_asked = WIDTH - 0.9 - side < notice and 0 < nose - state[0] - LENGTH / 2 < LENGTH + 4.0
            is_held_up = any(0 < other[0] - state[0] < LENGTH + 3.0 for other in cars.values())
            state[2] = np.clip(state[2] + 0.3 * (-5.0 if is_asked or is_held_up else 1.5), 0.0, 4.0)
            state[0] += 0.3 * state[2]
            least = min(least, shape(way[-1], SIZE).distance(shape(state, SIZE)))
    return np.array(way), least


@pytest.mark.many_plans
def test_the_ego_gets_in_ahead_of_drivers_who_react_only_to_a_nose_that_is_inside_their_path():
    way, least = among_a_queue(notice=-0.1, seconds=10.0, gap=4.5)
    assert way[-1, 1] > WIDTH - 0.7 and least > 0.05


@pytest.mark.many_plans
def test_among_drivers_who_never_yield_the_ego_touches_nobody_and_keeps_room_to_steer_out():
    way, least = among_a_queue(notice=-np.inf, seconds=18.0, gap=3.5)
    assert least > 0.1 and way[-1, 1] < WIDTH - 1.8 and way[-1, 0] + LENGTH / 2 < 45.0 - 3.0


def with_drivers(scene, **numbers):
    names = ("notice", "reaction_time", "braking", "time_gap", "refusal")
    row = [numbers.get(name, usual) for name, usual in zip(names, USUAL, strict=True)]
    return constant_velocity(scene).replace(drivers=scene.state.new_tensor(row).repeat(*scene.valid.shape, 1))


def test_the_usual_driver_and_gives_way_are_the_same_as_their_numbers():
    scene = scene_of(lane_drop(gap=3.0))
    plain, reluctant = constant_velocity(scene), scene.state.new_full(scene.valid.shape, 0.5)
    with torch.no_grad():
        assert planner()(scene, plain).states.equal(planner()(scene, with_drivers(scene)).states)
        by_chance = planner()(scene, plain.replace(gives_way=reluctant))
        assert by_chance.states.equal(planner()(scene, with_drivers(scene, refusal=0.5)).states)


@torch.no_grad()
def test_a_neighbour_who_is_predicted_to_notice_early_is_asked_as_plainly_as_the_usual_one():
    scene = scene_of(lane_drop(gap=4.0))
    usual, early, late = (planner()(scene, with_drivers(scene, notice=own)).ego for own in (USUAL[0], 0.8, -0.7))
    assert early.equal(usual) and not late.equal(usual)


LEANING = scene_of(scenario(road(2), mover(0, speed=8), other=mover(-7, WIDTH, 8)))


def lean():
    """Up to 0.2 m from the other's side, and no further."""
    times = LEANING.dt * torch.arange(1, LEANING.horizon + 1, dtype=torch.float64)
    y = 1.6 * (1 - torch.cos(torch.pi * (times / 1.7).clamp(max=1))) / 2
    return torch.stack([8 * times, y, 8 + 0 * times, 0 * times], -1)[None]


def given_up(prediction):
    answer = planner(solver={"tolerance": 1e-10}).respond(LEANING, prediction, lean())
    return (prediction.states[0, 0] - answer.states[0])[1, -1, 0]


def test_each_of_a_driver_s_numbers_changes_its_response_as_it_should_and_has_the_right_gradient():
    numbers = {"notice": 0.55, "reaction_time": 0.4, "braking": 1.5, "time_gap": 1.2, "refusal": 0.3}
    prediction = with_drivers(LEANING, **numbers)
    prediction.drivers.requires_grad_()
    (gradient,) = torch.autograd.grad(given_up(prediction), prediction.drivers)
    with torch.no_grad():
        changes = [
            given_up(with_drivers(LEANING, **numbers | {name: value + 1e-6}))
            - given_up(with_drivers(LEANING, **numbers | {name: value - 1e-6}))
            for name, value in numbers.items()
        ]
        assert given_up(with_drivers(LEANING, **numbers | {"notice": 0.1})) == pytest.approx(0, abs=1e-6)
    assert gradient[0, 1].tolist() == pytest.approx([float(change) / 2e-6 for change in changes], rel=1e-3, abs=1e-5)
    assert gradient[0, 1].sign().tolist() == [1, -1, 1, 1, -1]


def test_a_plan_is_differentiable_in_the_drivers():
    scene, own = scene_of(lane_drop(gap=4.0)), planner(solver={"tolerance": 1e-10})
    prediction = with_drivers(scene, reaction_time=0.4)
    step = 1e-5 * torch.randn(prediction.drivers.shape, generator=torch.Generator().manual_seed(0)).double()

    def outcome(drivers):
        plan = own(scene, prediction.replace(drivers=drivers))
        return plan.states[..., :2].sum() + plan.classes.cost[0, plan.chosen].sum() / 100

    drivers = prediction.drivers.clone().requires_grad_()
    (gradient,) = torch.autograd.grad(outcome(drivers), drivers)
    with torch.no_grad():
        change = (outcome(drivers + step) - outcome(drivers - step)) / 2
    assert abs(change) > 1e-7 and float((gradient * step).sum()) == pytest.approx(float(change), rel=1e-3)


def test_drivers_of_the_wrong_shape_are_refused_and_a_nan_fails_only_its_scene():
    scene = collate([LEANING, LEANING])
    prediction = with_drivers(scene)
    with pytest.raises(InputError, match=r"Prediction.drivers has shape \(2, 2, 4\)"):
        planner()(scene, prediction.replace(drivers=prediction.drivers[..., :4]))
    prediction.drivers[1, 1, 0] = torch.nan
    assert planner()(scene, prediction).status.tolist() == [PlanStatus.OK, PlanStatus.INVALID_INPUT]


@pytest.mark.parametrize(("heading", "refusal", "slows"), [(1.0, 0.33, True), (0.0, 0.33, False), (1.0, 0.0, False)])
def test_the_ego_keeps_ready_for_a_person_who_faces_the_road_unless_told_that_it_stays(heading, refusal, slows):
    person = mover(17.0, -2.3, 0.0, heading * np.pi / 2, Kind.PEDESTRIAN)
    world = scenario(road(1), mover(0, speed=10), person=person)
    _, plan = plan_for(world, lambda scene: with_drivers(scene, refusal=refusal))
    assert (plan.ego[0, 3, 2] < 9.3) == slows


def test_the_ego_keeps_ready_for_a_slow_neighbour_only_if_that_one_is_held_up():
    speeds = []
    for lorry_at in (31.0, 70.0):
        world = scenario(road(2), mover(0, WIDTH, 10), slow=mover(18, 0, 1), lorry=mover(lorry_at, 0, 1))
        speeds.append(float(plan_for(world, constant_velocity)[1].ego[0, 3, 2]))
    assert speeds[0] < speeds[1] - 0.5


def test_the_ego_keeps_ready_for_a_neighbour_that_pulls_out_though_nothing_holds_it_up():
    speeds = []
    for heading in (0.12, 0.0):
        world = scenario(road(2), mover(0, WIDTH, 10), slow=mover(13, 0.2, 3, heading))
        speeds.append(float(plan_for(world)[1].ego[0, 3, 2]))
    assert speeds[0] < speeds[1] - 0.5


def test_a_wide_gap_further_back_makes_waiting_cheaper():
    costs = []
    for fourth in (8.0, 2.0):
        centres = np.cumsum([8.0, *(-(LENGTH + gap) for gap in (2.0, 2.0, 2.0, fourth, 2.0))])
        queue = {f"car{number}": mover(x, WIDTH, 5.0) for number, x in enumerate(centres)}
        _, plan = plan_for(scenario(ramp(45.0), mover(0), **queue), constant_velocity)
        costs.append(float(plan.classes.cost[0, plan.chosen].detach()))
    assert costs[0] < costs[1] - 200, costs
