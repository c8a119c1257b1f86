"""A training run from a config, under LightningCLI."""

import json
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, TQDMProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, SaveConfigCallback

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import naming_file
from ijp_torch.planning.checkpoint import KEY, read_checkpoint
from ijp_torch.planning.migration import CONFIG_VERSION, LOSSES_OF_VERSION_1, migrated_config
from ijp_torch.runtime.configs import read_yaml
from ijp_torch.runtime.files import atomic_write, make_folder
from ijp_torch.runtime.parallel import core_count
from ijp_torch.runtime.tracking import go_offline_without_login
from ijp_torch.training.data import SceneDataModule, splits_of
from ijp_torch.training.losses import LossWeights
from ijp_torch.training.module import PlanningModule
from ijp_torch.training.precision import adapt_trainer, usable_accelerator
from ijp_torch.training.saving import AtomicCheckpointIO, FinalCheckpoint, FrequentCheckpoint, final_checkpoint
from ijp_torch.training.tracking import RUN_ID, Tracking, connect, default_logger

_TRAINER_DEFAULTS = {
    "default_root_dir": "runs/fit",
    "gradient_clip_val": 1.0,
    "log_every_n_steps": 5,
    "enable_model_summary": False,
}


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
        parser.add_argument("--save_minutes", type=float, default=5.0, help="Time between renewals of last.ckpt.")
        parser.add_argument("--config_version", type=int, default=CONFIG_VERSION, help="The format of this config.")

    def before_instantiate_classes(self) -> None:
        if self.config["config_version"] == 1:
            self.config["config_version"], self.config["model.planner.formulation"] = CONFIG_VERSION, "guided"
        if self.config["config_version"] != CONFIG_VERSION:
            raise InputError(
                f"config_version is {self.config['config_version']}, and this release reads 1 to {CONFIG_VERSION}"
            )
        for key in ("pictures", "save_minutes"):
            if not self.config[key] >= 0:
                raise InputError(f"{key} is {self.config[key]}; it must be 0 or more")
        self.resumed_from, self._run_id = _resolved(self.config), None
        if self.resumed_from is not None:
            content = read_checkpoint(self.resumed_from)
            if "optimizer_states" not in content:
                raise InputError(f"{self.resumed_from}: it holds weights alone; start from it with --model.init_from")
            self._run_id = content.get(RUN_ID)
            if content[KEY]["format_version"] == 1:
                self._resume_version_1(content[KEY]["run_config"])

    def _resume_version_1(self, run_config: dict[str, Any] | None) -> None:
        """A loss that is left at today's default gets the weight that it had in that run."""
        self.config["model.planner.formulation"] = "guided"
        stored = (run_config or {}).get("model", {}).get("losses") or {}
        for name, weight in LOSSES_OF_VERSION_1.items():
            if self.config[f"model.losses.{name}"] == getattr(LossWeights(), name):
                self.config[f"model.losses.{name}"] = stored.get(name, weight)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings = self.config_init["trainer"]
        folder = make_folder(Path(settings["default_root_dir"] or "."))
        if settings["logger"] in (None, True):
            settings["logger"] = default_logger(folder, self._run_id)
        callbacks, plugins = (_as_list(settings[key]) for key in ("callbacks", "plugins"))
        if settings["enable_checkpointing"] is not False and not any(isinstance(c, ModelCheckpoint) for c in callbacks):
            callbacks.append(FrequentCheckpoint(folder / "checkpoints", self.config["save_minutes"]))
        # Lightning's other bar shows nothing in a log file until the run ends.
        if settings["enable_progress_bar"] is not False and not any(isinstance(c, ProgressBar) for c in callbacks):
            callbacks.append(TQDMProgressBar())
        if not any(hasattr(plugin, "save_checkpoint") for plugin in plugins):
            plugins.append(AtomicCheckpointIO())
        settings["callbacks"] = [*callbacks, Tracking(self.config["pictures"]), FinalCheckpoint()]
        settings["plugins"], settings["accelerator"] = plugins, usable_accelerator(settings["accelerator"])
        trainer = super().instantiate_trainer(**kwargs)
        adapt_trainer(trainer)
        return trainer


def _resolved(config: Any) -> str | None:
    """The checkpoint to resume from. `last` is the newest in the run's folder, and none if the run is new."""
    if config["ckpt_path"] != "last":
        return config["ckpt_path"]
    folders = [Path(config["trainer"]["default_root_dir"] or ".") / "checkpoints"]
    for callback in _as_list(config["trainer"]["callbacks"]):
        if folder := callback.get("init_args", {}).get("dirpath"):
            folders.append(Path(folder))
    saved = [path for folder in folders for path in folder.glob("[!.]*.ckpt")]
    return str(max(saved, key=lambda path: (path.stat().st_mtime_ns, path.name))) if saved else None


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def prepare_run(arguments: Sequence[str] | dict[str, Any]) -> _FitCLI:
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
                args=migrated_config(arguments) if isinstance(arguments, dict) else _with_configs_read(arguments),
                run=False,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
            )
    except (ArgumentError, ValueError, RuntimeError) as error:
        raise InputError(_root_cause(error)) from error


def data_of_config(config: Path | None, path: str | None) -> SceneDataModule:
    """The data module that `ijp fit --config` would build, with its path replaced if one is given."""
    parser = ArgumentParser(exit_on_error=False)
    parser.add_class_arguments(SceneDataModule, "data")
    section = {} if config is None else _read_config(config).get("data") or {}
    try:
        settings = parser.parse_object({"data": {**section, **({"path": path} if path else {})}})
        return parser.instantiate_classes(settings)["data"]
    except (ArgumentError, ValueError, TypeError) as error:
        raise InputError(_root_cause(error)) from error


def _with_configs_read(words: Sequence[str]) -> list[str]:
    """Each config file as JSON text, which the parser takes too. Itself it reads one encoding only.

    `--config_version 1` puts that version's defaults before all other options.
    """
    joined = ("--config=", "--config_version=")
    split = [part for word in words for part in (word.split("=", 1) if word.startswith(joined) else [word])]
    if ("--config_version", "1") in pairwise(split):
        split = ["--config", json.dumps(migrated_config({"config_version": 1})), *split]
    return [
        json.dumps(_read_config(Path(word)), default=str, ensure_ascii=False)
        if before in ("--config", "-c") and not word.lstrip().startswith("{")
        else word
        for before, word in zip(["", *split], split, strict=False)
    ]


def _read_config(path: Path) -> dict[str, Any]:
    with naming_file(path):
        content = read_yaml(path) or {}
        if not isinstance(content, dict):
            raise InputError("a config must be a mapping, with keys such as `trainer`, `model` and `data`")
        return migrated_config(content)


def _root_cause(error: BaseException) -> str:
    """Our own message if one lies under the parser's wrappers, else the parser's."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        cause = cause.__cause__ or cause.__context__
    return str(cause or error)


def fit(run: _FitCLI) -> str | None:
    """Train. Returns the path of the final checkpoint, if checkpoints are on."""
    trainer = run.trainer
    splits_of(run.datamodule).prepare(core_count())  # before devices meet, which would not wait for long
    connect(trainer)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not have many workers")
        warnings.filterwarnings("ignore", ".*LeafSpec")
        warnings.filterwarnings("ignore", ".*resuming from a checkpoint that ended before")  # ours does go on
        warnings.filterwarnings("ignore", ".*module.s. in eval mode")  # a frozen predictor
        trainer.fit(run.model, datamodule=run.datamodule, ckpt_path=run.resumed_from, weights_only=True)
    return final_checkpoint(trainer)
