"""Choosing the windows of a scenario: which vehicle is the ego, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.core.checks import require_positive, require_share
from ijp_torch.core.digests import seed_of
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Future, Scene, collate
from ijp_torch.world.tracks import SAME_TIME, Kind
from ijp_torch.world.windows import SceneConfig, make_scene, recorded_future

Sample = tuple[Scene, Future]

_STANDING_DISTANCE = 1.0
"""An ego that moves less than this over the horizon is standing [m]."""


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

    def __post_init__(self) -> None:
        require_positive(self, "stride")
        require_share(self, "standing_share")
        if self.windows_per_scenario is not None:
            require_positive(self, "windows_per_scenario")


class Window(NamedTuple):
    """One vehicle of a scenario at one instant."""

    ego: str
    time: float


def choose_windows(scenario: Scenario, sampling: Sampling) -> list[Window]:
    """The choice depends on the scenario's name, and on no other scenario."""
    scenario.require_future()
    random = np.random.default_rng(seed_of(scenario.name))
    found = list(_complete_windows(scenario, sampling))
    windows = [window for window, stands in found if not stands or random.random() < sampling.standing_share]
    windows = windows or [window for window, _ in found[:1]]
    if sampling.windows_per_scenario is None or len(windows) <= sampling.windows_per_scenario:
        return windows
    order = random.permutation(len(windows)).tolist()
    own = [index for index in order if windows[index].ego == scenario.ego][: -(-sampling.windows_per_scenario // 2)]
    return [windows[index] for index in sorted(list(dict.fromkeys([*own, *order]))[: sampling.windows_per_scenario])]


def cut_samples(scenario: Scenario, sampling: Sampling) -> list[Sample]:
    """The scene and the recorded future of each chosen window."""
    scenes = (make_scene(scenario, *window, sampling.scene) for window in choose_windows(scenario, sampling))
    return [(scene, recorded_future(scenario, scene)) for scene in scenes]


def collate_samples(samples: Sequence[Sample]) -> Sample:
    """One batch of scenes and one of futures."""
    return collate([scene for scene, _ in samples]), collate([future for _, future in samples])


def _complete_windows(scenario: Scenario, sampling: Sampling) -> Iterator[tuple[Window, bool]]:
    """Each window, and whether its ego stands."""
    vehicles = [(row, name) for row, (name, track) in enumerate(scenario.tracks.items()) if track.kind == Kind.VEHICLE]
    if not vehicles:
        return
    step, config = scenario.frame_step, sampling.scene
    start = min(scenario.tracks[name].times[0] for _, name in vehicles)
    end = max(scenario.tracks[name].times[-1] for _, name in vehicles)
    offsets = config.dt * np.arange(1 - config.history, config.horizon + 1)
    first = start + step * np.ceil(-offsets[0] / step - SAME_TIME)
    for time in np.arange(first, end - offsets[-1] + SAME_TIME, step * max(1, round(sampling.stride / step))):
        states, valid = scenario.table.sample(time + offsets)
        moved = np.hypot(*(states[:, -1, :2] - states[:, config.history - 1, :2]).T)
        for row, name in vehicles:
            if valid[row].all():
                yield Window(name, round(float(time), 9)), bool(moved[row] < _STANDING_DISTANCE)
