"""The Lightning data module."""

import logging
from pathlib import Path

from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from ijp_torch.checks import require_non_negative, require_positive
from ijp_torch.datasets.samples import WindowDataset, collate_windows
from ijp_torch.datasets.sources import GENERATED, load_scenarios
from ijp_torch.datasets.windows import SceneConfig
from ijp_torch.errors import InputError

_HELD_OUT_SHARE = 8
"""Without validation data, one file in this many is held out."""
_log = logging.getLogger(__name__)


class SceneDataModule(LightningDataModule):
    """Batches of (scene, recorded future), with every recorded vehicle as the ego in turn.

    Args:
        path: `generated`, a file, or a folder. Of a folder that has `train` and `val` in it, those are used.
        val_path: Validation data. By default the `val` beside a `train` folder, else the last eighth of the files.
        scene: What a scene holds.
        batch_size: Scenes per batch and device.
        num_workers: Processes that build scenes.
        stride: Seconds between the windows of one vehicle.
        standing_share: Share of the training windows with a standing ego that is kept.
        val_windows: At most this many validation windows, drawn once.
        generated_scenarios: Training scenarios to generate; a quarter as many validate.
        seed: Seeds the generator and the choice of windows.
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
        val_windows: int = 256,
        generated_scenarios: int = 60,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.path, self.val_path, self.scene, self.seed = path, val_path, scene, seed
        self.batch_size, self.num_workers, self.stride = batch_size, num_workers, stride
        self.standing_share, self.val_windows, self.generated_scenarios = (
            standing_share,
            val_windows,
            generated_scenarios,
        )
        require_positive(self, "batch_size", "stride", "val_windows", "generated_scenarios")
        require_non_negative(self, "num_workers", "standing_share", "seed")
        for key, source in (("path", path), ("val_path", val_path)):
            if source is not None and source != GENERATED and not Path(source).exists():
                raise InputError(f"data.{key}: {source} does not exist; data/README.md says how to get data sets")
        self.windows: dict[str, WindowDataset] = {}

    def setup(self, stage: str) -> None:
        """Read or generate the scenarios."""
        if self.windows:
            return
        train_path, val_path = self.sources()
        train = load_scenarios(train_path, "train", self.generated_scenarios, self.seed).scenarios
        if val_path is not None:
            val = load_scenarios(val_path, "val", -(-self.generated_scenarios // 4), self.seed).scenarios
        else:
            cut = len(train) - max(len(train) // _HELD_OUT_SHARE, 1)
            train, val = train[:cut] or train, train[cut:]
            _log.warning(
                "validating on the last %d of the files in %s; if recordings overlap, the figures flatter",
                len(val),
                self.path,
            )
        self.windows = {
            "train": WindowDataset(train, self.scene, self.stride, self.standing_share, seed=self.seed),
            "val": WindowDataset(val, self.scene, limit=self.val_windows),
        }

    def train_dataloader(self) -> DataLoader:
        """Shuffled training batches."""
        return self._loader("train")

    def val_dataloader(self) -> DataLoader:
        """Validation batches, in a fixed order."""
        return self._loader("val")

    def sources(self) -> tuple[str, str | None]:
        """Where training and validation data come from; None if the latter is to be held out."""
        if self.path == GENERATED:
            return GENERATED, self.val_path or GENERATED
        path = Path(self.path)
        train = path / "train" if (path / "train").is_dir() else path
        beside = train.resolve().parent / "val"
        return str(train), self.val_path or (
            str(beside) if train.resolve().name == "train" and beside.is_dir() else None
        )

    def _loader(self, split: str) -> DataLoader:
        return DataLoader(
            self.windows[split],
            self.batch_size,
            shuffle=split == "train",
            num_workers=self.num_workers,
            collate_fn=collate_windows,
            persistent_workers=self.num_workers > 0,
        )
