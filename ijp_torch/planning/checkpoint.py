"""What a checkpoint says about its models, and loading them without Lightning."""

import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ijp_torch.core.errors import InputError
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.migration import migrated_planner
from ijp_torch.planning.pair import Pair
from ijp_torch.planning.planner import JointPlanner
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.runtime.configs import override
from ijp_torch.world.windows import SceneConfig

KEY = "ijp_torch"
"""The entry of a Lightning checkpoint that is ours."""
FORMAT_VERSION = 2

BUNDLED = {
    name: Path(__file__).parents[1] / "weights" / f"{name}.ckpt"
    for name in ("bundled", "bundled-two-stage", "bundled-frozen")
}
PREDICTOR_FROM = {"bundled-frozen": "bundled-two-stage"}
"""Bundled pairs whose file holds the planner alone."""
_BUILT_IN: dict[str, type[nn.Module]] = {
    f"ijp_torch.{kind.__name__}": kind for kind in (AgentFormer, KinematicPredictor)
}


def describe(pair: Pair, run_config: Mapping[str, Any] | None) -> dict[str, Any]:
    """The plain data from which `load_checkpoint` rebuilds a pair, and the config of its run."""
    model = (run_config or {}).get("model", {})
    return {
        "format_version": FORMAT_VERSION,
        "predictor": _specify(pair.predictor, model.get("predictor")),
        "planner": asdict(pair.planner.config),
        "embedding_size": pair.planner.weights.embedding_size,
        **{
            group: {name: _specify(term, (model.get(group) or {}).get(name)) for name, term in terms.items()}
            for group, terms in (("costs", pair.planner.costs), ("constraints", pair.planner.constraints))
        },
        "scene": asdict(pair.scene_config),
        "run_config": run_config,
    }


def _specify(module: nn.Module, configured: Mapping[str, Any] | None) -> dict[str, Any]:
    kind = type(module)
    path = next((name for name, known in _BUILT_IN.items() if kind is known), f"{kind.__module__}.{kind.__qualname__}")
    return {"class_path": path, "init_args": getattr(module, "init_args", (configured or {}).get("init_args", {}))}


def read_checkpoint(path: str | PathLike[str]) -> dict[str, Any]:
    """The content of one of our checkpoints. It is read with `weights_only`, so it can run no code."""
    try:
        with BUNDLED.get(str(path), Path(path)).open("rb") as stream:
            if not zipfile.is_zipfile(stream):
                raise InputError(f"{path}: not a checkpoint, or a truncated one")
            stream.seek(0)
            content = torch.load(stream, map_location="cpu", weights_only=True)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except Exception as error:  # torch raises many kinds on damaged data
        raise InputError(f"{path}: the checkpoint is damaged, or holds more than tensors and plain data") from error
    if not isinstance(content, dict) or not isinstance(content.get(KEY), dict):
        raise InputError(f"{path}: not a checkpoint of ijp-torch")
    version = content[KEY].get("format_version")
    if version == 1 and isinstance(content[KEY].get("planner"), dict):
        content[KEY]["planner"] = migrated_planner(content[KEY]["planner"])
    if version not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path}: its format version is {version}, and this release reads 1 to {FORMAT_VERSION}; upgrade ijp-torch"
        )
    if str(path) in PREDICTOR_FROM:
        shared = read_checkpoint(PREDICTOR_FROM[str(path)])["state_dict"]
        content["state_dict"] |= {name: value for name, value in shared.items() if name.startswith("predictor.")}
    return content


def load_checkpoint(
    path: str | PathLike[str], *, allow_import: bool = False, predictor: nn.Module | None = None
) -> Pair:
    """The predictor, planner and scene config of a checkpoint, on the CPU and in evaluation mode.

    Args:
        path: A file; or the name of a pair that comes with the package: `bundled`, `bundled-two-stage` or
            `bundled-frozen`.
        allow_import: Import the classes of the predictor, cost terms and constraints if they are not ours.
            Importing runs code, so allow it only for checkpoints that you trust.
        predictor: A module to load the predictor's weights into, in place of building one.
    """
    content = read_checkpoint(path)
    try:
        about, weights = content[KEY], content["state_dict"]
        predictor = _build(about["predictor"], allow_import) if predictor is None else predictor
        own = {
            group: {name: _build(spec, allow_import) for name, spec in about[group].items()}
            for group in ("costs", "constraints")
        }
        planner = JointPlanner(override(PlannerConfig(), about["planner"]), about["embedding_size"], **own)
        pair = nn.ModuleDict({"predictor": predictor, "planner": planner})
        pair.load_state_dict({name: value for name, value in weights.items() if name.partition(".")[0] in pair})
        return Pair(predictor.eval(), planner.eval(), override(SceneConfig(), about["scene"]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: its content does not fit the models that it names: {error}") from error


def _build(spec: Mapping[str, Any], allow_import: bool) -> nn.Module:
    name = spec["class_path"]
    if name in _BUILT_IN:
        return _BUILT_IN[name](**spec["init_args"])
    if not allow_import:
        raise InputError(f"it names the class {name}; if you trust the file, pass --allow-import (allow_import=True)")
    module, _, attribute = name.rpartition(".")
    try:
        kind = getattr(import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"its class {name} cannot be imported: {error}") from error
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"its class {name} is not a torch.nn.Module")
    return kind(**spec["init_args"])
