"""The Lightning data module."""

import os
from typing import Any

import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.datasets.augmentation import Augmentation
from ijp_torch.datasets.samples import Sampling, collate_samples
from ijp_torch.datasets.sources import GENERATED
from ijp_torch.datasets.stream import TrainingStream, collate_drawn
from ijp_torch.training.samplers import EvenShare, StreamSampler
from ijp_torch.training.splits import Splits
from ijp_torch.world.windows import SceneConfig


class SceneDataModule(LightningDataModule):
    """Batches of (scene, recorded future), with every recorded vehicle as the ego in turn.

    Windows are cut once and kept in the cache, as `ijp prepare` does. With `counterfactual_scenarios`, a training
    batch has two more entries: the same of half as many counterfactual windows.

    Args:
        path: `generated`, `interaction[:TASK]`, a file, or a folder, of which `train` and `val` are used if there.
        val_path: Validation data. By default the `val` beside a `train` folder, else the last eighth of the files.
        scene: What a scene holds.
        batch_size: Scenes per batch and device.
        num_workers: Processes that load and augment windows.
        stride: Seconds between the training windows of one vehicle.
        standing_share: Share of the training windows with a standing ego that is kept.
        windows_per_scenario: At most this many of each scenario. A window takes about 17 kB in the cache.
        val_windows: At most this many validation windows, drawn once.
        generated_scenarios: If `path` is `generated` or `interaction`, so many train; a quarter as many validate.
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
        self.path, self.scene, self.augmentation = path, scene, augmentation
        self.batch_size, self.num_workers, self._position = batch_size, num_workers, 0
        require_positive(self, "batch_size")
        require_non_negative(self, "num_workers")
        sampling = Sampling(scene, stride, standing_share, windows_per_scenario)
        counts = (generated_scenarios, extra_scenarios, counterfactual_scenarios)
        self._splits = Splits(path, val_path, sampling, val_windows, *counts, seed)

    def setup(self, stage: str) -> None:
        """Cut the windows that are not yet in the cache."""
        self._splits.prepare(max(self.num_workers, 1))

    def train_dataloader(self) -> DataLoader:
        """Shuffled and augmented batches. A resumed run goes on with the batch that would have come next."""
        (devices, rank), windows = self._place(), self._splits.windows
        seed = int(os.environ.get("PL_GLOBAL_SEED", 0))
        sources = (windows["train"], windows.get("extra"), windows.get("counterfactual"))
        stream = TrainingStream(*sources, self.batch_size * devices, self.augmentation, seed)
        sampler = StreamSampler(stream, self.batch_size, devices, rank, lambda: self._position)
        return self._loader(sampler, collate_drawn)

    def val_dataloader(self) -> DataLoader:
        """Validation batches, in a fixed order."""
        devices, rank = self._place()
        return self._loader(
            DistributedSampler(EvenShare(self._splits.validation(), devices), devices, rank, shuffle=False),
            collate_samples,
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


def splits_of(module: SceneDataModule) -> Splits:
    """The data behind a module, for this package's commands. It is no part of the module's public face."""
    return module._splits
