"""wandb: the default logger, pictures of plans, and checkpoints as artifacts."""

import logging
import os
from hashlib import sha256
from typing import Any, cast

import wandb
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from ijp_torch.plotting.output import same_size, to_pixels
from ijp_torch.plotting.plans import draw_window
from ijp_torch.runtime.artifacts import FILE, alias_of
from ijp_torch.runtime.places import is_remote, read_bytes
from ijp_torch.runtime.text import writable
from ijp_torch.runtime.tracking import go_offline_without_login, project_name, start_run
from ijp_torch.training.data import SceneDataModule, splits_of
from ijp_torch.training.lineage import note_start
from ijp_torch.training.module import PlanningModule

RUN_ID = "wandb_run"
"""The entry of a checkpoint that holds the id of its wandb run."""

_log = logging.getLogger(__name__)


def default_logger(folder: str, run_id: str | None) -> WandbLogger:
    """A wandb logger that keeps its files in `folder`, and continues the run with this id.

    wandb writes only to local folders whose names are UTF-8. In place of any other it takes its usual one.
    """
    go_offline_without_login()
    if is_remote(folder) or writable(folder) != folder:
        folder = os.path.realpath(os.environ.get("WANDB_DIR", "."))  # wandb's service may be in another folder
    logger = WandbLogger(project=project_name(), save_dir=folder, id=run_id)
    getattr(logger, "_wandb_init", {}).pop("anonymous", None)  # Lightning always passes it, and wandb then warns
    return logger


def connect(trainer: Trainer) -> None:
    """Start the runs of the trainer's wandb loggers; offline, if the server cannot be reached."""
    for logger in _wandb_loggers(trainer):
        start_run(lambda logger=logger: logger.experiment)  # type: ignore[misc]


def log_checkpoint(trainer: Trainer, path: str) -> None:
    """Send a checkpoint as the newest version of the run's model artifact."""
    for logger in _wandb_loggers(trainer):
        try:
            artifact = wandb.Artifact(f"model-{logger.experiment.id}", "model", metadata={"step": trainer.global_step})
            with artifact.new_file(FILE, "wb") as stream:
                stream.write(content := read_bytes(path))
            logger.experiment.log_artifact(artifact, aliases=["latest", alias_of(sha256(content).hexdigest())])
        except Exception as error:  # the checkpoint is safe on disk, so no trouble of wandb's may fail the run
            _log.warning("the checkpoint was not sent to wandb: %s", error)


class Tracking(Callback):
    """Sends pictures of the plans for the same few windows after each validation, and notes the run in checkpoints."""

    def __init__(self, pictures: int = 3) -> None:
        self.pictures = pictures

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        """Note the checkpoint that the run starts from."""
        for logger in _wandb_loggers(trainer):
            note_start(logger.experiment, getattr(module, "started_from", None))

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        """Note the run's id."""
        for logger in _wandb_loggers(trainer)[:1]:
            checkpoint[RUN_ID] = logger.experiment.id

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Draw and log."""
        loggers, data = _wandb_loggers(trainer), getattr(trainer, "datamodule", None)
        pair = cast(PlanningModule, module)
        if not (loggers and self.pictures and isinstance(data, SceneDataModule)) or trainer.sanity_checking:
            return
        splits = splits_of(data)
        windows, count, pictures = splits.validation(), self.pictures, []
        for index in sorted({(2 * number + 1) * len(windows) // (2 * count) for number in range(count)}):
            sample = windows[index]
            pictures.append(to_pixels(draw_window(splits.scenario_of(sample[0]), sample, pair.predictor, pair.planner)))
        for logger in loggers:
            logger.log_image("val/plans", same_size(pictures), step=trainer.global_step)


def _wandb_loggers(trainer: Trainer) -> list[WandbLogger]:
    return [logger for logger in trainer.loggers if isinstance(logger, WandbLogger) and trainer.is_global_zero]
