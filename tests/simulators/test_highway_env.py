import re
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from ijp_torch import Driver, InputError, Kind, PlannerConfig
from ijp_torch.baselines.idm import IdmPlanner
from tests.support.optional import require

require("highway_env")

import gymnasium  # noqa: E402
from highway_env.vehicle.kinematics import Vehicle  # noqa: E402

from ijp_torch.simulators.highway_env import HighwayEnvAdapter  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:gymnasium", "ignore::UserWarning:gymnasium")
MANUAL = (Path(__file__).parents[2] / "docs" / "driving.md").read_text(encoding="utf-8")
ROUNDABOUT, OWN_SIMULATOR = re.findall("```python\n(.*?)```", MANUAL, re.DOTALL)


def start(name, **config):
    env = gymnasium.make(name, config={"policy_frequency": 5, **config})
    env.reset(seed=0)
    return env.unwrapped


def drive_alone(env, steps, destination=None):
    """Yields the ego after each step."""
    env.road.vehicles[:] = [env.vehicle]
    adapter = HighwayEnvAdapter(env, destination)
    driver = Driver(adapter.lanes, adapter.route, planner=IdmPlanner(PlannerConfig()))
    for _ in range(steps):
        env.step(adapter.action(driver.step(**adapter.observe())))
        yield env.vehicle


def test_the_manuals_example_has_twenty_lines_at_most_and_leaves_the_roundabout_without_a_crash():
    exec(ROUNDABOUT, names := {})
    ego = names["env"].unwrapped.vehicle
    assert len(ROUNDABOUT.splitlines()) <= 20
    assert not ego.crashed and ego.on_road and ego.lane_index[1] in ("nxs", "nxr")


def test_the_manuals_other_example_runs():
    exec(OWN_SIMULATOR, {})


@pytest.mark.parametrize("name", ["roundabout-v0", "merge-v0", "intersection-v0", "racetrack-v0", "exit-v0"])
def test_lanes_and_vehicles_are_where_the_environment_has_them(name):
    env = start(name)
    adapter = HighwayEnvAdapter(env)
    agents = adapter.observe()["agents"]
    for vehicle in env.road.vehicles:
        (x, y, speed, heading), *_ = (own for own in agents.values() if own[0] == vehicle.position[0])
        centre = adapter.lanes[":".join(map(str, vehicle.lane_index))].centre
        station, to_the_left = centre.project(np.array([x, y]))
        along, to_the_right = vehicle.lane.local_coordinates(vehicle.position)
        assert -to_the_left == pytest.approx(to_the_right, abs=0.05) and speed == vehicle.speed
        assert np.sin(centre.heading(station) - heading) == pytest.approx(
            np.sin(vehicle.heading - vehicle.lane.heading_at(along)), abs=0.05
        )


@pytest.mark.parametrize(("destination", "road"), [(None, "o1"), ("o3", "o3")])
def test_the_ego_turns_towards_its_destination_within_its_lane(destination, road):
    env = start("intersection-v0", spawn_probability=0)
    on_road = [ego.on_road for ego in drive_alone(env, 45, destination)]
    assert all(on_road) and env.vehicle.lane_index[1] == road and abs(env.vehicle.lane_offset[1]) < 0.3


@pytest.mark.parametrize("name", ["highway-fast-v0", "merge-v0", "two-way-v0", "u-turn-v0", "racetrack-v0"])
def test_a_task_with_other_actions_takes_our_acceleration_until_it_is_reset(name):
    env = start(name)
    own, before, adapter = env.action_space, env.vehicle.speed, HighwayEnvAdapter(env)
    step = Driver(adapter.lanes, adapter.route, planner=IdmPlanner(PlannerConfig())).step(**adapter.observe())
    env.step(adapter.action(step))
    assert env.vehicle.speed == pytest.approx(before + 0.2 * step.acceleration)
    env.reset()
    assert env.action_space == own
    with pytest.raises(InputError, match="has been reset"):
        adapter.observe()


@pytest.mark.parametrize(
    ("action", "gap", "leader_speed"),
    [({}, 25, 30), ({"action": {"type": "ContinuousAction", "acceleration_range": (-3, 2)}}, 160, 0)],
    ids=["a leader brakes as hard as its drivers can", "the ego has weak brakes"],
)
def test_the_car_can_brake_as_the_plan_does(action, gap, leader_speed):
    env = start("highway-v0", lanes_count=1, vehicles_count=0, **action)
    adapter, ego = HighwayEnvAdapter(env), env.vehicle
    leader = Vehicle(env.road, ego.position + np.array([gap + ego.LENGTH, 0]), speed=leader_speed)
    env.road.vehicles.append(leader)
    driver, ego.speed = Driver(adapter.lanes, adapter.route), 30
    while ego.speed > 1 and not ego.crashed and env.time < 20:
        leader.action["acceleration"] = -min(6, 5 * leader.speed) * (env.time > 2)
        step, before = driver.step(**adapter.observe()), ego.speed
        env.step(adapter.action(step))
        assert ego.speed == pytest.approx(before + 0.2 * step.acceleration)
    assert ego.speed <= 1 and not ego.crashed


def test_side_roads_and_entries_give_way():
    def giving_way(name):
        return {lane_id for lane_id, lane in HighwayEnvAdapter(start(name)).lanes.items() if lane.give_way}

    junction = giving_way("intersection-v0")
    assert {"ir0:il2:0", "ir1:il2:0"} <= junction and not {"ir1:il3:0", "o0:ir0:0"} & junction
    for name in ("roundabout-v0", "roundabout-generic-v0"):
        assert {lane_id.split(":")[0] for lane_id in giving_way(name)} == {"ses", "ees", "nes", "wes"}


def test_an_obstacle_is_static():
    assert list(HighwayEnvAdapter(start("merge-v0")).observe()["kinds"].values()) == [Kind.STATIC]


def test_mistakes_are_named():
    with pytest.raises(InputError, match="not an environment of highway-env"):
        HighwayEnvAdapter(gymnasium.make("CartPole-v1"))
    with pytest.raises(InputError, match="controls 2 vehicles"):
        HighwayEnvAdapter(start("intersection-multi-agent-v0"))
    with pytest.raises(InputError, match="to 'home'; the nodes are"):
        HighwayEnvAdapter(start("merge-v0"), "home")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "highway_env.envs.common.abstract", None)
    monkeypatch.delitem(sys.modules, HighwayEnvAdapter.__module__)
    with pytest.raises(InputError, match=r"pip install '\.\[sim\]'"):
        import_module(HighwayEnvAdapter.__module__)
