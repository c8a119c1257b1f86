"""A training run from a config, under LightningCLI."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, TQDMProgressBar
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, SaveConfigCallback
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import naming_part
from ijp_torch.planning.checkpoint import KEY, read_checkpoint
from ijp_torch.planning.migration import CONFIG_VERSION, DEFAULTS_OF_VERSION_2, LOSSES_OF_VERSION_1
from ijp_torch.runtime import places
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.locks import FolderInUseError, sole_use
from ijp_torch.runtime.text import writable
from ijp_torch.runtime.tracking import go_offline_without_login
from ijp_torch.training.arguments import PARSER_MODE, checked_config, read_config, refuse_strays, with_configs_read
from ijp_torch.training.data import SceneDataModule, splits_of
from ijp_torch.training.losses import LossWeights
from ijp_torch.training.module import PlanningModule
from ijp_torch.training.precision import adapt_trainer, usable_accelerator
from ijp_torch.training.restoring import flat_settings, refuse_other_models, saved_rates
from ijp_torch.training.saving import (
    AtomicCheckpointIO,
    FinalCheckpoint,
    FrequentCheckpoint,
    checkpoint_folders,
    final_checkpoint,
    newest_checkpoint,
)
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
        text = self.parser.dump(self.config, format="yaml", skip_none=False)
        places.write_bytes(places.inside(trainer.default_root_dir, self.config_filename), text.encode())
        plain = json.loads(self.parser.dump(self.config, format="json", skip_none=False))
        module.run_config = plain
        for logger in trainer.loggers:
            logger.log_hyperparams(writable(plain))


class _FitCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument("--ckpt_path", type=str | None, help="A checkpoint to resume from, or `last`.")
        parser.add_argument("--pictures", type=int, default=3, help="Plans to draw for wandb at each validation.")
        parser.add_argument("--save_minutes", type=float, default=5.0, help="Time between renewals of last.ckpt.")
        parser.add_argument(
            "--workers",
            type=int | None,
            help="Processes that cut the data into windows; by default one per core, within any quota.",
        )
        parser.add_argument("--config_version", type=int, default=CONFIG_VERSION, help="The format of this config.")

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """A resumed run keeps the checkpoint's learning rates and weight decay, unless it is given others.

        So does one of an earlier release keep what that release did, where today's defaults differ.
        """
        super().parse_arguments(parser, args)
        self.resumed_from = _resolved(self.config)
        self.resumed = None if self.resumed_from is None else read_checkpoint(self.resumed_from)
        if self.resumed is not None:
            if "optimizer_states" not in self.resumed:
                raise InputError(f"{self.resumed_from}: it holds weights alone; start from it with --model.init_from")
            parser.set_defaults({f"model.{name}": value for name, value in saved_rates(self.resumed).items()})
            if "window_clip" not in (self.resumed[KEY].get("training") or {}):
                parser.set_defaults(dict(flat_settings(DEFAULTS_OF_VERSION_2)))
            super().parse_arguments(parser, args)

    def before_instantiate_classes(self) -> None:
        checked_config({name: self.config[name].as_dict() for name in ("model", "data")})
        if self.config["config_version"] == 1:
            self.config["model.planner.formulation"] = "guided"
        if self.config["config_version"] in range(1, CONFIG_VERSION):
            self.config["config_version"] = CONFIG_VERSION
        if self.config["config_version"] != CONFIG_VERSION:
            raise InputError(
                f"config_version is {self.config['config_version']}, and this release reads 1 to {CONFIG_VERSION}"
            )
        for key in ("pictures", "save_minutes"):
            if not self.config[key] >= 0:
                raise InputError(f"{key} is {self.config[key]}; it must be 0 or more")
        if self.config["workers"] is not None and self.config["workers"] < 1:
            raise InputError(f"workers is {self.config['workers']}; it must be 1 or more")
        if self.resumed is not None and self.resumed[KEY]["format_version"] == 1:
            self._resume_version_1(self.resumed[KEY]["run_config"])

    def _resume_version_1(self, run_config: dict[str, Any] | None) -> None:
        """A loss that is left at today's default gets the weight that it had in that run."""
        self.config["model.planner.formulation"] = "guided"
        stored = (run_config or {}).get("model", {}).get("losses") or {}
        for name, weight in LOSSES_OF_VERSION_1.items():
            if self.config[f"model.losses.{name}"] == getattr(LossWeights(), name):
                self.config[f"model.losses.{name}"] = stored.get(name, weight)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings = self.config_init["trainer"]
        folder = settings["default_root_dir"] = places.plain_place(settings["default_root_dir"] or ".")
        places.prepare_folder(folder)
        if settings["logger"] in (None, True):
            settings["logger"] = default_logger(folder, (self.resumed or {}).get(RUN_ID))
        callbacks, plugins = (_as_list(settings[key]) for key in ("callbacks", "plugins"))
        savers = [callback for callback in callbacks if isinstance(callback, ModelCheckpoint)]
        if settings["enable_checkpointing"] is not False and not savers:
            callbacks.append(FrequentCheckpoint(places.inside(folder, "checkpoints"), self.config["save_minutes"]))
        for saver in savers:
            if saver.dirpath is None and places.is_remote(folder):  # Lightning would take wandb's local folder
                saver.dirpath = places.inside(folder, "checkpoints")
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
        return config["ckpt_path"] and places.plain_place(config["ckpt_path"])
    folders = [places.inside(config["trainer"]["default_root_dir"] or ".", "checkpoints")]
    for callback in _as_list(config["trainer"]["callbacks"]):
        if folder := callback.get("init_args", {}).get("dirpath"):
            folders.append(folder)
    return newest_checkpoint(folders)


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
                parser_kwargs={"prog": "ijp fit", "exit_on_error": False, "parser_mode": PARSER_MODE},
                args=checked_config(arguments) if isinstance(arguments, dict) else with_configs_read(arguments),
                run=False,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
            )
    except (ArgumentError, ValueError, RuntimeError, MisconfigurationException) as error:
        raise InputError(_root_cause(error)) from error


