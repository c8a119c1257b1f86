"""The windows of some scenarios as a PyTorch data set."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from torch.utils.data import Dataset

from ijp_torch.datasets.windows import SceneConfig, make_scene, recorded_future
from ijp_torch.errors import InputError
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Future, Scene, collate
from ijp_torch.world.tracks import SAME_TIME, Kind

_STANDING_DISTANCE = 1.0
"""An ego that moves less than this over the horizon is standing [m]."""


class Window(NamedTuple):
    """One vehicle of one scenario at one instant."""

    scenario: int
    ego: str
    time: float
    standing: bool


class WindowDataset(Dataset[tuple[Scene, Future]]):
    """Every vehicle as the ego, every `stride` seconds, wherever its whole past and future were recorded.

    Args:
        standing_share: Share of the windows with a standing ego that is kept; queues would otherwise dominate.
        limit: At most this many windows, drawn evenly from all.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        config: SceneConfig = SceneConfig(),
        stride: float = 1.0,
        standing_share: float = 1.0,
        limit: int | None = None,
        seed: int = 0,
    ) -> None:
        self.scenarios, self.config = scenarios, config
        windows = [
            window for index, scenario in enumerate(scenarios) for window in _windows(index, scenario, config, stride)
        ]
        if not windows:
            where = scenarios[0].name if len(scenarios) == 1 else f"{len(scenarios)} scenarios"
            raise InputError(
                f"{where}: no vehicle is recorded for {(config.history - 1) * config.dt:g} s of past and "
                f"{config.horizon * config.dt:g} s of future, so there is nothing to compare a plan with"
            )
        random = np.random.default_rng(seed)
        windows = [w for w in windows if not w.standing or random.random() < standing_share] or windows
        if limit is not None and limit < len(windows):
            windows = [windows[index] for index in np.sort(random.choice(len(windows), limit, replace=False))]
        self.windows = windows

    def __len__(self) -> int:
        return len(self.windows)

    def __getitem__(self, index: int) -> tuple[Scene, Future]:
        window = self.windows[index]
        scenario = self.scenarios[window.scenario]
        scene = make_scene(scenario, window.ego, window.time, self.config)
        return scene, recorded_future(scenario, scene)


def collate_windows(samples: Sequence[tuple[Scene, Future]]) -> tuple[Scene, Future]:
    """The `collate_fn` of a `WindowDataset`."""
    return collate([scene for scene, _ in samples]), collate([future for _, future in samples])


def _windows(index: int, scenario: Scenario, config: SceneConfig, stride: float) -> Iterator[Window]:
    vehicles = [(row, name) for row, (name, track) in enumerate(scenario.tracks.items()) if track.kind == Kind.VEHICLE]
    if not vehicles:
        return
    step = scenario.frame_step
    start = min(scenario.tracks[name].times[0] for _, name in vehicles)
    end = max(scenario.tracks[name].times[-1] for _, name in vehicles)
    offsets = config.dt * np.arange(1 - config.history, config.horizon + 1)
    first = start + step * np.ceil(-offsets[0] / step - SAME_TIME)
    for time in np.arange(first, end - offsets[-1] + SAME_TIME, step * max(1, round(stride / step))):
        states, valid = scenario.table.sample(time + offsets)
        moved = np.hypot(*(states[:, -1, :2] - states[:, config.history - 1, :2]).T)
        for row, name in vehicles:
            if valid[row].all():
                yield Window(index, name, round(float(time), 9), bool(moved[row] < _STANDING_DISTANCE))
