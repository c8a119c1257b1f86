"""Situations that break differentiable planners."""

import gc
from dataclasses import fields, replace

import numpy as np
import pytest
import torch

from ijp_torch import (
    AgentFormer,
    InputError,
    KinematicPredictor,
    PlanStatus,
    SceneConfig,
    collate,
    generate_scenario,
    make_scene,
)
from ijp_torch.planning.config import CostWeights
from tests.support.scenes import (
    NOW,
    WIDTH,
    busy_merge,
    clearance,
    constant_velocity,
    index_of,
    moved,
    mover,
    plan_for,
    planner,
    road,
    scenario,
    scene_of,
    shape,
    straight_lane,
)


def plan_with_gradient(scene, module=None, prediction=None):
    prediction = prediction or KinematicPredictor()(scene)
    states = prediction.states.detach().requires_grad_()
    plan = (module or planner())(scene, prediction.replace(states=states))
    (plan.ego[..., :2].sum() + plan.classes.cost.amin(1).log1p().sum()).backward()
    return plan, states.grad


@pytest.fixture(scope="module")
def eight_scenes():
    worlds = [generate_scenario(kind) for kind in ("merge", "blocked-lane")]
    return [make_scene(world, time=time, dtype=torch.float64) for world in worlds for time in (1.0, 2.0, 3.0, 4.0)]


@pytest.mark.many_plans
@pytest.mark.parametrize("place", ["history", "size", "route", "prediction"])
def test_one_scene_of_eight_with_a_nan_says_so_and_leaves_the_others_alone(eight_scenes, place):
    batch, module = collate(eight_scenes), planner()
    prediction = KinematicPredictor()(batch)
    {"history": batch.history, "size": batch.size, "route": batch.route.pose, "prediction": prediction.states}[place][
        3, 1
    ] = torch.nan
    plan, gradient = plan_with_gradient(batch, module, prediction)
    assert plan.status.tolist() == [PlanStatus.INVALID_INPUT if i == 3 else PlanStatus.OK for i in range(8)]
    assert plan.ego.isfinite().all() and (gradient[3] == 0).all()
    solo_module = planner()
    for i in (0, 1, 2, 4, 5, 6, 7):
        solo, solo_gradient = plan_with_gradient(eight_scenes[i], solo_module)
        torch.testing.assert_close(plan.ego[i], solo.ego[0], atol=1e-6, rtol=0)
        torch.testing.assert_close(gradient[i, :, : solo_gradient.shape[2]], solo_gradient[0], atol=1e-5, rtol=1e-5)
    torch.testing.assert_close(
        module.weights.log_factors.grad, solo_module.weights.log_factors.grad, atol=1e-3, rtol=1e-4
    )


@pytest.mark.parametrize("backend", ["numba", "torch", "qpth"])
@pytest.mark.parametrize(
    "world",
    [
        scenario(road(1), mover(0, 0.3, speed=7)),
        scenario({}, mover(0, speed=7), other=mover(15, speed=3)),
        scenario({}, mover(0, speed=7)),
    ],
    ids=["no agents", "no lane edges", "neither"],
)
def test_plan_and_backward_work_with_little_to_constrain(world, backend):
    module = planner(solver={"backend": backend}, safety={"homotopy": True})
    plan, gradient = plan_with_gradient(scene_of(world), module)
    assert plan.ok.all() and plan.ego.isfinite().all() and gradient.isfinite().all()
    assert module.weights.log_factors.grad.isfinite().all() and module.weights.log_factors.grad.any()


def test_ego_that_starts_overlapping_a_car_gets_clear_and_reports_it():
    _, plan = plan_for(scenario(road(2), mover(0, speed=8), other=mover(3.5, 0.3, speed=8)))
    assert plan.ok.all() and plan.violation["collision"] > 0.5
    assert shape(plan.ego[0, -1], (4.5, 1.8)).distance(shape(plan.states[0, 1, -1], (4.5, 1.8))) > 0.1


def test_ego_that_starts_off_the_road_returns_and_reports_it():
    _, plan = plan_for(scenario(road(1), mover(0, -4.0, speed=8)))
    assert plan.ok.all() and plan.violation["road"] > 2.5
    assert abs(plan.ego[0, -1, 1] - 4.0) < WIDTH / 2


def test_ego_that_starts_too_fast_slows_and_reports_it():
    _, plan = plan_for(scenario(road(1, 30), mover(0, speed=30)), limits={"max_speed": 20.0})
    assert plan.ok.all() and plan.violation["limits"] > 8
    assert plan.ego[0, -1, 2] < 20.05


