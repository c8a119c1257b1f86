"""What a checkpoint says about its models, and loading them without Lightning."""

import io
import logging
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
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
from ijp_torch.planning.scripts import names_the_script, running_script, with_script_named
from ijp_torch.planning.timing import Timing, note_timing, trained_timing
from ijp_torch.prediction.agentformer.model import AgentFormer
from ijp_torch.prediction.kinematic import KinematicPredictor
from ijp_torch.runtime.attributes import plain
from ijp_torch.runtime.configs import override
from ijp_torch.runtime.places import read_bytes, write_bytes
from ijp_torch.runtime.recipes import build_module, recipe_of
from ijp_torch.world.windows import SceneConfig

KEY = "ijp_torch"
"""The entry of a Lightning checkpoint that is ours."""
FORMAT_VERSION = 2

BUNDLED = {
    name: Path(__file__).parents[1] / "weights" / f"{name}.ckpt"
    for name in ("bundled", "bundled-two-stage", "bundled-frozen")
}
PREDICTOR_FROM = {"bundled-frozen": "bundled-two-stage"}
"""Bundled pairs whose file leaves out the predictor's weights that another has too."""
_BUILT_IN: dict[str, type[nn.Module]] = {
    f"ijp_torch.{kind.__name__}": kind for kind in (AgentFormer, KinematicPredictor)
}
_log = logging.getLogger(__name__)


def save_checkpoint(
    path: str | PathLike[str], predictor: nn.Module, planner: JointPlanner, scene_config: SceneConfig
) -> None:
    """Write a predictor and a planner for `load_checkpoint` and every command, whole or not at all.

    It holds their weights, classes and arguments, and no optimiser. A class that is not ours must be importable where
    the file is read, with `allow_import`. One from the running script is imported from there under the script's name.

    Args:
        path: A file, which may be a URL of fsspec.
        predictor: Maps a `Scene` to a `Prediction`.
        scene_config: What the scenes that it is to be given hold.
    """
    # A compiled module wraps the one that can be built again.
    predictor, planner = getattr(predictor, "_orig_mod", predictor), getattr(planner, "_orig_mod", planner)
    for name, given, kind in (
        ("predictor", predictor, nn.Module),
        ("planner", planner, JointPlanner),
        ("scene_config", scene_config, SceneConfig),
    ):
        if not isinstance(given, kind):
            raise InputError(f"{name} is a {type(given).__name__}; it must be a {kind.__name__}")
    about = describe(Pair(predictor, planner, scene_config), None)
    about["predictor_timing"] = tuple(Timing.of(scene_config))
    weights = {
        name: value.cpu() if isinstance(value, torch.Tensor) else value
        for name, value in nn.ModuleDict({"predictor": predictor, "planner": planner}).state_dict().items()
    }
    torch.save({"state_dict": weights, KEY: about}, stream := io.BytesIO())
    try:
        _unpacked(io.BytesIO(stream.getvalue()))
    except InputError as error:
        raise InputError(f"{path}: not written, since a state_dict holds more than tensors and plain data") from error
    write_bytes(path, stream.getvalue())
    name = about["predictor"]["class_path"]
    if "<locals>" in name or (name.startswith("__main__.") and not about["script"]):
        _log.warning(
            "%s: no other program can import its %s. Define that at the top of a module, or of a script that has "
            'an `if __name__ == "__main__":`; or pass a new one to load_checkpoint as `predictor`',
            *(path, name),
        )


def describe(pair: Pair, run_config: Mapping[str, Any] | None) -> dict[str, Any]:
    """The plain data from which `load_checkpoint` rebuilds a pair, and the config of its run."""
    model = (run_config or {}).get("model", {})
    about = {
        "format_version": FORMAT_VERSION,
        "predictor": _specify(pair.predictor, model.get("predictor")),
        "planner": plain(asdict(pair.planner.config)),
        "embedding_size": plain(pair.planner.weights.embedding_size),
        "costs": specify_all(pair.planner.costs, model.get("costs")),
        "constraints": specify_all(pair.planner.constraints, model.get("constraints")),
        "scene": plain(asdict(pair.scene_config)),
        "predictor_timing": tuple(trained_timing(pair.predictor) or Timing.of(pair.scene_config)),
        "run_config": run_config,
    }
    return about | {"script": running_script()} if names_the_script(about) else about


def specify_all(modules: nn.ModuleDict, configured: Mapping[str, Any] | None) -> dict[str, Any]:
    """How to build each of some modules again. `configured` is their section of the run's config."""
    return {name: _specify(module, (configured or {}).get(name)) for name, module in modules.items()}


def _specify(module: nn.Module, configured: Mapping[str, Any] | None) -> dict[str, Any]:
    for name, kind in _BUILT_IN.items():
        if type(module) is kind:
            return {"class_path": name, "init_args": plain(getattr(module, "init_args", {}))}
    return recipe_of(module, configured)


