"""Generating scenarios by kind and seed."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
import torch

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.generated.blocked_lane import blocked_lane
from ijp_torch.datasets.generated.braking_leader import braking_leader
from ijp_torch.datasets.generated.crosswalk import crosswalk
from ijp_torch.datasets.generated.cut_in import cut_in
from ijp_torch.datasets.generated.cyclist import cyclist
from ijp_torch.datasets.generated.jaywalker import jaywalker
from ijp_torch.datasets.generated.junctions import left_turn, signals
from ijp_torch.datasets.generated.merge import merge
from ijp_torch.datasets.generated.queue import queue
from ijp_torch.datasets.generated.roundabout import roundabout
from ijp_torch.datasets.generated.stage import Setup
from ijp_torch.datasets.recording import Recording
from ijp_torch.traffic.actors import Actor
from ijp_torch.traffic.simulation import Traffic
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track

Split = Literal["train", "val", "test"]

KINDS: dict[str, Callable[[np.random.Generator], Setup]] = {
    "merge": merge,
    "blocked-lane": blocked_lane,
    "crosswalk": crosswalk,
    "queue": queue,
    "cut-in": cut_in,
    "braking-leader": braking_leader,
    "left-turn": left_turn,
    "roundabout": roundabout,
    "signals": signals,
    "jaywalker": jaywalker,
    "cyclist": cyclist,
}
FRAME_STEP = 0.1
_FRAMES = 161


class Generated(NamedTuple):
    """A scenario with the actors that made it, in the order of its tracks, so that it can be run again."""

    kind: str
    scenario: Scenario
    actors: list[Actor]


def check_kind(kind: str) -> None:
    """Refuse a kind that does not exist."""
    if kind not in KINDS:
        raise InputError(f"there is no kind of scenario {kind!r}; there are: {', '.join(KINDS)}")


def generate_scenario(kind: str, seed: int = 0, split: Split = "test") -> Scenario:
    """Sixteen seconds of simulated traffic in which nobody collides. Its ego is the track `ego`.

    The same arguments always give the same scenario, and the splits share none.
    """
    return generate(kind, seed, split).scenario


def generate(kind: str, seed: int, split: Split) -> Generated:
    """A scenario of `generate_scenario`, with its actors."""
    check_kind(kind)
    if split not in get_args(Split) or seed < 0:
        raise InputError(f"split {split!r} must be train, val or test, and seed {seed} must be 0 or more")
    random = np.random.default_rng([zlib.crc32(f"{kind}/{split}".encode()), seed])
    while True:
        setup = KINDS[kind](random)
        states = _simulate(setup)
        if not collides(setup.actors, states):
            break
    times, tracks = (np.arange(_FRAMES) * FRAME_STEP).round(9), {}
    for index, actor in enumerate(setup.actors):
        frames = 1 if actor.kind == Kind.STATIC else _FRAMES
        track = Track(actor.kind, actor.length, actor.width, times[:frames], states[:frames, index])
        tracks[str(index) if index else "ego"] = track
    return Generated(kind, Scenario(f"{kind}/{split}/{seed}", FRAME_STEP, tracks, setup.lanes, ego="ego"), setup.actors)


def suite(count: int, seed: int = 0, only: str | None = None) -> list[tuple[str, int]]:
    """Kinds and seeds of so many scenarios, of all kinds in turn or of `only` one."""
    kinds = [only] if only else list(KINDS)
    return [(kinds[i % len(kinds)], seed * 10**6 + i // len(kinds)) for i in range(count)]


def generated_recording(kind: str, seed: int, split: Split) -> Recording:
    """A scenario to be generated when it is needed. The generator's code is what it is made from."""
    return Recording(f"{kind}/{split}/{seed}", generate_scenario, (kind, seed, split), _generator_files())


@cache
def _generator_files() -> tuple[Path, ...]:
    return tuple(
        sorted(path for file in (__file__, inspect.getfile(Traffic)) for path in Path(file).parent.glob("*.py"))
    )


def _simulate(setup: Setup) -> np.ndarray:
    traffic, frames = Traffic(setup.actors), []
    for _ in range(_FRAMES):
        frames.append(traffic.states())
        traffic.step(FRAME_STEP)
    return np.stack(frames)


def collides(actors: list[Actor], states: np.ndarray) -> bool:
    """Whether any two boxes overlap in states of shape (frame, actor, 4)."""
    first, second = np.triu_indices(len(actors), 1)
    sizes = np.array([(actor.length, actor.width) for actor in actors])
    boxes = (states[:, first], sizes[first], states[:, second], sizes[second])
    return bool((box_gap(*map(torch.from_numpy, boxes)) < 0).any())