def data_of_config(config: str | None, path: str | None) -> SceneDataModule:
    """The data module that `ijp fit --config` would build, with its path replaced if one is given."""
    parser = ArgumentParser(exit_on_error=False, parser_mode=PARSER_MODE)
    parser.add_class_arguments(SceneDataModule, "data")
    content = {} if config is None else read_config(config)
    try:
        with naming_part(str(config)):
            refuse_strays(content)
        settings = parser.parse_object({"data": content["data"]} if "data" in content else {})
        if path:
            settings["data.path"] = path
        return parser.instantiate_classes(settings)["data"]
    except (ArgumentError, ValueError, TypeError) as error:
        raise InputError(_root_cause(error)) from error


def _root_cause(error: BaseException) -> str:
    """Our own message if one lies under the parser's wrappers, else the parser's."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, InputError):
        cause = cause.__cause__ or cause.__context__
    return str(cause or error)


def fit(run: _FitCLI) -> str | None:
    """Train. Returns the path of the final checkpoint, if checkpoints are on."""
    trainer = run.trainer
    if run.resumed is not None:  # before anything in the run's folder is touched
        with naming_part(str(run.resumed_from)):
            refuse_other_models(run.model, run.datamodule.scene, run.resumed)
        run.resumed = None  # Lightning reads its own copy
    with _sole_run(trainer), warnings.catch_warnings():
        # Before the devices meet, which would not wait for long.
        splits_of(run.datamodule).prepare(run.config["workers"] or default_workers())
        connect(trainer)
        warnings.filterwarnings("ignore", ".*does not have many workers")
        warnings.filterwarnings("ignore", ".*LeafSpec")
        warnings.filterwarnings("ignore", ".*resuming from a checkpoint that ended before")  # ours does go on
        warnings.filterwarnings("ignore", ".*module.s. in eval mode")  # a frozen predictor
        trainer.fit(run.model, datamodule=run.datamodule, ckpt_path=run.resumed_from, weights_only=True)
    return final_checkpoint(trainer)


@contextmanager
def _sole_run(trainer: Trainer) -> Iterator[None]:
    """Keep other runs out of the folders that this one saves into. Its first process holds them for all."""
    folders = checkpoint_folders(trainer) if trainer.is_global_zero else []
    with ExitStack() as held:
        for folder in {places.full_name(folder): folder for folder in folders}.values():
            try:
                held.enter_context(sole_use(folder))
            except FolderInUseError:
                raise InputError(
                    f"another training is saving into {folder}; wait for it to end, "
                    "or give this one its own --trainer.default_root_dir"
                ) from None
        yield
