"""A training run from a config, under LightningCLI."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentError
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, TQDMProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, SaveConfigCallback
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ijp_torch.errors import InputError
from ijp_torch.files import atomic_write, make_folder
from ijp_torch.tracking import go_offline_without_login
from ijp_torch.training.checkpoint import read_checkpoint
from ijp_torch.training.data import SceneDataModule
from ijp_torch.training.module import PlanningModule
from ijp_torch.training.tracking import PlanPictures, default_logger

CONFIG_VERSION = 1
_TRAINER_DEFAULTS = {
    "default_root_dir": "runs/fit",
    "gradient_clip_val": 1.0,
    "log_every_n_steps": 5,
    "enable_model_summary": False,
}


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and then renames, so that a killed run leaves the previous checkpoint whole."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        """Save; remote paths are left to Lightning."""
        if "://" in str(path):
            super().save_checkpoint(checkpoint, path, storage_options)
            return
        with atomic_write(Path(path)) as draft, draft.open("wb") as stream:
            torch.save(checkpoint, stream)


class _RecordConfig(SaveConfigCallback):
    """Puts the run's config into its folder, its loggers and its checkpoints."""

    def save_config(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        with atomic_write(Path(trainer.default_root_dir) / self.config_filename) as draft:
            draft.write_text(self.parser.dump(self.config, skip_none=False), encoding="utf-8")
        plain = json.loads(self.parser.dump(self.config, format="json", skip_none=False))
        module.run_config = plain
        for logger in trainer.loggers:
            logger.log_hyperparams(plain)


class _FitCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint to resume from, or `last`.")
        parser.add_argument("--pictures", type=int, default=3, help="Plans to draw for wandb at each validation.")
        parser.add_argument("--config_version", type=int, default=CONFIG_VERSION, help="The format of this config.")

    def before_instantiate_classes(self) -> None:
        if self.config["config_version"] != CONFIG_VERSION:
            raise InputError(
                f"config_version is {self.config['config_version']}, and this release reads {CONFIG_VERSION}"
            )
        if self.config["ckpt_path"] not in (None, "last"):
            read_checkpoint(self.config["ckpt_path"])

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings = self.config_init["trainer"]
        folder = make_folder(Path(settings["default_root_dir"] or "."))
        if settings["logger"] in (None, True):
            settings["logger"] = default_logger(folder)
        callbacks, plugins = (_as_list(settings[key]) for key in ("callbacks", "plugins"))
        if settings["enable_checkpointing"] is not False and not any(isinstance(c, ModelCheckpoint) for c in callbacks):
            callbacks.append(ModelCheckpoint(folder / "checkpoints", save_last=True))
        # Lightning's other bar shows nothing in a log file until the run ends.
        if settings["enable_progress_bar"] is not False and not any(isinstance(c, ProgressBar) for c in callbacks):
            callbacks.append(TQDMProgressBar())
        if not any(hasattr(plugin, "save_checkpoint") for plugin in plugins):
            plugins.append(AtomicCheckpointIO())
        settings["callbacks"], settings["plugins"] = ([*callbacks, PlanPictures(self.config["pictures"])], plugins)
        return super().instantiate_trainer(**kwargs)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def prepare_run(arguments: Sequence[str] | dict[str, Any]) -> LightningCLI:
    """Parse LightningCLI's arguments, or a config, and build the trainer, the model and the data module."""
    go_offline_without_login()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "LightningCLI's args parameter")
            return _FitCLI(
                PlanningModule,
                SceneDataModule,
                save_config_callback=_RecordConfig,
                save_config_kwargs={"save_to_log_dir": False},
                trainer_defaults=_TRAINER_DEFAULTS,
                seed_everything_default=0,
                parser_kwargs={"prog": "ijp fit", "exit_on_error": False},
                args=arguments if isinstance(arguments, dict) else list(arguments),
                run=False,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
            )
    except (ArgumentError, ValueError, RuntimeError) as error:
        raise InputError(_root_cause(error)) from error


def _root_cause(error: BaseException) -> str:
    """Our own message if one lies under the parser's wrappers, else the parser's."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        cause = cause.__cause__ or cause.__context__
    return str(cause or error)


def fit(run: LightningCLI) -> str | None:
    """Train. Returns the path of the final checkpoint, if checkpoints are on."""
    trainer = run.trainer
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not have many workers")
        warnings.filterwarnings("ignore", ".*LeafSpec")
        trainer.fit(run.model, datamodule=run.datamodule, ckpt_path=run.config["ckpt_path"], weights_only=True)
    saver = trainer.checkpoint_callback
    if not isinstance(saver, ModelCheckpoint) or trainer.fast_dev_run:  # type: ignore[attr-defined]
        return None
    # Lightning saves at validations only, which would lose the steps after the last one.
    path = saver.last_model_path or str(Path(saver.dirpath or trainer.default_root_dir) / "final.ckpt")
    trainer.save_checkpoint(path, weights_only=False)
    return path
