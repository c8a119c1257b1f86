"""What `ijp fit` is given, made ready for LightningCLI's parser."""

import dataclasses
import inspect
import json
import logging
from collections.abc import Mapping, Sequence
from itertools import pairwise
from os import PathLike
from types import NoneType
from typing import Any, cast

import yaml
from jsonargparse import get_loader, set_loader
from lightning.pytorch import Trainer

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.recording import naming_part
from ijp_torch.planning.config_file import run_config
from ijp_torch.planning.migration import CONFIG_VERSION
from ijp_torch.runtime.configs import alternatives, read_yaml
from ijp_torch.runtime.yaml_text import parse_yaml
from ijp_torch.training.data import SceneDataModule
from ijp_torch.training.module import PlanningModule

PARSER_MODE = "ijp-yaml"
_SECTIONS: dict[str, type] = {"trainer": Trainer, "model": PlanningModule, "data": SceneDataModule}
_OPTIONS = ("seed_everything", "ckpt_path", "pictures", "save_minutes", "workers", "config_version")
_log = logging.getLogger(__name__)


def _load(text: str) -> Any:
    """For what the parser reads itself: the value of an option, or a file that holds one section."""
    is_section = "\n" in text or (text.lstrip().startswith("{") and ":" in text)
    return parse_yaml(text) if is_section else get_loader("yaml")(text)


set_loader(PARSER_MODE, _load, exceptions=(yaml.YAMLError,))


def with_configs_read(words: Sequence[str]) -> list[str]:
    """Each config as JSON text, which the parser takes too. Itself it reads one encoding only.

    An earlier `--config_version` puts that version's defaults before all other options.
    """
    joined = ("--config=", "--config_version=")
    split = [part for word in words for part in (word.split("=", 1) if word.startswith(joined) else [word])]
    for version in range(1, CONFIG_VERSION):
        if ("--config_version", str(version)) in pairwise(split):
            split = ["--config", json.dumps({"config_version": version}), *split]
    ready = []
    for before, word in zip(["", *split], split, strict=False):
        if before in ("--config", "-c"):
            content = checked_config(parse_yaml(word)) if word.lstrip().startswith("{") else read_config(word)
            word = json.dumps(content, default=str, ensure_ascii=False)
            word = word.encode(errors="backslashreplace").decode()  # a path need not be UTF-8
        ready.append("--model.allow_import=true" if word == "--allow-import" else word)
    return ready


def read_config(path: str | PathLike[str]) -> dict[str, Any]:
    """A config file as today's, without its empty sections."""
    with naming_part(str(path)):
        if (content := read_yaml(path)) is None:
            _log.warning("%s is empty, and changes no setting", path)
        return checked_config(content)


def checked_config(content: Any) -> dict[str, Any]:
    """Leave out empty sections, and refuse an empty value where null has no meaning. The parser lets both through."""
    config = run_config(content)
    for name, owner in _SECTIONS.items():
        if isinstance(config.get(name), dict):
            config[name] = _checked_section(config[name], owner, name)
    return {name: value for name, value in config.items() if value is not None or name not in _SECTIONS}


def _checked_section(section: Mapping[str, Any], owner: type, path: str) -> dict[str, Any]:
    parameters, checked = inspect.signature(owner).parameters, {}
    for name, value in section.items():
        kind = parameters[name].annotation if name in parameters else None
        if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict | None):
            if value:
                checked[name] = _checked_section(value, kind, f"{path}.{name}")
        elif value is None and kind is not None and NoneType not in alternatives(kind):
            raise InputError(f"{path}.{name} is empty; give it a value, or leave it out")
        elif isinstance(value, str) and ":" in value and set(alternatives(kind)) <= {int, float, NoneType}:
            raise InputError(f"{path}.{name} is {value!r}; it must be a number")  # the parser would count in sixties
        elif value in (None, {}) and kind is None:
            raise InputError(f"{path} has no key {name!r}; check its spelling and its indentation")
        else:
            checked[name] = value
    return checked


def refuse_strays(config: Mapping[str, Any]) -> None:
    """For a reader of `data` alone: refuse an unknown key elsewhere, which may have slipped out of that section."""
    unknown = [name for name in config if name not in (*_SECTIONS, *_OPTIONS)]
    for section in ("trainer", "model"):
        if isinstance(config.get(section), dict):
            unknown += _unknown_keys(config[section], _SECTIONS[section], section)
    if unknown:
        raise InputError(f"there is no key `{unknown[0]}`; check its spelling and its indentation")


def _unknown_keys(section: Mapping[str, Any], owner: type, path: str) -> list[str]:
    parameters, unknown = inspect.signature(owner).parameters, []
    for name, value in section.items():
        parameter = parameters.get(str(name).removesuffix("+"))  # the parser's way to add to a list
        if parameter is None:
            unknown.append(f"{path}.{name}")
        elif isinstance(value, dict) and dataclasses.is_dataclass(parameter.annotation):
            unknown += _unknown_keys(value, cast(type, parameter.annotation), f"{path}.{name}")
        elif isinstance(value, dict) and "data" in value:
            unknown.append(f"{path}.{name}.data")
    return unknown
