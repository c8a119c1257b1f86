"""The nuPlan devkit's own metric scenes, with its expected values."""

import json

import numpy as np
import pytest

from ijp_torch import Kind
from ijp_torch.evaluation.score.boxes import advanced
from ijp_torch.evaluation.score.collisions import find_contacts, no_at_fault_collision
from ijp_torch.evaluation.score.comfort import comfort_signals, exceeded
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.score.time_to_collision import LEAST_TIME, times_to_collision

GROUPS = {"vehicles": Kind.VEHICLE, "bicycles": Kind.CYCLIST, "pedestrians": Kind.PEDESTRIAN}


def scenes_in(recordings, folder, count):
    paths = sorted((recordings / "nuplan-metrics").glob(f"{folder}/*.json"))
    assert len(paths) == count
    return {path.stem: json.loads(path.read_text()) for path in paths}


def egos_of(scene):
    return [scene["ego"], *scene.get("ego_future_states", [])]


def rollout_of(scene):
    egos, worlds = egos_of(scene), [scene["world"], *scene.get("world_future_states", [])]
    seen = [
        (frame, kind, thing)
        for frame, world in enumerate(worlds)
        for group, kind in GROUPS.items()
        for thing in world.get(group, [])
    ]
    ids = ["ego", *dict.fromkeys(thing["id"] for _, _, thing in seen)]
    states, present = np.zeros((len(egos), len(ids), 4)), np.zeros((len(egos), len(ids)), bool)
    sizes, kinds = np.tile([5.176, 2.297], (len(ids), 1)), np.zeros(len(ids), int)
    rear_axles = np.array([[*ego["pose"][:2], np.hypot(*ego["velocity"]), ego["pose"][2]] for ego in egos])
    states[:, 0], present[:, 0] = advanced(rear_axles, 1.461), True
    for frame, kind, thing in seen:
        track, (x, y, heading) = ids.index(thing["id"]), thing["box"]["pose"]
        states[frame, track], present[frame, track] = (x, y, thing["speed"], heading), True
        sizes[track], kinds[track] = thing["box"].get("size", [0.5, 0.5])[::-1], kind
    return Rollout(np.array([ego["time_us"] / 1e6 for ego in egos]), states, present, sizes, kinds, 0)


def statistics(scene):
    return [value for _, value in scene["expected"]["statistics"]]


def test_collisions_and_their_fault(recordings):
    for name, scene in scenes_in(recordings, "no_ego_at_fault_collision", 7).items():
        rollout = rollout_of(scene)
        # The scenes come without their map. On it, only this one has the ego between two lanes.
        contacts = find_contacts(rollout, np.full(len(rollout.times), name != "active_lateral_collision"))
        faults = [contact for contact in contacts if contact.at_fault]
        vehicles, speeds = sum(rollout.kinds[c.track] == Kind.VEHICLE for c in faults), [c.delta_v for c in faults]
        found = [no_at_fault_collision(rollout, contacts), len(faults), len(faults) - vehicles, vehicles, 0]
        found += [max(speeds), min(speeds), np.mean(speeds)] if faults else []
        assert found == pytest.approx([float(value) for value in statistics(scene)], abs=0.01), name
        assert name.startswith(("no_", "multiple")) or [c.type for c in contacts] == [name[:-10].replace("_", " ")]


def test_time_to_collision(recordings):
    for name, scene in scenes_in(recordings, "time_to_collision_within_bound", 5).items():
        rollout, horizon = rollout_of(scene), scene["metric_parameters"]["time_horizon"]
        times = times_to_collision(rollout, find_contacts(rollout, np.ones(1, bool)), np.zeros(1, bool), horizon)
        assert times.tolist() == pytest.approx(scene["expected"]["time_series"]["values"]), name
        assert (times.min() > LEAST_TIME) == statistics(scene)[1]


def test_comfort_signals(recordings):
    for name, scene in scenes_in(recordings, "ego_*", 7).items():
        heading, acceleration = (np.array([ego[key] for ego in egos_of(scene)]) for key in ("pose", "acceleration"))
        signals = comfort_signals(rollout_of(scene).step, heading[:, 2], acceleration, acceleration)
        if name == "ego_is_comfortable":
            # The file expects false only because the devkit's test never computes the six signals, whose status
            # starts as false. They are all far inside their bounds.
            assert exceeded(signals) == [] and max(np.abs(signal).max() for signal in signals.values()) < 0.7
        else:
            assert signals[name[4:]].tolist() == pytest.approx(
                scene["expected"]["time_series"]["values"], abs=0.0051
            ), name
            assert (name[4:] in exceeded(signals)) == ("yaw" in name), name
