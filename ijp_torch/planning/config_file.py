"""The config of a run as a file, and the planner's part of it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from os import PathLike
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.migration import CONFIG_VERSION, migrated_config
from ijp_torch.runtime.configs import read_yaml

_OF_OTHER_CLASSES = ("init_args", "dict_kwargs", "costs", "constraints", "extra_losses")
"""Sections whose keys a user's own code names."""
_ALSO_LOSSES = ("safety", "yielding")


def run_config(content: Any) -> dict[str, Any]:
    """What a YAML file held as today's config, with keys such as `model.planner.rounds` written out as sections."""
    if not isinstance(content, dict | None):
        raise InputError("a config must be a mapping, with keys such as `trainer`, `model` and `data`")
    config = _nested(content or {})
    if isinstance(version := config.get("config_version"), str) and version.isdecimal():  # in quotes
        config["config_version"] = int(version)
    return migrated_config(config)


def read_planner_section(path: str | PathLike[str]) -> dict[str, Any]:
    """`model.planner` of a config. The rest is not used, so a planner's setting that has slipped there is refused."""
    content = run_config(read_yaml(path))
    if content.get("config_version", CONFIG_VERSION) not in (1, CONFIG_VERSION):
        raise InputError(f"config_version is {content['config_version']}, and this release reads 1 to {CONFIG_VERSION}")
    model = content.get("model")
    section = model.get("planner") if isinstance(model, dict) else None
    if not isinstance(section, dict):
        raise InputError("it has no `model.planner` section")
    taken = [(keys[-1], value) for keys, value in _entries(section)]  # a YAML anchor may be defined elsewhere
    for keys, value in _entries(content):
        if keys[:2] != ("model", "planner") and _is_the_planners(keys, value) and (keys[-1], value) not in taken:
            raise InputError(
                f"`{'.'.join(keys)}` lies outside `model.planner`, and has no effect; check its indentation"
            )
    return section


def _is_the_planners(keys: tuple[str, ...], value: Any) -> bool:
    *above, name = keys
    if any(key in _OF_OTHER_CLASSES for key in above):
        return name == "planner" and isinstance(value, dict)
    if above == ["model", "losses"] and name in _ALSO_LOSSES:
        return isinstance(value, dict)
    if above in ([], ["model"]):
        return name == "planner" or name in {keys[-1] for keys, _ in _entries(asdict(PlannerConfig()))}
    return name == "planner" or name in {field.name for field in fields(PlannerConfig)}


def _entries(section: Mapping[Any, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in section.items():
        yield (*above, str(key)), value
        if isinstance(value, dict):
            yield from _entries(value, (*above, str(key)))


def _nested(section: Mapping[Any, Any]) -> dict[Any, Any]:
    result: dict[Any, Any] = {}
    for key, value in section.items():
        if isinstance(key, str) and "." in key:
            key, _, rest = key.partition(".")
            value = {rest: value}
        if isinstance(value, dict) and key not in _OF_OTHER_CLASSES:
            value = _nested(value)
        result[key] = _joined(key, result[key], value) if key in result else value
    return result


def _joined(key: str, first: Any, second: Any) -> Any:
    if isinstance(first, dict | None) and isinstance(second, dict | None) and (first or second):
        first, second = first or {}, second or {}
        return first | second | {name: _joined(name, first[name], second[name]) for name in first.keys() & second}
    if first != second:
        raise InputError(f"`{key}` is given twice with different values; keep one")
    return first
