"""wandb: a logger that never prompts, and pictures of plans."""

import netrc
import os
from pathlib import Path
from urllib.parse import urlparse

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from ijp_torch.plotting.output import same_size, to_pixels
from ijp_torch.plotting.plans import draw_plan

PROJECT = "ijp-torch"


def go_offline_without_login() -> None:
    """Put wandb into offline mode, unless the user has chosen a mode or is logged in."""
    if "WANDB_MODE" not in os.environ and not _logged_in():
        os.environ["WANDB_MODE"] = "offline"
    if os.environ.get("WANDB_MODE") in ("offline", "disabled"):
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")


def _logged_in() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in filter(None, (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc")):
        try:
            return host in netrc.netrc(str(path)).hosts
        except (OSError, netrc.NetrcParseError):
            continue
    return False


def default_logger(folder: Path) -> WandbLogger:
    """A wandb logger that keeps its files in `folder`."""
    go_offline_without_login()
    return WandbLogger(project=os.environ.get("WANDB_PROJECT", PROJECT), save_dir=folder)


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
        pictures = []
        for index in sorted({(2 * number + 1) * len(windows) // (2 * self.count) for number in range(self.count)}):
            scene, future = windows[index]
            with torch.no_grad():
                prediction, plan = module(scene.to(module.device).to(module.dtype))
            figure = draw_plan(windows.scenarios[windows.windows[index].scenario], scene, prediction, plan, future)
            pictures.append(to_pixels(figure))
        for logger in loggers:
            logger.log_image("val/plans", same_size(pictures), step=trainer.global_step)
