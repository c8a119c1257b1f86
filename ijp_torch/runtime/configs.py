"""Reading YAML, and building nested config dataclasses from plain data."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.text import decode

_Config = TypeVar("_Config")


class _Loader(yaml.SafeLoader):
    """Reads `1e-3` as a number, as YAML 1.2 does."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)


def read_yaml(path: Path) -> Any:
    """The content of a YAML file, in any usual encoding."""
    try:
        return yaml.load(decode(path.read_bytes()), _Loader)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"not valid YAML: {error}") from error


def override(config: _Config, changes: Mapping[str, Any]) -> _Config:
    """A copy of a config with some keys changed. A nested dict changes only the keys that it names."""
    known = {field.name: field.type for field in dataclasses.fields(config)}  # type: ignore[arg-type]
    values = {}
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"{type(config).__name__} has no key {name!r}; it has: {', '.join(known)}")
        current = getattr(config, name)
        if isinstance(value, Mapping) and dataclasses.is_dataclass(current):
            value = override(current, value)
        if (dataclasses.is_dataclass(current) or known[name] in (int, bool, str)) and type(value) is not known[name]:
            raise InputError(f"{type(config).__name__}.{name} is {value!r}; its type must be {type(current).__name__}")
        values[name] = tuple(value) if isinstance(value, list) else value
    return dataclasses.replace(config, **values)  # type: ignore[type-var]
