"""Choosing the windows of a scenario: which vehicle is the ego, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ijp_torch.core.checks import require_positive, require_share
from ijp_torch.core.digests import seed_of
from ijp_torch.core.errors import InputError
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Future, Scene, collate
from ijp_torch.world.tracks import SAME_TIME, Kind, Track, TrackTable
from ijp_torch.world.windows import SceneConfig, make_scene, recorded_future

Sample = tuple[Scene, Future]

STANDING_DISTANCE = 1.0
"""An agent that moves less than this over the horizon is standing [m]."""
_PARKED_DISTANCE = 2.0
"""A vehicle whose whole track lies within this never moves: the rest is its tracker's noise [m]."""
_EXCERPT, _FEW_TRACKS = 60.0, 300
"""A recording with more tracks than this is cut in stretches of so many seconds."""


@dataclass(frozen=True)
class Sampling:
    """Every vehicle as the ego, every `stride` seconds, wherever its whole past and future were recorded."""

    scene: SceneConfig = SceneConfig()
    stride: float = 1.0
    standing_share: float = 1.0
    """Share of the windows with a standing ego that is kept; queues would otherwise dominate."""
    windows_per_scenario: int | None = None
    """At most this many windows of each scenario. Up to half of them are of its own ego."""
    counterfactual: bool = False
    """Instead, windows of generated scenarios in which the ego does something else than it did."""
    future_steps: int | None = None
    """Of each window's future, if that is to outlast the plan. The later ones need not have been recorded."""
    parked_egos: bool = True
    """Whether a vehicle that never moves is an ego too. Commands leave those out, but the names of caches hold what
    departs from the defaults here."""

    def __post_init__(self) -> None:
        require_positive(self, "stride")
        require_share(self, "standing_share")
        if self.windows_per_scenario is not None:
            require_positive(self, "windows_per_scenario")
        if self.future_steps is not None and self.future_steps < self.scene.horizon:
            raise InputError(
                f"future_steps is {self.future_steps}; it must be scene.horizon ({self.scene.horizon}) or more"
            )


class Window(NamedTuple):
    """One vehicle of a scenario at one instant."""

    ego: str
    time: float


def choose_windows(scenario: Scenario, sampling: Sampling) -> list[Window]:
    """The choice depends on the scenario's name, and on no other scenario."""
    scenario.require_future()
    random = np.random.default_rng(seed_of(scenario.name))
    found = _complete_windows(scenario, sampling)
    windows = [window for window, stands in found if not stands or random.random() < sampling.standing_share]
    windows = windows or [window for window, _ in found[:1]]
    if sampling.windows_per_scenario is None or len(windows) <= sampling.windows_per_scenario:
        return windows
    order = random.permutation(len(windows)).tolist()
    most = sampling.windows_per_scenario
    of_own_ego = [index for index in order if windows[index].ego == scenario.ego][: (most + 1) // 2]
    preferred = list(dict.fromkeys([*of_own_ego, *order]))
    return [windows[index] for index in sorted(preferred[:most])]


def cut_samples(scenario: Scenario, sampling: Sampling) -> list[Sample]:
    """The scene and the recorded future of each chosen window."""
    samples, config, steps = [], sampling.scene, sampling.future_steps or sampling.scene.horizon
    for _, group in groupby(choose_windows(scenario, sampling), lambda window: window.time // _EXCERPT):
        windows = list(group)
        start, end = windows[0].time - config.history * config.dt, windows[-1].time + steps * config.dt
        excerpt = _excerpt(scenario, start, end)
        scenes = (make_scene(excerpt, *window, config) for window in windows)
        samples += [(scene, recorded_future(excerpt, scene, steps)) for scene in scenes]
    return samples


def collate_samples(samples: Sequence[Sample]) -> Sample:
    """One batch of scenes and one of futures."""
    return collate([scene for scene, _ in samples]), collate([future for _, future in samples])


def _excerpt(scenario: Scenario, start: float, end: float) -> Scenario:
    """Without the tracks that miss a stretch of time, since every scene resamples all tracks that it is given."""
    if len(scenario.tracks) <= _FEW_TRACKS:
        return scenario
    start, end = start - scenario.frame_step, end + scenario.frame_step
    tracks = {
        name: track
        for name, track in scenario.tracks.items()
        if track.kind == Kind.STATIC or (track.times[0] <= end and start <= track.times[-1])
    }
    excerpt = replace(scenario, tracks=tracks, ego=None)
    excerpt.__dict__["graph"] = scenario.graph
    return excerpt


def _complete_windows(scenario: Scenario, sampling: Sampling) -> list[tuple[Window, bool]]:
    """Each window, and whether its ego stands; by time, and then in the order of the tracks."""
    vehicles = {name: track for name, track in scenario.tracks.items() if track.kind == Kind.VEHICLE}
    if not vehicles:
        return []
    egos = {name: track for name, track in vehicles.items() if sampling.parked_egos or _ever_moves(track)}
    step, config = scenario.frame_step, sampling.scene
    start = min(track.times[0] for track in vehicles.values())
    end = max(track.times[-1] for track in vehicles.values())
    offsets = config.dt * np.arange(1 - config.history, config.horizon + 1)
    first = start + step * np.ceil(-offsets[0] / step - SAME_TIME)
    instants = np.arange(first, end - offsets[-1] + SAME_TIME, step * max(1, round(sampling.stride / step)))
    found = []
    for name, track in egos.items():
        times = instants[slice(*np.searchsorted(instants, track.times[[0, -1]] + [-SAME_TIME, SAME_TIME]))]
        states, valid = TrackTable([track], step).sample((times[:, None] + offsets).ravel())
        positions = states[0, :, :2].reshape(len(times), len(offsets), 2)
        complete = valid.reshape(len(times), len(offsets)).all(1)
        stands = np.hypot(*(positions[:, -1] - positions[:, config.history - 1]).T) < STANDING_DISTANCE
        found += [(Window(name, round(float(times[i]), 9)), bool(stands[i])) for i in np.flatnonzero(complete)]
    return sorted(found, key=lambda entry: entry[0].time)


def _ever_moves(track: Track) -> bool:
    return bool(np.hypot(*np.ptp(track.states[:, :2], axis=0)) >= _PARKED_DISTANCE)
