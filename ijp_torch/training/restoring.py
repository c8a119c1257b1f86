"""A `PlanningModule`'s settings in a checkpoint: storing them, building it from them, and resuming under others."""

import inspect
import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from io import BytesIO
from os import PathLike
from typing import IO, TYPE_CHECKING, Any

import torch
from lightning import __version__ as lightning_version
from lightning.pytorch.core.saving import load_hparams_from_tags_csv, load_hparams_from_yaml
from torch.nn import UninitializedBuffer, UninitializedParameter

from ijp_torch.core.errors import InputError
from ijp_torch.planning import checkpoint
from ijp_torch.planning.checkpoint import KEY
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.migration import LOSSES_OF_VERSION_1, with_defaults_of_version_2
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.planning.timing import Timing
from ijp_torch.runtime.attributes import plain
from ijp_torch.runtime.configs import override
from ijp_torch.runtime.places import plain_place, read_bytes
from ijp_torch.training.losses import LossWeights
from ijp_torch.world.windows import SceneConfig

if TYPE_CHECKING:
    from ijp_torch.training.module import PlanningModule

_SCALARS = (
    *("pretrain_steps", "freeze_predictor", "train_heads", "gradient_norms_every", "window_clip"),
    *("learning_rate", "planner_learning_rate", "head_learning_rate", "weight_decay"),
)
OWN_ARGUMENTS = {*_SCALARS, "predictor", "planner", "losses", "costs", "constraints", "extra_losses"}
_INSTEAD = "Resume with the run's own config.yaml, or start a new run from its weights with --model.init_from"
_log = logging.getLogger(__name__)


def describe_training(module: "PlanningModule") -> dict[str, Any]:
    """The module's arguments that `checkpoint.describe` leaves out, as plain data."""
    configured = (module.run_config or {}).get("model", {}).get("extra_losses")
    return _settings_of(module) | {"extra_losses": checkpoint.specify_all(module.extra_losses, configured)}


def opened(source: str | PathLike[str] | IO[bytes], weights_only: bool | None) -> tuple[dict[str, Any], Any]:
    """The content of what `load_from_checkpoint` is given, and a source from which Lightning can read it again."""
    if not isinstance(source, str | PathLike):
        stream = BytesIO(source.read())
    elif weights_only is False and str(source) not in checkpoint.BUNDLED:
        with checkpoint.naming_checkpoint(source):
            stream = BytesIO(read_bytes(source))
    else:
        content = checkpoint.read_checkpoint(source)
        if "pytorch-lightning_version" in content:
            return content, plain_place(source)
        torch.save(content | {"pytorch-lightning_version": lightning_version}, stream := BytesIO())  # a bundled pair
        return content, BytesIO(stream.getvalue())
    content = torch.load(stream, map_location="cpu", weights_only=weights_only is not False)
    return checkpoint.checked_content(content, source), BytesIO(stream.getvalue())


def names_in_hparams(file: str | PathLike[str] | None) -> set[str]:
    """The arguments that Lightning's `hparams_file` supplies."""
    if file is None:
        return set()
    return set(
        (load_hparams_from_tags_csv if str(file).lower().endswith(".csv") else load_hparams_from_yaml)(str(file))
    )


def arguments_to_restore(kind: type, content: Mapping[str, Any], given: Collection[str]) -> set[str]:
    """Those that a class names, and that neither the caller nor a subclass's `save_hyperparameters` supplies."""
    return set(inspect.signature(kind).parameters) - {*given, *content.get("hyper_parameters", {})}


def saved_arguments(content: Mapping[str, Any], wanted: Collection[str], allow_import: bool) -> dict[str, Any]:
    """The wanted ones of the arguments with which a checkpoint's module was built."""
    about, training = content[KEY], _saved_training(content)
    if not training and "optimizer_states" in content:
        _log.warning("an earlier release stored no loss weights or schedule in this checkpoint; they get defaults")
    arguments = _saved_settings(content)
    arguments["planner"] = override(PlannerConfig(), about["planner"])
    if "losses" in arguments:
        arguments["losses"] = override(LossWeights(), arguments["losses"])
    if "predictor" in wanted:
        arguments["predictor"] = checkpoint.build(about["predictor"], allow_import)
    terms = {"costs": about["costs"], "constraints": about["constraints"], "extra_losses": training.get("extra_losses")}
    arguments |= {
        name: checkpoint.build_all(specs or {}, allow_import) for name, specs in terms.items() if name in wanted
    }
    return {name: value for name, value in arguments.items() if name in wanted}


def refuse_lost_settings(module: "PlanningModule", content: Mapping[str, Any], given: Collection[str]) -> None:
    """A subclass whose constructor hides the module's arguments must still come back with what was saved."""
    lost = [change for name, change in _changes(module, content) if name.partition(".")[0] not in given]
    if lost:
        raise InputError(
            f"{type(module).__name__} would come back with other settings ({'; '.join(lost)}). Pass them to "
            "load_from_checkpoint, name them in its constructor, or use ijp_torch.load_checkpoint"
        )