@pytest.mark.parametrize(("formulation", "distance"), [("interactive", 14), ("guided", 12)])
def test_two_identical_agents_share_the_gradient_of_one(formulation, distance):
    def pull(**cars):
        scene = scene_of(scenario(road(1), mover(0, speed=10), **cars))
        prediction = constant_velocity(scene)
        prediction.states.requires_grad_()
        plan = planner(formulation=formulation, safety={"headway": False})(scene, prediction)
        plan.ego[0, -1, 0].backward()
        return plan.ego, prediction.states.grad[0, 0, 1:].sum(0)[:, 0]

    car = mover(distance, speed=4)
    once, twice = pull(a=car), pull(a=car, b=car)
    assert once[1].sum() > 0.5
    torch.testing.assert_close(twice, once, atol=1e-4, rtol=0)


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_huge_slack_weights_beside_tiny_tracking_weights_give_a_finite_plan(backend):
    tracking = {f"ego_{name}": 1e-3 for name in ("along", "across", "speed", "heading")}
    module = planner(
        weights=tracking, safety={"collision_penalty": 1e6, "road_penalty": 1e6}, solver={"backend": backend}
    )
    plan, gradient = plan_with_gradient(scene_of(busy_merge()), module)
    assert plan.ok.all() and plan.ego.isfinite().all() and gradient.isfinite().all()


@pytest.mark.parametrize("name", [field.name for field in fields(CostWeights)])
def test_each_weight_may_be_zero_while_the_ego_stands_still(name):
    world = scenario(road(2), mover(0), ahead=mover(5.5), behind=mover(-15, speed=4), passing=mover(-9, WIDTH, 6))
    module = planner(weights={name: 0.0})
    plan, gradient = plan_with_gradient(scene_of(world), module)
    assert plan.ok.all() and gradient.isfinite().all() and module.weights.log_factors.grad.isfinite().all()


@pytest.mark.parametrize("name", ["collision_penalty", "road_penalty"])
def test_a_zero_slack_weight_is_refused_by_name(name):
    with pytest.raises(InputError, match=name):
        planner(safety={name: 0.0})


def test_an_iteration_limit_of_one_is_reported_with_its_residual():
    plan, gradient = plan_with_gradient(scene_of(busy_merge()), planner(solver={"max_iterations": 1}))
    assert plan.status.tolist() == [PlanStatus.SOLVER_FAILED]
    assert 1e-7 < plan.residual < torch.inf and plan.ego.isfinite().all() and not gradient.any()


@pytest.mark.parametrize(
    "world",
    [busy_merge(), scenario(road(3), mover(0, WIDTH, 10), stalled=mover(22, WIDTH))],
    ids=["merge", "symmetric"],
)
@pytest.mark.parametrize(
    ("dtype", "angle", "shift"),
    [
        (torch.float32, 0.0, (0.0, 0.0)),
        (torch.float64, np.pi - 0.02, (0.0, 0.0)),
        (torch.float32, 1.0, (5e5, 4e6)),
        (torch.float32, -np.pi, (5e5, 4e6)),
    ],
)
def test_precision_and_coordinates_do_not_change_the_plan(world, dtype, angle, shift):
    _, expected = plan_for(world)
    scene = scene_of(moved(world, angle, shift), dtype)
    plan = planner()(scene, KinematicPredictor()(scene))
    assert plan.ego.dtype == dtype
    torch.testing.assert_close(plan.states[..., :2].double(), expected.states[..., :2], atol=0.01, rtol=0)


def test_the_planner_itself_does_not_care_which_way_the_scene_points():
    scene, expected = plan_for(busy_merge())
    frame = scene.frames[0]._replace(x=3.0, y=-7.0, heading=np.pi - 0.01)

    def turned(tensor):
        return torch.from_numpy(frame.to_world(tensor.numpy()))

    prediction = KinematicPredictor()(scene)
    other = scene.replace(history=turned(scene.history), route=scene.route.replace(pose=turned(scene.route.pose)))
    with torch.no_grad():
        plan = planner()(other, prediction.replace(states=turned(prediction.states)))
    torch.testing.assert_close(plan.ego[..., :2], turned(expected.ego)[..., :2], atol=0.01, rtol=0)