def read_checkpoint(path: str | PathLike[str]) -> dict[str, Any]:
    """The content of one of our checkpoints. It is read with `weights_only`, so it can run no code."""
    try:
        content = _unpacked(io.BytesIO(read_bytes(BUNDLED.get(str(path), path))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return checked_content(content, path)


def _unpacked(stream: io.BytesIO) -> Any:
    try:
        if not zipfile.is_zipfile(stream):
            raise InputError("not a checkpoint, or a truncated one")
        with zipfile.ZipFile(stream) as archive:
            # Torch does not look at the checksums, and can be told to write none.
            if any(member.CRC for member in archive.infolist()) and archive.testzip() is not None:
                raise InputError("the checkpoint is damaged: its content does not match its checksums")
        stream.seek(0)
        return torch.load(stream, map_location="cpu", weights_only=True)
    except InputError:
        raise
    except Exception as error:  # torch raises many kinds on damaged data
        raise InputError("the checkpoint is damaged, or holds more than tensors and plain data") from error


def checked_content(content: Any, path: object) -> dict[str, Any]:
    """What `torch.load` gave for a checkpoint, as one of today's."""
    if not isinstance(content, dict) or not isinstance(content.get(KEY), dict):
        raise InputError(f"{path}: not a checkpoint of ijp-torch")
    version = content[KEY].get("format_version")
    if version == 1 and isinstance(content[KEY].get("planner"), dict):
        content[KEY]["planner"] = migrated_planner(content[KEY]["planner"])
    if version not in (1, FORMAT_VERSION):
        raise InputError(
            f"{path}: its format version is {version}, and this release reads 1 to {FORMAT_VERSION}; upgrade ijp-torch"
        )
    if isinstance(script := content[KEY].get("script"), str) and script != running_script():
        content[KEY] = with_script_named(content[KEY], script)
    if str(path) in PREDICTOR_FROM:
        shared = read_checkpoint(PREDICTOR_FROM[str(path)])["state_dict"]
        shared = {name: value for name, value in shared.items() if name.startswith("predictor.")}
        content["state_dict"] = shared | content["state_dict"]
    return content


def load_checkpoint(
    path: str | PathLike[str],
    *,
    allow_import: bool = False,
    predictor: nn.Module | None = None,
    costs: Mapping[str, nn.Module] | None = None,
    constraints: Mapping[str, nn.Module] | None = None,
) -> Pair:
    """The predictor, planner and scene config of a checkpoint, on the CPU and in evaluation mode.

    The predictor warns if it is given scenes with another step, horizon or history than it was trained at.

    Args:
        path: A file, which may be a URL of fsspec; or the name of a pair that comes with the package: `bundled`,
            `bundled-two-stage` or `bundled-frozen`.
        allow_import: Import the classes of the predictor, cost terms and constraints if they are not ours.
            Importing runs code, so allow it only for checkpoints that you trust.
        predictor: A module to load the predictor's weights into, in place of building one.
        costs: Likewise, for some or all of the cost terms, by their names.
        constraints: Likewise.
    """
    content = read_checkpoint(path)
    with naming_checkpoint(path):
        about = content[KEY]
        predictor = load_predictor(content, predictor, allow_import)
        planner = JointPlanner(
            override(PlannerConfig(), about["planner"]),
            about["embedding_size"],
            costs=build_all(about["costs"], allow_import, costs),
            constraints=build_all(about["constraints"], allow_import, constraints),
        )
        planner.load_state_dict(weights_of(content, "planner"))
        return Pair(predictor.eval(), planner.eval(), override(SceneConfig(), about["scene"]))


def load_predictor(content: Mapping[str, Any], predictor: nn.Module | None, allow_import: bool) -> nn.Module:
    """A checkpoint's predictor; or the one that is given, with those weights."""
    predictor = build(content[KEY]["predictor"], allow_import) if predictor is None else predictor
    predictor.load_state_dict(weights_of(content, "predictor"))
    note_timing(predictor, predictor_timing(content))
    return predictor


def predictor_timing(content: Mapping[str, Any]) -> Timing:
    """What the predictor was trained at. A frozen one's need not be that of its run."""
    about = content[KEY]
    return Timing(*about.get("predictor_timing") or (about["scene"][name] for name in Timing._fields))


def weights_of(content: Mapping[str, Any], part: str) -> dict[str, Any]:
    """The `state_dict` of the `predictor` or of the `planner`."""
    weights, prefix = content["state_dict"], f"{part}."
    return {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}


@contextmanager
def naming_checkpoint(path: object) -> Iterator[None]:
    """Turn what goes wrong while its models are built into an error that names the checkpoint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path}: its content does not fit the models: {error}") from error


def build_all(
    specs: Mapping[str, Any], allow_import: bool, given: Mapping[str, nn.Module] | None = None
) -> dict[str, nn.Module]:
    """The modules that `specify_all` described. Those that are given are not built."""
    given = given or {}
    if strange := given.keys() - specs.keys():
        raise InputError(f"it has no term {min(strange)!r}; it has: {', '.join(specs) or 'none'}")
    return {name: given[name] if name in given else build(spec, allow_import) for name, spec in specs.items()}


def build(spec: Mapping[str, Any], allow_import: bool) -> nn.Module:
    """A module that a checkpoint describes, without its weights."""
    name = spec["class_path"]
    if name in _BUILT_IN:
        return _BUILT_IN[name](**spec["init_args"])
    if not allow_import:
        raise InputError(f"it names the class {name}; if you trust the file, pass --allow-import (allow_import=True)")
    return build_module(spec)