def start_planner(planner: JointPlanner, content: Mapping[str, Any]) -> None:
    """Give a planner those of a checkpoint's weights that it has a place for, and name what is left behind."""
    unused = planner.load_state_dict(checkpoint.weights_of(content, "planner"), strict=False).unexpected_keys
    left = {".".join(name.split(".")[:2]) for name in unused}
    for group, terms in (("costs", planner.costs), ("constraints", planner.constraints)):
        left |= {f"{group}.{name}" for name in content[KEY][group] if name not in terms}
    if left:
        _log.warning("init_from: this run's planner has no %s, which the checkpoint's has", ", ".join(sorted(left)))


def saved_rates(content: Mapping[str, Any]) -> dict[str, float]:
    """The settings that a checkpoint's optimiser really had."""
    groups = (content.get("optimizer_states") or [{}])[0].get("param_groups", [])
    if len(groups) not in (2, 3) or not all("initial_lr" in group for group in groups):
        return {}
    names = ("learning_rate", "planner_learning_rate", "head_learning_rate")
    rates = {name: group["initial_lr"] for name, group in zip(names, groups, strict=False)}
    return rates | {"weight_decay": groups[0]["weight_decay"]}


def refuse_other_models(module: "PlanningModule", scenes: SceneConfig | None, content: Mapping[str, Any]) -> None:
    """Raise `InputError` unless a run can go on from a checkpoint with this module and these scenes."""
    if (cause := next(_misfits(module, scenes, content), None)) is not None:
        raise InputError(f"the checkpoint cannot be resumed: {cause}. {_INSTEAD}")


def report_changes(module: "PlanningModule", content: Mapping[str, Any]) -> None:
    """Say which settings of a resumed run are not the checkpoint's."""
    if changes := [change for _, change in _changes(module, content)]:
        _log.warning("these settings are not the checkpoint's: %s", "; ".join(changes))


def _misfits(module: "PlanningModule", scenes: SceneConfig | None, content: Mapping[str, Any]) -> Iterator[str]:
    about = content[KEY]
    if scenes is not None and (about["scene"]["dt"], about["scene"]["horizon"]) != (scenes.dt, scenes.horizon):
        trained = Timing.of(override(SceneConfig(), about["scene"]))
        yield f"it was trained at {trained}, and data.scene has {Timing.of(scenes)}"
    arguments = [change for name, change in _changes(module, content) if name.startswith("predictor.")]
    saved, own = content["state_dict"], module.state_dict()
    for name in sorted(saved.keys() | own.keys()):
        if not module.strict_loading or isinstance(own.get(name), UninitializedParameter | UninitializedBuffer):
            continue
        there, here = (_shape(weights, name) for weights in (saved, own))
        if there != here:
            yield "; ".join([*arguments, f"the weight {name} is {there} in it, and {here} in this run"])
    rates = saved_rates(content)
    if rates and ("head_learning_rate" in rates) != (module.head_learning_rate is not None):
        yield "model.head_learning_rate can change its value, but cannot be set or unset"


def _shape(weights: Mapping[str, Any], name: str) -> str:
    if name not in weights:
        return "missing"
    return f"of shape {tuple(getattr(weights[name], 'shape', ()))}"


def _changes(module: "PlanningModule", content: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The dotted name of each setting that differs from the saved one, and that in words."""
    about, current = content[KEY], _settings_of(module)
    saved = _saved_settings(content) | {"planner": about["planner"], "predictor": about["predictor"]["init_args"]}
    current |= {"planner": asdict(module.planner.config), "predictor": getattr(module.predictor, "init_args", {})}
    for group, terms in (("costs", module.planner.costs), ("constraints", module.planner.constraints)):
        saved[group], current[group] = sorted(about[group]), sorted(terms)
    saved["extra_losses"] = sorted(_saved_training(content).get("extra_losses") or ())
    current["extra_losses"] = sorted(module.extra_losses)
    before, now = dict(flat_settings(saved)), dict(flat_settings(current))
    for name, value in before.items():
        if name in now and isinstance(value, bool | int | float | str | tuple | None) and value != now[name]:
            yield name, f"model.{name} was {value!r} and is {now[name]!r}"


def flat_settings(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings by their dotted names."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from flat_settings(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", tuple(value) if isinstance(value, list) else value


def _settings_of(module: "PlanningModule") -> dict[str, Any]:
    return plain({name: getattr(module, name) for name in _SCALARS} | {"losses": asdict(module.losses)})


def _saved_training(content: Mapping[str, Any]) -> dict[str, Any]:
    """Earlier releases stored these settings only as part of the config of `ijp fit`."""
    about = content[KEY]
    return about.get("training") or (about.get("run_config") or {}).get("model") or {}


def _saved_settings(content: Mapping[str, Any]) -> dict[str, Any]:
    training = _saved_training(content)
    settings = {name: training[name] for name in (*_SCALARS, "losses") if name in training}
    if training or "optimizer_states" in content:  # weights alone tell of no run
        settings = with_defaults_of_version_2("model", settings)
    if content[KEY]["format_version"] == 1:
        settings["losses"] = LOSSES_OF_VERSION_1 | settings.get("losses", {})
    return settings if "training" in content[KEY] else settings | saved_rates(content)
