"""Writing checkpoints so that a run can be killed at any moment."""

import io
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ijp_torch.runtime.files import atomic_write

_STEPS_BETWEEN_LOOKS = 10
"""Devices must agree on the time, and that takes a round of communication."""


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and then renames, so that a killed run leaves the previous checkpoint whole."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        """Save; remote paths are left to Lightning."""
        if "://" in str(path):
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        torch.save(checkpoint, content := io.BytesIO())  # into a file, torch would hide that the disk is full
        with atomic_write(Path(path)) as draft:
            draft.write_bytes(content.getbuffer())


class FrequentCheckpoint(ModelCheckpoint):
    """Saves after each validation, and renews `last.ckpt` every so many minutes in between."""

    def __init__(self, folder: Path, minutes: float) -> None:
        super().__init__(folder, save_last=True)
        self._seconds, self._saved_at = 60 * minutes, time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *batch: Any) -> None:
        """Save if it is time."""
        if trainer.fast_dev_run or trainer.global_step % _STEPS_BETWEEN_LOOKS:  # type: ignore[attr-defined]
            return
        if trainer.strategy.broadcast(time.monotonic() - self._saved_at >= self._seconds):
            self._save_last_checkpoint(trainer, self._monitor_candidates(trainer))
            self._saved_at = time.monotonic()
