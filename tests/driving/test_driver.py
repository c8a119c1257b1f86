import pickle

import numpy as np
import pytest
import torch

from ijp_torch import Driver, InputError, JointPlanner, Kind, Lane, PlannerConfig, TrafficLight, load_checkpoint
from ijp_torch.baselines.idm import IdmPlanner
from ijp_torch.world.lane_graph import LaneGraph
from tests.support.scenes import WIDTH, moved, mover, road, scenario, straight_lane, strip

IDM = IdmPlanner(PlannerConfig())
EGO = {"ego": (0.0, 0.0, 8.0, 0.0)}


def quick(lanes=None, route=("0",), **options):
    return Driver(road(1) if lanes is None else lanes, route, planner=IDM, **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_history_is_the_true_motion_at_any_intervals(seed):
    driver, times = quick(), np.cumsum(10 ** np.random.default_rng(seed).uniform(-3, 0.3, 30))
    agents = [{"ego": (8 * time, 0, 8, 0), 7: (30 + 5 * time, WIDTH, 5, 0)} for time in times]
    for time, seen in zip(times[:-1], agents, strict=False):
        driver.observe(time, seen)
    scene = driver.step(times[-1], agents[-1]).scene
    expected = np.array([[0], [30 - 3 * times[-1]]]) + np.outer([8, 5], 0.15 * np.arange(-6, 1))
    assert scene.frames[0].agent_ids == ("ego", "7") and scene.history_valid.all()
    np.testing.assert_allclose(scene.history[0, :, :, 0], expected, atol=1e-4)


def test_unix_time_and_utm_coordinates_change_nothing():
    def drive(epoch, angle, shift):
        world = moved(scenario(road(1), mover(0, speed=8), leader=mover(20, speed=3)), angle, shift)
        driver = quick(world.lanes)
        for frame in range(12):
            step = driver.step(epoch + frame / 10, {name: track.states[frame] for name, track in world.tracks.items()})
        return step

    near, far = drive(0.0, 0.0, (0, 0)), drive(1.7e9, 2.0, (331_000, 4_690_000))
    np.testing.assert_allclose(far.plan.ego, near.plan.ego, atol=1e-3)
    np.testing.assert_allclose(far.scene.frames[0].to_local(far.trajectory), near.plan.ego[0], atol=1e-3)
    assert far.acceleration == pytest.approx(near.acceleration, abs=1e-3) and near.acceleration < -0.5


def test_sizes_and_kinds_are_remembered_until_the_agent_has_gone():
    driver, both = quick(), EGO | {"a": (9, 5, 1, 0)}
    driver.step(0.0, both, sizes={"a": (0.5, 0.25)}, kinds={"a": "Pedestrian"})
    kept = driver.step(3.0, both).scene
    driver.observe(4.6, EGO), driver.observe(6.0, EGO)
    anew = driver.step(6.1, both).scene
    assert (kept.size[0, 1].tolist(), kept.kind[0, 1]) == ([0.5, 0.25], Kind.PEDESTRIAN)
    assert (anew.size[0, 1, 0], anew.kind[0, 1], anew.history_valid[0, 1].sum()) == (4.5, Kind.VEHICLE, 1)


def test_passers_by_leave_nothing_behind():
    driver, stored = quick(), []
    for frame in range(1000, 1600):
        driver.observe(frame / 8, EGO | {frame: (9, 5, 1, 0)}, {frame: (4, 2)}, {frame: Kind.CYCLIST})
        stored += [len(pickle.dumps(driver))] if frame in (1399, 1499, 1599) else []
    assert len(set(stored)) == 1


@pytest.mark.parametrize("mapped", [None, "green", "red"])
def test_a_reported_light_holds_for_its_step_over_the_maps_own(mapped):
    lights = (TrafficLight(((mapped, 9.0),)),) if mapped else ()
    driver = quick({1: straight_lane(-50, 25, successors=("2",), lights=lights), 2: straight_lane(25, 200)}, [1, 2])
    reports = [None, {1: "red"}, {1: "green"}, None]
    stops = [driver.step(time, EGO, lights=shown).trajectory[-1, 2] < 5 for time, shown in enumerate(reports)]
    assert stops == [mapped == "red", True, False, mapped == "red"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.5, EGO), "must advance"),
        ((np.nan, EGO), "time is nan"),
        ((1.7e12, EGO), "must be in seconds"),
        ((1.7e18, EGO), "must be in seconds"),
        ((2, EGO | {3: (1e30, 0, 0, 0)}), "a coordinate of agent '3'"),
        ((2, {"ego": (0, 0, 1e6, 0)}), "the speed of agent 'ego'"),
        ((2, EGO, {"ego": (1e9, 2)}), "the size of agent 'ego'"),
        ((2, EGO | dict.fromkeys(range(20_000), (9, 9, 0, 0))), "number of agents"),
        ((2, {"car": (0, 0, 0, 0)}), "the ego, 'ego', is not among"),
        ((2, EGO | {3: (0, np.nan, 0, 0)}), "agent '3'"),
        ((2, EGO | {3: (0, 0)}), "agent '3'"),
        ((2, EGO | {3: (9, 0, 0, 0), "3": (19, 0, 0, 0)}), "two ids"),
        ((2, [(0, 0, 0, 0)]), "must be a mapping"),
        ((2, EGO, {"ego": (4, 0)}), "size"),
        ((2, EGO, None, {"ego": "tank"}), "one of vehicle"),
        ((2, EGO, None, {"ego": "static"}), "vehicle or cyclist"),
        ((2, EGO, None, None, {"x": "red"}), "lane 'x'"),
        ((2, EGO, None, None, {"0": "blue"}), "one of green"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(arguments, message):
    driver = quick()
    driver.observe(1.0, EGO)
    with pytest.raises(InputError, match=message):
        driver.step(*arguments)
    assert not driver.step(1.1, EGO).failure


def test_a_step_that_is_refused_half_way_changes_nothing():
    def planner(scene, prediction, previous):
        return "no plan" if scene.state[0, 0, 2] == 13 else IDM(scene, prediction)

    disturbed, calm = (Driver(road(1), ["0"], planner=planner) for _ in range(2))
    for driver in (disturbed, calm):
        driver.step(0.0, {"ego": (0, 0.5, 8, 0)})
    with pytest.raises(InputError, match="must return a Plan"):
        disturbed.step(0.1, {"ego": (1, 0.3, 13, -0.1)}, sizes={"ego": (9, 3)})
    after, expected = (driver.step(0.1, {"ego": (0.8, 0.5, 8, 0)}) for driver in (disturbed, calm))
    assert (after.trajectory == expected.trajectory).all() and after.steering == expected.steering


def test_a_lights_first_report_does_not_build_the_map_again(monkeypatch):
    driver = quick({1: straight_lane(-50, 25, successors=("2",)), 2: straight_lane(25, 200)}, [1, 2])
    assert not driver.step(0.0, EGO).scene.lanes.ends_at_red.any()
    monkeypatch.setattr(LaneGraph, "__init__", None)
    monkeypatch.setattr(LaneGraph.pieces, "func", None)
    scene = driver.step(0.1, EGO, lights={1: "red"}).scene
    assert scene.route.stop_distance[0, 0] == 25 and scene.lanes.ends_at_red.sum() == 1


@pytest.mark.parametrize(
    ("colour", "stop", "way"), [("stop", 25, 25), ("give_way", np.inf, 25), ("green", np.inf, np.inf)]
)
def test_a_light_may_act_as_a_sign(colour, stop, way):
    driver = quick({1: straight_lane(-50, 25, successors=("2",)), 2: straight_lane(25, 200)}, [1, 2])
    route = driver.step(0.0, EGO, lights={1: colour}).scene.route
    assert (route.rules.stop_sign[0], route.rules.give_way[0, 0], route.stop_distance.min()) == (stop, way, np.inf)


def test_a_plan_keeps_to_the_vehicles_limits_and_the_planner_its_own():
    planner, agents = JointPlanner(), {"ego": (0, 0, 14, 0), "wreck": (24, 0, 0, 0)}
    usual = planner.config
    weak, strong = Driver.step_batch(
        [Driver(road(1), ["0"], planner=planner) for _ in range(2)],
        [{"time": 0, "agents": agents, "limits": {"max_braking": braking}} for braking in (3, 50)],
    )
    assert np.diff(weak.trajectory[:, 2]).min() / 0.15 == pytest.approx(-3, abs=0.01) and weak.acceleration >= -3
    assert -6.01 < np.diff(strong.trajectory[:, 2]).min() / 0.15 < -4 and planner.config is usual
    with pytest.raises(InputError, match="may name max_speed"):
        quick().step(0, EGO, limits={"braking": 3})


def test_an_unknown_route_lane_is_named():
    with pytest.raises(InputError, match="lane 'nowhere'"):
        quick(route=["0", "nowhere"])


def test_a_reset_driver_is_as_new():
    driver = quick()
    first = driver.step(0.0, EGO)
    driver.step(0.1, {"ego": (1, 1, 3, 0.2)}, {"ego": (9, 3)})
    driver.reset()
    again = driver.step(0.0, EGO)
    assert (again.trajectory == first.trajectory).all() and again.steering == first.steering


def closed_loop(drivers, starts, steps, together):
    """Egos follow their plans exactly, behind different numbers of slower cars."""
    egos, driven = [np.array(start, float) for start, _ in starts], []
    for frame in range(steps):
        time, active = 0.15 * frame, range(len(drivers) if frame > 1 else 1)
        cars = [{i: (18 + 11 * i + 4 * time, i % 2 * WIDTH, 4, 0) for i in range(count)} for _, count in starts]
        seen = [{"time": time, "agents": {"ego": egos[i], **cars[i]}} for i in active]
        if together:
            taken = Driver.step_batch([drivers[i] for i in active], seen)
        else:
            taken = [drivers[i].step(**seen[i]) for i in active]
        egos[: len(taken)] = [step.trajectory[0] for step in taken]
        driven += [(*step.trajectory.ravel(), step.acceleration, step.steering) for step in taken]
    return driven


@pytest.mark.parametrize(("checkpoint", "steps"), [(None, 6), ("bundled", 24)])
def test_a_batch_gives_each_episode_exactly_what_it_gets_alone(checkpoint, steps):
    def drive(together):
        drivers = [Driver(road(count), ["0"], checkpoint=checkpoint) for count in (2, 3)]
        return closed_loop(drivers, [((0, 0.3, 9, 0), 2), ((0, 0, 7, 0.05), 5)], steps, together)

    assert drive(together=True) == drive(together=False)


def test_a_batch_is_one_call_and_a_failure_stays_in_its_episode():
    calls = []

    def planner(scene, prediction, previous):
        calls.append(len(scene.frames))
        if (scene.state[:, 0, 2] == 13).any():
            raise RuntimeError("unlucky")
        return IDM(scene, prediction)

    drivers = [Driver(road(count), ["0"], planner=planner) for count in (1, 2)]
    Driver.step_batch(drivers, [{"time": 0, "agents": EGO}] * 2)
    assert calls == [2]
    good, bad = Driver.step_batch(drivers, [{"time": 1, "agents": {"ego": (8, 0, speed, 0)}} for speed in (8, 13)])
    assert (good.failure, bad.failure, bad.plan) == ("", "RuntimeError: unlucky", None)
    assert good.acceleration > 0 and bad.acceleration == pytest.approx(-4, abs=0.01)


def test_modules_that_are_in_training_are_used_as_in_evaluation_and_left_alone():
    predictor = load_checkpoint("bundled").predictor
    expected = Driver(road(1), ["0"], predictor=predictor).step(0, EGO | {"a": (15, 0, 5, 0)})
    predictor.train().encoder.eval()
    planner, random = JointPlanner(), torch.get_rng_state()
    step = Driver(road(1), ["0"], predictor=predictor, planner=planner).step(0, EGO | {"a": (15, 0, 5, 0)})
    assert (step.trajectory == expected.trajectory).all() and torch.get_rng_state().equal(random)
    assert predictor.training and planner.training and not predictor.encoder.training


@pytest.mark.parametrize(("wheelbase", "rear", "dt"), [(2.0, 0.0, 0.1), (4.5, 2.25, 0.25)])
def test_the_control_holds_a_bend_with_a_vehicle_that_it_was_not_told_about(wheelbase, rear, dt):
    """The position is taken `rear` ahead of the rear axle, and the heading is the body's."""
    angles, radius = np.linspace(-0.5, 4.0, 120), 20.0
    circle = np.column_stack([np.sin(angles), -np.cos(angles)])
    driver = quick({0: Lane((radius - 1.8) * circle, (radius + 1.8) * circle, speed_limit=6.0)})
    x, y, speed, heading, offsets = 0.0, -radius, 6.0, 0.0, []
    for frame in range(round(6 / dt)):
        step = driver.step(frame * dt, {"ego": (x, y, speed, heading)})
        slip = np.arctan(rear / wheelbase * np.tan(step.steering))
        for _ in range(20):
            x, y = x + speed * np.cos(heading + slip) * dt / 20, y + speed * np.sin(heading + slip) * dt / 20
            heading += speed * np.cos(slip) * np.tan(step.steering) / wheelbase * dt / 20
            speed += step.acceleration * dt / 20
        offsets.append(abs(np.hypot(x, y) - radius))
    assert max(offsets) < 0.6 and offsets[-1] < 0.25 and heading > 1.4


STREET = {"0": straight_lane(-150, 150), "back": strip((150, WIDTH), (-150, WIDTH))}


@pytest.mark.parametrize(("lanes", "route"), [(road(1), ["0"]), (road(1), []), (STREET, ["0"])])
@pytest.mark.parametrize("speed", [0.0, 6.0])
def test_an_ego_that_faces_against_its_lane_stops_and_says_so(lanes, route, speed):
    step = quick(lanes, route).step(0.0, {"ego": (0, 0, speed, np.pi)})
    assert step.failure == "the ego faces against its lane, '0'"
    assert step.trajectory[-1, 2] == pytest.approx(0, abs=1e-4) and step.acceleration <= 0


@pytest.mark.parametrize(("heading", "route"), [(0.0, ["0"]), (0.0, []), (np.pi, ["0"])])
def test_overtaking_is_not_the_wrong_way_and_nor_is_leaving_the_route(heading, route):
    assert not quick(STREET, route).step(0.0, {"ego": (0, WIDTH, 6, heading)}).failure
