"""Small scenarios with known answers, and shapely's view of a plan."""

from dataclasses import replace

import numpy as np
import shapely
import torch
from shapely import affinity

from ijp_torch import JointPlanner, Kind, KinematicPredictor, PlannerConfig, Prediction, Scenario, make_scene
from ijp_torch.runtime.configs import override
from ijp_torch.world.dynamics import roll_out
from ijp_torch.world.lanes import Lane
from ijp_torch.world.tracks import Track

WIDTH = 3.6
NOW = 1.0


def straight_lane(start, end, y=0.0, **fields):
    x = np.linspace(start, end, 5)
    left, right = (np.column_stack([x, np.full(5, y + side * WIDTH / 2)]) for side in (1, -1))
    return Lane(left, right, **fields)


def strip(start, end, width=WIDTH, **fields):
    """A straight lane between any two points."""
    centre, (x, y) = np.linspace(start, end, 5), np.subtract(end, start)
    half = width / 2 * np.array([-y, x]) / np.hypot(x, y)
    return Lane(centre + half, centre - half, **fields)


def arc_lane(centre, radius, start, end, **fields):
    angles, turn = np.linspace(start, end, 30), np.sign(end - start)
    unit = np.column_stack([np.cos(angles), np.sin(angles)])
    return Lane(centre + (radius - turn * WIDTH / 2) * unit, centre + (radius + turn * WIDTH / 2) * unit, **fields)


def road(count=1, limit=10.0):
    """Parallel lanes along x. Lane 0 is at y = 0, and the others are to its left."""
    return {
        str(i): straight_lane(
            -150, 400, i * WIDTH, speed_limit=limit, left_neighbour=str(i + 1), right_neighbour=str(i - 1)
        )
        for i in range(count)
    }


def ramp(end, limit=10.0):
    """The lane at y = 0 stops at `end`, and the one to its left goes on."""
    return {
        "ramp": straight_lane(-150, end, 0.0, speed_limit=limit, left_neighbour="main"),
        "main": straight_lane(-150, end, WIDTH, speed_limit=limit, right_neighbour="ramp", successors=("on",)),
        "on": straight_lane(end, 400, WIDTH, speed_limit=limit),
    }


def mover(x, y=0.0, speed=0.0, heading=0.0, kind=Kind.VEHICLE, size=None, duration=5.0):
    """A track at constant velocity that is at (x, y) at time NOW."""
    times = np.arange(round(duration * 10) + 1) / 10
    way = speed * (times - NOW)
    states = np.column_stack([x + way * np.cos(heading), y + way * np.sin(heading), 0 * way + speed, 0 * way + heading])
    return Track(kind, *(size or ((0.6, 0.6) if kind == Kind.PEDESTRIAN else (4.5, 1.8))), times, states)


def scenario(lanes, ego, **others):
    return Scenario("test", 0.1, {"ego": ego, **others}, lanes, ego="ego")


def moved(original, angle=0.0, shift=(0.0, 0.0)):
    """The same scenario in other coordinates."""
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def place(points):
        return None if points is None else points @ rotation + shift

    def turn(states):
        return np.column_stack([place(states[:, :2]), states[:, 2], np.angle(np.exp(1j * (states[:, 3] + angle)))])

    return replace(
        original,
        tracks={name: replace(track, states=turn(track.states)) for name, track in original.tracks.items()},
        lanes={
            name: replace(lane, left=place(lane.left), right=place(lane.right), stop_point=place(lane.stop_point))
            for name, lane in original.lanes.items()
        },
        problems={},
    )


def scene_of(world, dtype=torch.float64):
    return make_scene(world, "ego", NOW, dtype=dtype)


def constant_velocity(scene):
    inputs = scene.state.new_zeros(*scene.valid.shape, scene.horizon, 2)
    return Prediction(roll_out(scene.state, inputs, scene.dt)[:, None], inputs.new_zeros(len(inputs), 1))


def planner(**changes):
    return JointPlanner(override(PlannerConfig(), changes))


@torch.no_grad()
def plan_for(world, predictor=None, **changes):
    scene = scene_of(world)
    return scene, planner(**changes)(scene, (predictor or KinematicPredictor())(scene))


def shape(state, size, kind=Kind.VEHICLE):
    x, y, _, heading = map(float, state)
    length, width = map(float, size)
    if kind == Kind.PEDESTRIAN:
        return shapely.Point(x, y).buffer(max(length, width) / 2, 64)
    box = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    return affinity.translate(affinity.rotate(box, heading, (0, 0), use_radians=True), x, y)


def index_of(scene, name):
    return scene.frames[0].agent_ids.index(name)


def clearance(scene, states, name, other="ego", others_states=None):
    """Least distance between two agents by shapely, at the steps and at four instants between each two."""

    def shapes(agent, all_states):
        rows = torch.cat([scene.state[0, agent, None], all_states[agent]]).detach().numpy()
        rows[:, 3] = np.unwrap(rows[:, 3])
        fine = np.linspace(0, len(rows) - 1, 5 * len(rows) - 4)
        rows = np.column_stack([np.interp(fine, np.arange(len(rows)), column) for column in rows.T])
        return [shape(row, scene.size[0, agent], scene.kind[0, agent]) for row in rows]

    theirs = shapes(index_of(scene, name), states if others_states is None else others_states)
    return float(shapely.distance(shapes(index_of(scene, other), states), theirs).min())


def busy_merge():
    """Ego, EC and fixed agents, a pedestrian, and collision rows that bind."""
    return scenario(
        ramp(42.0),
        mover(0.0, 0.9, 10.0, 0.08),
        follower=mover(-4.6, WIDTH, 10.8),
        second=mover(-13.0, WIDTH + 0.1, 11.0),
        leader=mover(15.0, WIDTH - 0.1, 9.5),
        walker=mover(45.0, 12.0, 1.0, -1.5, Kind.PEDESTRIAN),
    )
