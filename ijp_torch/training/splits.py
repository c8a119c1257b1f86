"""Which scenarios train and which validate, and their windows."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from torch.utils.data import ConcatDataset, Subset

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.cache import Windows, prepare_windows, thinned_listing
from ijp_torch.datasets.recording import Recording
from ijp_torch.datasets.samples import Sample, Sampling, choose_windows
from ijp_torch.datasets.sources import GENERATED, Listing, list_source, names_a_suite, needs_no_files
from ijp_torch.suites.interaction.names import INTERACTION
from ijp_torch.suites.registry import find_suite
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene

_HELD_OUT_SHARE = 8
"""Without validation data, one scenario in this many is held out."""
_EXTRA_WINDOWS = 32
"""Windows of each scenario that is generated beside recorded data."""

_log = logging.getLogger(__name__)


@dataclass
class Splits:
    """The data of a run. `SceneDataModule` documents the settings."""

    path: str
    val_path: str | None
    sampling: Sampling
    val_windows: int
    generated_scenarios: int
    extra_scenarios: int
    counterfactual_scenarios: int
    seed: int
    simulated_scenarios: int = 0
    suites: Mapping[str, int] = field(default_factory=dict)
    windows: dict[str, Windows] = field(default_factory=dict)
    """By their use, once prepared."""
    _validating: dict[str, Recording] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_positive(self, "val_windows", "generated_scenarios")
        require_non_negative(self, "seed", "extra_scenarios", "counterfactual_scenarios", "simulated_scenarios")
        for key, source in (("path", self.path), ("val_path", self.val_path)):
            if source is not None and not needs_no_files(source) and not Path(source).exists():
                raise InputError(f"data.{key}: {source} does not exist; data/README.md says how to get data sets")
        for source, count in self.suites.items():
            if not names_a_suite(source):
                raise InputError(f"data.suites: {source!r} is no suite; name one as `ijp evaluate` takes it")
            if not count >= 0:
                raise InputError(f"data.suites: {source} has {count} episodes; it must have 0 or more")

    @property
    def _simulated(self) -> dict[str, tuple[str, int]]:
        """Each suite that is trained on and its number of episodes, by the name of its use."""
        wanted = {"simulated": (INTERACTION, self.simulated_scenarios)}
        wanted |= {f"suite {source}": (source, count) for source, count in self.suites.items()}
        return {use: own for use, own in wanted.items() if own[1]}

    def prepare(self, workers: int) -> None:
        """Cut the windows that are not yet in the cache."""
        if self.windows:
            return
        (train, val), sampling = self._listings(), self.sampling
        val = thinned_listing(val, self.val_windows)
        validating = list(val.recordings)
        evenly = Sampling(sampling.scene, parked_egos=sampling.parked_egos)
        wanted = {
            "train": (train, sampling),
            "val": (val, replace(evenly, windows_per_scenario=sampling.windows_per_scenario)),
        }
        if self.extra_scenarios:
            extra = list_source(GENERATED, "train", self.extra_scenarios, self.seed)
            wanted["extra"] = extra, replace(sampling, windows_per_scenario=_EXTRA_WINDOWS)
        for use, (source, count) in self._simulated.items():
            few = replace(sampling, windows_per_scenario=find_suite(source)[0].windows_per_episode)
            wanted[use] = list_source(source, "train", count, self.seed), few
            held_out = list_source(source, "val", -(-count // 4), self.seed)
            wanted[f"{use}-val"] = held_out, few
            validating += held_out.recordings
        if self.counterfactual_scenarios:
            replayed = list_source(GENERATED, "train", self.counterfactual_scenarios, self.seed)
            wanted["counterfactual"] = replayed, Sampling(sampling.scene, counterfactual=True)
        self.windows = {use: prepare_windows(*own, use, workers) for use, own in wanted.items()}
        self._validating = {recording.name: recording for recording in validating}

    def training(self) -> list[Windows]:
        """The windows of each source. Those of `path` come first."""
        return [self.windows[use] for use in ("train", "extra", *self._simulated) if use in self.windows]

    def validation(self) -> Subset[Sample]:
        """The same windows at every call."""
        uses = ["val", *(f"{use}-val" for use in self._simulated)]
        parts = [self.windows[use].sample(self.val_windows) for use in uses]
        return parts[0] if len(parts) == 1 else Subset(ConcatDataset(parts), range(sum(map(len, parts))))

    def scenario_of(self, scene: Scene) -> Scenario:
        """The scenario that a validation scene was cut from."""
        return self._validating[scene.frames[0].scenario].read()

    def sources(self) -> tuple[str, str | None]:
        """Where training and validation data come from; None if the latter is to be held out."""
        if needs_no_files(self.path):
            return self.path, self.val_path or self.path
        path = Path(self.path)
        train = path / "train" if (path / "train").is_dir() else path
        beside = train.absolute().parent / "val"
        has_val = train.absolute().name == "train" and beside.is_dir()
        return str(train), self.val_path or (str(beside) if has_val else None)

    def _listings(self) -> tuple[Listing, Listing]:
        train_path, val_path = self.sources()
        train = list_source(train_path, "train", self.generated_scenarios, self.seed)
        if val_path is not None:
            return train, list_source(val_path, "val", -(-self.generated_scenarios // 4), self.seed)
        recordings = train.recordings
        cut = len(recordings) - max(len(recordings) // _HELD_OUT_SHARE, 1)
        while cut > 0 and not any(map(self._has_windows, recordings[cut : cut + _HELD_OUT_SHARE])):
            cut -= 1
        if cut:
            message = "validating on the last %d of the scenarios in %s; if recordings overlap, the figures flatter"
            _log.warning(message, len(recordings) - cut, self.path)
        return train._replace(recordings=recordings[:cut] or recordings), Listing(train_path, recordings[cut:], [])

    def _has_windows(self, recording: Recording) -> bool:
        try:
            evenly = Sampling(self.sampling.scene, parked_egos=self.sampling.parked_egos)
            return bool(choose_windows(recording.read(), evenly))
        except InputError:
            return False