def crowd(count):
    random = np.random.default_rng(count)
    cars = {
        f"car{i}": mover(14.0 * (i // 4 - 4) + random.uniform(5, 8), i % 4 * WIDTH, random.uniform(7, 11))
        for i in range(count - 1)
    }
    return make_scene(
        scenario(road(4), mover(0, speed=9), **cars), "ego", NOW, SceneConfig(max_agents=40), dtype=torch.float64
    )


@pytest.mark.parametrize("make_predictor", [KinematicPredictor, AgentFormer])
@torch.no_grad()
def test_padding_and_agent_order_change_nothing(make_predictor):
    torch.manual_seed(0)
    predictor, module, scenes = make_predictor().double().eval(), planner(), [crowd(count) for count in (1, 3, 40)]
    batch = collate(scenes)
    together = module(batch, predictor(batch))
    for index, scene in enumerate(scenes):
        count = scene.valid.shape[1]
        order = torch.cat([torch.zeros(1).long(), 1 + torch.randperm(count - 1)])
        shuffled = scene.replace(
            **{name: getattr(scene, name)[:, order] for name in ("history", "history_valid", "size", "kind")}
        )
        alone = module(shuffled, predictor(shuffled))
        torch.testing.assert_close(alone.states[0], together.states[index, order], atol=1e-5, rtol=0)


@torch.no_grad()
def test_more_rounds_never_give_a_worse_merit(eight_scenes):
    batch = collate(eight_scenes)
    prediction, trained = KinematicPredictor()(batch), planner(rounds=2)
    trained.weights.log_factors.copy_(torch.linspace(-0.5, 0.5, len(trained.weights.log_factors)))
    merits = []
    for rounds in (1, 2, 5, 10):
        trained.reconfigure(replace(trained.config, rounds=rounds))
        merits.append(trained(batch, prediction).classes.merit)
    changes = torch.stack(merits).diff(dim=0)
    assert (changes <= 1e-6 * merits[0]).all() and (changes < -1e-3).any()


@pytest.mark.many_plans
def test_five_hundred_calls_leave_no_tensor_behind():
    scene = make_scene(busy_merge(), "ego", NOW, SceneConfig(horizon=4))
    module, prediction = planner(rounds=1, classes=1), constant_velocity(scene)

    def tensors_after(calls):
        for _ in range(calls):
            module(scene, prediction).ego.sum().backward()
        return sum(type(thing) is torch.Tensor for thing in gc.get_objects())

    # With the collector off, a reference cycle that holds a graph would show as growth too.
    gc.collect()
    gc.disable()
    try:
        assert tensors_after(5) >= tensors_after(500)
    finally:
        gc.enable()


@pytest.mark.parametrize("time", [2.0, 2.04])
@torch.no_grad()
def test_altering_the_recorded_future_changes_no_input_prediction_or_plan(time):
    world = generate_scenario("merge", 3)

    def altered(track):
        later = (track.times > time + 1e-9)[:, None]
        return replace(track, states=track.states + later * np.array([3.0, -2.0, 4.0, 0.3]))

    other = replace(world, tracks={name: altered(track) for name, track in world.tracks.items()})
    predictor, results = AgentFormer().eval(), []
    for source in (world, other):
        scene = make_scene(source, time=time, route=list(world.lanes))
        tensors = []
        for bundle in (scene, predictor(scene), planner()(scene, predictor(scene))):
            bundle.map(lambda tensor, found=tensors: found.append(tensor) or tensor)
        results.append(tensors)
    torch.testing.assert_close(*results, atol=0, rtol=0)


def test_a_prediction_of_the_wrong_horizon_is_refused():
    scene = scene_of(busy_merge())
    prediction = constant_velocity(scene)
    with pytest.raises(InputError, match=r"Prediction.states has shape \(1, 1, 5, 19, 4\)"):
        planner()(scene, prediction.replace(states=prediction.states[:, :, :, 1:]))


@pytest.mark.parametrize("place", [18.0, 21.0])
def test_the_ego_clears_the_last_car_of_a_slow_queue_though_it_ends_ahead_of_that_one_s_leader(place):
    queue = {"last": mover(place, 0.1, 1.0), "ahead": mover(place + 9, 0.4, 1.0, 0.1)}
    scene, plan = plan_for(scenario(road(2, limit=15.0), mover(0, speed=9), **queue), constant_velocity)
    assert plan.ego[0, -1, 0] > place + 9 and min(clearance(scene, plan.states[0], name) for name in queue) > 0.3


def test_nearest_agents_that_can_yield_are_joint_and_the_next_are_fixed():
    cars = {"beside": mover(0, WIDTH, 10), "far": mover(-5, 3 * WIDTH, 10), "near": mover(-2, 2 * WIDTH, 10)}
    world = scenario(road(4), mover(0, speed=10), leader=mover(15, speed=10), **cars)
    scene, plan = plan_for(world, ec_agents=1, fixed_agents=2)
    names = ("beside", "leader", "near", "far")
    assert [bool(plan.joint[0, index_of(scene, name)]) for name in names] == [True, False, False, False]
    assert [bool(plan.considered[0, index_of(scene, name)]) for name in names] == [True, True, True, False]


@torch.no_grad()
def test_a_scene_with_ten_times_the_usual_agents_and_lanes_plans():
    lanes = {
        f"{row}/{part}": straight_lane(20 * part - 200, 20 * part - 180, 8.0 * row, successors=(f"{row}/{part + 1}",))
        for row in range(35)
        for part in range(30)
    }
    others = {f"{row}/{x}": mover(x, 8.0 * row, 8) for row in range(35) for x in range(-90, 110, 20)}
    config = SceneConfig(max_agents=240, max_lane_pieces=640)
    scene = make_scene(scenario(lanes, mover(0, speed=8), **others), config=config)
    plan = planner()(scene, AgentFormer()(scene))
    assert scene.valid.sum() == 240 and plan.ok.all() and plan.violation["collision"] < 0.05
