"""Reading YAML files, and building nested config dataclasses from plain data."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.places import read_bytes
from ijp_torch.runtime.text import decode
from ijp_torch.runtime.yaml_text import parse_yaml

_Config = TypeVar("_Config")
_IN_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text", NoneType: "null"}


def read_yaml(path: str | PathLike[str]) -> Any:
    """The content of a YAML file, in any usual encoding."""
    return parse_yaml(decode(read_bytes(path)))


def override(config: _Config, changes: Mapping[str, Any], section: str | None = None) -> _Config:
    """A copy of a config with some keys changed. A nested dict changes only the keys that it names.

    Args:
        section: What errors call the config; by default the name of its class.
    """
    section = section or type(config).__name__
    known = {field.name: field.type for field in dataclasses.fields(config)}  # type: ignore[arg-type]
    values = {}
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"{section} has no key {name!r}; it has: {', '.join(known)}")
        current, key = getattr(config, name), f"{section}.{name}"
        if dataclasses.is_dataclass(current) and isinstance(value, Mapping | None):
            values[name] = override(current, value or {}, key)
        else:
            values[name] = _as_type(value, known[name], key)
    return dataclasses.replace(config, **values)  # type: ignore[type-var]


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The types of a union, or else the type alone."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _as_type(value: Any, annotation: Any, key: str) -> Any:
    kinds = alternatives(annotation)
    for kind in kinds:
        if get_origin(kind) is tuple:
            if isinstance(value, list | tuple):
                return _as_tuple(value, get_args(kind), key)
        elif kind is float:
            if isinstance(value, int | float) and not isinstance(value, bool):
                return value
            with suppress(ValueError):
                if isinstance(value, str):  # in quotes
                    return float(value)
        elif kind is int and isinstance(value, str) and value.isdecimal():
            return int(value)
        elif type(value) is kind or not (kind in _IN_WORDS or dataclasses.is_dataclass(kind)):
            return value
    wanted = " or ".join(_IN_WORDS.get(kind, "a list" if get_origin(kind) else "a section") for kind in kinds)
    hint = ", with a decimal point and no comma" if float in kinds and isinstance(value, str) and "," in value else ""
    raise InputError(f"{key} is {'empty' if value is None else repr(value)}; it must be {wanted}{hint}")


def _as_tuple(values: list[Any] | tuple[Any, ...], kinds: tuple[Any, ...], key: str) -> tuple[Any, ...]:
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(values)
    if len(values) != len(kinds):
        raise InputError(f"{key} is {list(values)!r}; it must be a list of {len(kinds)}")
    return tuple(_as_type(value, kind, f"an entry of {key}") for value, kind in zip(values, kinds, strict=True))
