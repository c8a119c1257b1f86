"""Replaying a generated scenario from some instant, with the same drivers and an ego that does something else."""

import numpy as np
import torch

from ijp_torch.core.digests import seed_of
from ijp_torch.datasets.generated.suite import FRAME_STEP, Generated, collides
from ijp_torch.datasets.samples import Sample, Sampling
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.scene import Counterfactual
from ijp_torch.world.tracks import Kind, Track
from ijp_torch.world.windows import make_scene, recorded_future

_ACCELERATIONS = (-4.0, 2.0)
"""The ego's is drawn evenly from this range, and held [m/s^2]."""
_STEERING_TIME, _STEERING_LENGTH = 3.0, 12.0
_AFFECTED_DISTANCE = 1.0
"""The ego affects an agent that ends further than this from where it did in the scenario itself [m]."""


def counterfactual_samples(generated: Generated, sampling: Sampling) -> list[Sample]:
    """One random action every `stride` seconds. Those are kept that affect somebody and end in no collision."""
    scenario, config = generated.scenario, sampling.scene
    random, traffic = np.random.default_rng(seed_of(scenario.name)), Traffic(generated.actors)
    first, steps = (
        int(np.ceil(count * config.dt / FRAME_STEP - 1e-6)) for count in (config.history - 1, config.horizon)
    )
    instants = range(first, len(scenario.tracks["ego"].times) - steps, max(round(sampling.stride / FRAME_STEP), 1))
    samples: list[Sample] = []
    for frame in range(instants.stop):
        if frame in instants:
            states = replay(traffic, _random_action(random, generated.actors[0].path, traffic.states()[0], steps))
            if not collides(generated.actors, states):
                samples += _sample(generated, (frame + np.arange(steps + 1)) * FRAME_STEP, states, sampling)
        traffic.step(FRAME_STEP)
    return samples


def replay(traffic: Traffic, ego: np.ndarray) -> np.ndarray:
    """States (frame, actor, 4) from now on, if actor 0 goes through the given ones. `traffic` is left as it is."""
    traffic, frames = traffic.fork(), []
    for state in ego:
        traffic.place(0, state)
        frames.append(traffic.states())
        traffic.step(FRAME_STEP)
    return np.stack(frames)


def _random_action(random: np.random.Generator, path: Polyline, start: np.ndarray, steps: int) -> np.ndarray:
    """A steady acceleration. An ego beside its path either moves onto it at once, or stays where it is."""
    speed = (start[2] + random.uniform(*_ACCELERATIONS) * FRAME_STEP * np.arange(steps + 1)).clip(0)
    distance = np.concatenate([[0.0], (speed[1:] + speed[:-1]).cumsum() * FRAME_STEP / 2])
    station, offset = map(float, path.project(start[:2]))
    slope = np.tan(start[3] - path.heading(station))
    end = offset if abs(slope) < 0.01 and random.random() < 0.3 else 0.0
    length = max(_STEERING_TIME * start[2], _STEERING_LENGTH)
    share = (distance / length).clip(max=1)
    offsets = end + (1 - share) ** 2 * ((offset - end) * (1 + 2 * share) + slope * length * share)
    slopes = (1 - share) * ((end - offset) / length * 6 * share + slope * (1 - 3 * share))
    heading = path.heading(station + distance)
    points = path.at(station + distance) + offsets[:, None] * np.stack([-np.sin(heading), np.cos(heading)], 1)
    return np.column_stack([points - points[0] + start[:2], speed, heading + np.arctan(slopes)])


def _sample(generated: Generated, times: np.ndarray, states: np.ndarray, sampling: Sampling) -> list[Sample]:
    scenario, times = generated.scenario, times.round(9)
    tracks = {
        name: track if track.kind == Kind.STATIC else Track(track.kind, track.length, track.width, times, own)
        for (name, track), own in zip(scenario.tracks.items(), states.swapaxes(0, 1), strict=True)
    }
    scene = make_scene(scenario, "ego", float(times[0]), sampling.scene)
    future, factual = recorded_future(scenario.with_tracks(tracks, FRAME_STEP), scene), recorded_future(scenario, scene)
    affected = torch.linalg.vector_norm((future.states - factual.states)[:, :, -1, :2], dim=-1) > _AFFECTED_DISTANCE
    affected[:, 0] = False
    return [(scene, Counterfactual(future.states, future.valid, affected))] if affected.any() else []
