"""wandb: the default logger, and pictures of plans."""

from pathlib import Path
from typing import cast

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from ijp_torch.plotting.output import same_size, to_pixels
from ijp_torch.plotting.plans import draw_window
from ijp_torch.tracking import go_offline_without_login, project_name
from ijp_torch.training.module import PlanningModule


def default_logger(folder: Path) -> WandbLogger:
    """A wandb logger that keeps its files in `folder`."""
    go_offline_without_login()
    return WandbLogger(project=project_name(), save_dir=folder)


class PlanPictures(Callback):
    """After each validation, sends pictures of the plans for the same few windows to wandb."""

    def __init__(self, count: int = 3) -> None:
        self.count = count

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Draw and log."""
        loggers = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
        windows = getattr(getattr(trainer, "datamodule", None), "windows", {}).get("val")
        if not (loggers and windows and self.count and trainer.is_global_zero) or trainer.sanity_checking:
            return
        indices = sorted({(2 * number + 1) * len(windows) // (2 * self.count) for number in range(self.count)})
        pair = cast(PlanningModule, module)
        pictures = [to_pixels(draw_window(windows, index, pair.predictor, pair.planner)) for index in indices]
        for logger in loggers:
            logger.log_image("val/plans", same_size(pictures), step=trainer.global_step)
