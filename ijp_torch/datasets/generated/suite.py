"""Generating scenarios by kind and seed."""

import zlib
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import torch

from ijp_torch.datasets.generated.blocked_lane import blocked_lane
from ijp_torch.datasets.generated.crosswalk import crosswalk
from ijp_torch.datasets.generated.merge import merge
from ijp_torch.datasets.generated.stage import Setup
from ijp_torch.errors import InputError
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track

Split = Literal["train", "val", "test"]

KINDS: dict[str, Callable[[np.random.Generator], Setup]] = {
    "merge": merge,
    "blocked-lane": blocked_lane,
    "crosswalk": crosswalk,
}
_FRAME_STEP = 0.1
_FRAMES = 161


def generate_scenario(kind: str, seed: int = 0, split: Split = "test") -> Scenario:
    """Sixteen seconds of simulated traffic in which nobody collides. Its ego is the track `ego`.

    The same arguments always give the same scenario, and the splits share none.
    """
    if kind not in KINDS:
        raise InputError(f"there is no kind of scenario {kind!r}; there are: {', '.join(KINDS)}")
    if split not in get_args(Split) or seed < 0:
        raise InputError(f"split {split!r} must be train, val or test, and seed {seed} must be 0 or more")
    random = np.random.default_rng([zlib.crc32(f"{kind}/{split}".encode()), seed])
    while True:
        setup = KINDS[kind](random)
        states = _simulate(setup)
        if not _collides(setup, states):
            break
    times, tracks = (np.arange(_FRAMES) * _FRAME_STEP).round(9), {}
    for index, actor in enumerate(setup.actors):
        frames = 1 if actor.kind == Kind.STATIC else _FRAMES
        track = Track(actor.kind, actor.length, actor.width, times[:frames], states[:frames, index])
        tracks[str(index) if index else "ego"] = track
    return Scenario(f"{kind}/{split}/{seed}", _FRAME_STEP, tracks, setup.lanes, ego="ego")


def generate_split(split: Split, count: int, seed: int = 0) -> list[Scenario]:
    """Scenarios of all kinds in turn."""
    kinds = list(KINDS)
    return [generate_scenario(kinds[i % len(kinds)], seed * 10**6 + i // len(kinds), split) for i in range(count)]


def _simulate(setup: Setup) -> np.ndarray:
    traffic, frames = Traffic(setup.actors), []
    for _ in range(_FRAMES):
        frames.append(traffic.states())
        traffic.step(_FRAME_STEP)
    return np.stack(frames)


def _collides(setup: Setup, states: np.ndarray) -> bool:
    first, second = np.triu_indices(len(setup.actors), 1)
    sizes = np.array([(actor.length, actor.width) for actor in setup.actors])
    boxes = (states[:, first], sizes[first], states[:, second], sizes[second])
    return bool((box_gap(*map(torch.from_numpy, boxes)) < 0).any())
