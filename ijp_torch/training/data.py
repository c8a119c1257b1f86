"""The Lightning data module."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler, Subset

from ijp_torch.checks import require_non_negative, require_positive, require_share
from ijp_torch.datasets.augmentation import Augmentation
from ijp_torch.datasets.cache import Windows, prepare_windows, thinned_listing
from ijp_torch.datasets.recording import Recording
from ijp_torch.datasets.samples import Sample, Sampling, choose_windows, collate_samples
from ijp_torch.datasets.sources import GENERATED, Listing, is_generated, list_source
from ijp_torch.datasets.stream import TrainingStream, collate_drawn
from ijp_torch.datasets.windows import SceneConfig
from ijp_torch.errors import InputError
from ijp_torch.training.samplers import EvenShare, StreamSampler

_HELD_OUT_SHARE = 8
"""Without validation data, one scenario in this many is held out."""
_EXTRA_WINDOWS = 32
"""Windows of each scenario that is generated beside recorded data."""

_log = logging.getLogger(__name__)


class SceneDataModule(LightningDataModule):
    """Batches of (scene, recorded future), with every recorded vehicle as the ego in turn.

    Windows are cut once and kept in the cache, as `ijp prepare` does. With `counterfactual_scenarios`, a training
    batch has two more entries: the same of half as many counterfactual windows.

    Args:
        path: `generated`, a file, or a folder. Of a folder that has `train` and `val` in it, those are used.
        val_path: Validation data. By default the `val` beside a `train` folder, else the last eighth of the files.
        scene: What a scene holds.
        batch_size: Scenes per batch and device.
        num_workers: Processes that load and augment windows.
        stride: Seconds between the training windows of one vehicle.
        standing_share: Share of the training windows with a standing ego that is kept.
        windows_per_scenario: At most this many of each scenario. A window takes about 17 kB in the cache.
        val_windows: At most this many validation windows, drawn once.
        generated_scenarios: If `path` is `generated`, so many are generated; a quarter as many validate.
        extra_scenarios: Generated scenarios to train on beside those of `path`.
        counterfactual_scenarios: Generated scenarios to replay under other ego actions.
        augmentation: Random changes to the training windows.
        seed: Seeds the generator. Order and augmentation follow Lightning's `seed_everything`.
    """

    def __init__(
        self,
        path: str = GENERATED,
        val_path: str | None = None,
        scene: SceneConfig = SceneConfig(),
        batch_size: int = 16,
        num_workers: int = 0,
        stride: float = 0.5,
        standing_share: float = 0.2,
        windows_per_scenario: int | None = None,
        val_windows: int = 256,
        generated_scenarios: int = 60,
        extra_scenarios: int = 0,
        counterfactual_scenarios: int = 0,
        augmentation: Augmentation = Augmentation(),
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.path, self.val_path, self.scene, self.seed = path, val_path, scene, seed
        self.batch_size, self.num_workers, self.augmentation = batch_size, num_workers, augmentation
        self.stride, self.standing_share, self.windows_per_scenario = stride, standing_share, windows_per_scenario
        self.val_windows, self.generated_scenarios = val_windows, generated_scenarios
        self.extra_scenarios, self.counterfactual_scenarios = extra_scenarios, counterfactual_scenarios
        require_positive(self, "batch_size", "stride", "val_windows", "generated_scenarios")
        require_non_negative(self, "num_workers", "seed", "extra_scenarios", "counterfactual_scenarios")
        require_share(self, "standing_share")
        if windows_per_scenario is not None:
            require_positive(self, "windows_per_scenario")
        for key, source in (("path", path), ("val_path", val_path)):
            if source is not None and not is_generated(source) and not Path(source).exists():
                raise InputError(f"data.{key}: {source} does not exist; data/README.md says how to get data sets")
        self._windows: dict[str, Windows] = {}
        self._val_recordings: dict[str, Recording] = {}
        self._position = 0

    def setup(self, stage: str) -> None:
        """Cut the windows that are not yet in the cache."""
        self._prepare(max(self.num_workers, 1))

    def train_dataloader(self) -> DataLoader:
        """Shuffled and augmented batches. A resumed run goes on with the batch that would have come next."""
        (devices, rank), windows = self._place(), self._windows
        seed = int(os.environ.get("PL_GLOBAL_SEED", 0))
        sources = (windows["train"], windows.get("extra"), windows.get("counterfactual"))
        stream = TrainingStream(*sources, self.batch_size * devices, self.augmentation, seed)
        sampler = StreamSampler(stream, self.batch_size, devices, rank, lambda: self._position)
        return self._loader(sampler, collate_drawn)

    def val_dataloader(self) -> DataLoader:
        """Validation batches, in a fixed order."""
        devices, rank = self._place()
        return self._loader(
            DistributedSampler(EvenShare(self._validation(), devices), devices, rank, shuffle=False), collate_samples
        )

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Count the training windows that have been used."""
        if self.trainer is not None and self.trainer.training:
            self._position += self.batch_size * self.trainer.world_size
        return batch

    def state_dict(self) -> dict[str, Any]:
        """How far training has got."""
        return {"position": self._position}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Go on from there."""
        self._position = state_dict["position"]

    def _prepare(self, workers: int) -> dict[str, Windows]:
        """The windows by their use."""
        if self._windows:
            return self._windows
        train, val = self._listings()
        val = thinned_listing(val, self.val_windows)
        sampling = Sampling(self.scene, self.stride, self.standing_share, self.windows_per_scenario)
        wanted = {"train": (train, sampling), "val": (val, Sampling(self.scene, per_scenario=sampling.per_scenario))}
        if self.extra_scenarios:
            extra = list_source(GENERATED, "train", self.extra_scenarios, self.seed)
            wanted["extra"] = extra, replace(sampling, per_scenario=_EXTRA_WINDOWS)
        if self.counterfactual_scenarios:
            replayed = list_source(GENERATED, "train", self.counterfactual_scenarios, self.seed)
            wanted["counterfactual"] = replayed, Sampling(self.scene, counterfactual=True)
        self._windows = {use: prepare_windows(*own, use, workers) for use, own in wanted.items()}
        self._val_recordings = {recording.name: recording for recording in val.recordings}
        return self._windows

    def _sources(self) -> tuple[str, str | None]:
        """Where training and validation data come from; None if the latter is to be held out."""
        if is_generated(self.path):
            return self.path, self.val_path or self.path
        path = Path(self.path)
        train = path / "train" if (path / "train").is_dir() else path
        beside = train.absolute().parent / "val"
        return str(train), self.val_path or (
            str(beside) if train.absolute().name == "train" and beside.is_dir() else None
        )

    def _listings(self) -> tuple[Listing, Listing]:
        train_path, val_path = self._sources()
        train = list_source(train_path, "train", self.generated_scenarios, self.seed)
        if val_path is not None:
            return train, list_source(val_path, "val", -(-self.generated_scenarios // 4), self.seed)
        recordings = train.recordings
        cut = len(recordings) - max(len(recordings) // _HELD_OUT_SHARE, 1)
        # The last file may be one that is unreadable or has no future, and validation needs one that serves.
        while cut > 0 and not any(map(self._serves, recordings[cut:][:_HELD_OUT_SHARE])):
            cut -= 1
        if len(recordings) > 1:
            _log.warning(
                "validating on the last %d of the scenarios in %s; if recordings overlap, the figures flatter",
                len(recordings) - cut,
                self.path,
            )
        return train._replace(recordings=recordings[:cut] or recordings), Listing(train_path, recordings[cut:], [])

    def _serves(self, recording: Recording) -> bool:
        try:
            return bool(choose_windows(recording.read(), Sampling(self.scene)))
        except InputError:
            return False

    def _validation(self) -> Subset[Sample]:
        return self._windows["val"].sample(self.val_windows)

    def _place(self) -> tuple[int, int]:
        return (1, 0) if self.trainer is None else (self.trainer.world_size, self.trainer.global_rank)

    def _loader(self, sampler: DistributedSampler, collate: Any) -> DataLoader:
        return DataLoader(
            sampler.dataset,
            self.batch_size,
            sampler=sampler,
            num_workers=self.num_workers,
            collate_fn=collate,
            persistent_workers=self.num_workers > 0,
            generator=torch.Generator(),  # otherwise starting a loader would use up the model's random numbers
        )
