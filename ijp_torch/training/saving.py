"""Writing checkpoints so that a run can be killed at any moment."""

import io
import itertools
import logging
import os
import signal
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.utilities.exceptions import SIGTERMException

from ijp_torch.runtime import places
from ijp_torch.training.tracking import log_checkpoint

_log = logging.getLogger(__name__)

_STEPS_BETWEEN_LOOKS = 10
"""Devices must agree on the time, and that takes a round of communication."""


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and then renames, so that a killed run leaves the previous checkpoint whole."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        """Save to a local path or a URL."""
        torch.save(checkpoint, content := io.BytesIO())  # into a file, torch would hide that the disk is full
        places.write_bytes(path, content.getvalue())


class FrequentCheckpoint(ModelCheckpoint):
    """Saves after each validation, and renews `last.ckpt` every so many minutes in between."""

    def __init__(self, folder: str, minutes: float) -> None:
        super().__init__(folder, save_last=True)
        self._seconds, self._saved_at = 60 * minutes, time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *batch: Any) -> None:
        """Save if it is time."""
        if trainer.fast_dev_run or trainer.global_step % _STEPS_BETWEEN_LOOKS:  # type: ignore[attr-defined]
            return
        if trainer.strategy.broadcast(time.monotonic() - self._saved_at >= self._seconds):
            trainer.save_checkpoint(_final_path(self), weights_only=False)
            self._saved_at = time.monotonic()


class FinalCheckpoint(Callback):
    """Makes `last.ckpt` this run's, and leaves the run's last step in it.

    A callback runs inside the training processes. Under `ddp_spawn`, only they know the step and the optimiser.
    """

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        """Set an earlier run's file aside. Lightning would leave it in place, and write ours as `last-v1.ckpt`."""
        for saver in _savers(trainer):
            path = _final_path(saver)
            if trainer.is_global_zero:
                _set_aside(path, trainer.ckpt_path)
            if saver.save_last:
                saver.last_model_path = path
        trainer.strategy.barrier()

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Save. Lightning does so at validations only, which would lose the steps after the last one."""
        if (path := final_checkpoint(trainer)) is not None:
            trainer.save_checkpoint(path, weights_only=False)
            log_checkpoint(trainer, path)

    def on_exception(self, trainer: Trainer, module: LightningModule, exception: BaseException) -> None:
        """After SIGTERM, save and exit as a process that it has ended. Lightning's own exit status would be 0.

        Several devices may have stopped at different places, and would wait for each other for ever in saving.
        """
        if not isinstance(exception, SIGTERMException):
            return
        exception.code = 128 + signal.SIGTERM
        path, outcome = final_checkpoint(trainer), ""
        if path is not None and trainer.world_size == 1 and trainer.global_step:
            trainer.save_checkpoint(path, weights_only=False)
            outcome = f"; resume with --ckpt_path {path}"
        if trainer.is_global_zero:
            _log.warning("stopped by SIGTERM at step %d%s", trainer.global_step, outcome)


def checkpoint_folders(trainer: Trainer) -> list[str]:
    """The run's own folder and those of its checkpoints; none if it saves no checkpoints."""
    folders = [os.fspath(saver.dirpath) for saver in _savers(trainer) if saver.dirpath]
    return [trainer.default_root_dir, *folders] if _savers(trainer) else []


def newest_checkpoint(folders: list[str]) -> str | None:
    """The one that was written last, if the folders hold any."""
    saved = [
        places.inside(folder, name)
        for folder in folders
        for name in places.names_in(folder)
        if name.endswith(".ckpt") and not name.startswith(".")
    ]
    return max(saved, key=lambda path: (places.modified(path), os.path.split(path)[1]), default=None)


def final_checkpoint(trainer: Trainer) -> str | None:
    """Where a run leaves its last step, if checkpoints are on."""
    return next((_final_path(saver) for saver in _savers(trainer) if saver.dirpath or saver.best_model_path), None)


def _savers(trainer: Trainer) -> list[ModelCheckpoint]:
    if trainer.fast_dev_run:  # type: ignore[attr-defined]
        return []
    return [saver for saver in trainer.checkpoint_callbacks if isinstance(saver, ModelCheckpoint)]


def _final_path(saver: ModelCheckpoint) -> str:
    path = saver.format_checkpoint_name({}, saver.CHECKPOINT_NAME_LAST if saver.save_last else "final")
    # A folder that Lightning chose in a spawned process comes back only as a part of the best checkpoint's path.
    return path if saver.dirpath else places.inside(os.path.split(saver.best_model_path)[0], path)


def _set_aside(path: str, resumed_from: str | Path | None) -> None:
    """Rename the file to the first free `earlier-N.ckpt`, unless the run goes on from it."""
    folder, name = os.path.split(path)
    taken = places.names_in(folder)
    if name not in taken or (resumed_from is not None and places.full_name(resumed_from) == places.full_name(path)):
        return
    names = (f"earlier-{number}{Path(name).suffix}" for number in itertools.count(1))
    kept = next(free for free in names if free not in taken)
    places.rename(folder, name, kept)
    _log.warning("%s was an earlier run's, and is kept as %s", path, kept)
