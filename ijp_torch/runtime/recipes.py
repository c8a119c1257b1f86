"""A user's module as plain data, from which it can be built again.

Python keeps no record of a constructor's arguments. They are taken from the run's config, from the module's
`init_args`, or from its attributes of the same names. Plain attributes are stored too, and put back. If an argument
is found nowhere, all other attributes must come back as they were, or the module is refused.
"""

import dataclasses
import inspect
import logging
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from torch import Tensor, nn

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.runtime.attributes import NotPlainError, attributes_of, description, plain
from ijp_torch.runtime.configs import alternatives

Recipe = dict[str, Any]

_REMEDY = (
    "build it yourself and pass it in, as `predictor`, `costs` or `constraints`. For later checkpoints, "
    "keep its arguments as plain data in a dict `self.init_args`"
)
_ABSENT = object()
_log = logging.getLogger(__name__)


def recipe_of(module: nn.Module, configured: Mapping[str, Any] | None = None) -> Recipe:
    """How to build a module again.

    Args:
        configured: The `class_path` and `init_args` with which `ijp fit` built it, if it did.
    """
    recipe: Recipe = {"class_path": _class_path(module), "unknown": []}
    if configured is not None:
        recipe |= {"configured": True, "init_args": configured.get("init_args", {})}
        recipe["dict_kwargs"] = configured.get("dict_kwargs", {})
    else:
        recipe["init_args"], recipe["unknown"] = _arguments_of(module)
    stored, others = {}, {}
    for name, value in attributes_of(module).items():
        try:
            stored[name] = plain(value)
        except NotPlainError:
            if recipe["unknown"] and not isinstance(value, TensorDataclass):  # that is a result which it has kept
                others[name] = description(value)
    return recipe | {"attributes": stored, "others": others}


def build_module(recipe: Mapping[str, Any]) -> nn.Module:
    """The module of a recipe, without its weights. This imports and runs the code that the recipe names."""
    name = recipe["class_path"]
    kind = _imported(name)
    if not issubclass(kind, nn.Module):
        raise InputError(f"its class {name} is not a torch.nn.Module")
    if "attributes" not in recipe and not recipe["init_args"] and _parameters(kind):
        _log.warning("an earlier release stored %s without its arguments, so it gets their defaults", name)
    try:
        module = _from_config(kind, recipe) if recipe.get("configured") else kind(**_decoded(recipe["init_args"]))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"its {name} cannot be built again ({error}); {_REMEDY}") from error
    _restore(module, recipe)
    return module


def _restore(module: nn.Module, recipe: Mapping[str, Any]) -> None:
    built, stored = attributes_of(module), recipe.get("attributes", {})
    for name, saved in recipe.get("others", {}).items():
        if description(built.get(name)) != saved:
            raise InputError(
                f"its {recipe['class_path']} would come back with another `{name}` than it was saved with, "
                f"and the arguments {', '.join(recipe['unknown'])} could not be stored; {_REMEDY}"
            )
    parts = dict(module.named_modules())
    for name, value in stored.items():
        path, _, attribute = name.rpartition(".")
        if path in parts and not isinstance(built.get(name), nn.Module):
            setattr(parts[path], attribute, value)
        elif recipe["unknown"]:
            raise InputError(f"its {recipe['class_path']} would come back with other parts, at `{name}`; {_REMEDY}")


def _arguments_of(module: nn.Module) -> tuple[dict[str, Any], list[str]]:
    """Those that can be found and stored, and the names of the others."""
    declared, parameters = dict(getattr(module, "init_args", {})), _parameters(type(module))
    values, unknown = dict[str, Any](), []
    for name, parameter in parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD and declared:
            values |= {key: value for key, value in declared.items() if key not in parameters}
        elif parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            unknown.append(name)
        elif name in declared:
            values[name] = declared[name]
        elif (kept := _kept(module, parameter)) is not _ABSENT:
            values[name] = kept
        else:
            unknown.append(name)
    arguments = {}
    for name, value in values.items():
        try:
            arguments[name] = _encoded(value)
        except NotPlainError:
            unknown.append(name)
    return arguments, unknown


def _kept(module: nn.Module, parameter: inspect.Parameter) -> Any:
    """The attribute that holds an argument. One of another type was made from it, as by `nn.Dropout(dropout)`."""
    value = getattr(module, parameter.name, getattr(module, f"_{parameter.name}", _ABSENT))
    expected = [kind for kind in alternatives(parameter.annotation) if kind in (bool, int, float, str)]
    if isinstance(parameter.default, bool | int | float | str):
        expected.append(type(parameter.default))
    if expected and isinstance(value, Tensor) and value.numel() == 1 and parameter.default is parameter.empty:
        return value.item()
    is_made = isinstance(value, nn.Module | Tensor | list | tuple | dict) and expected
    is_torchs_default = isinstance(value, nn.Module) and parameter.default is None and _is_torchs(value)
    return _ABSENT if is_made or (is_torchs_default and parameter.annotation is parameter.empty) else value


def _is_torchs(module: nn.Module) -> bool:
    return type(module).__module__.startswith("torch.")


def _encoded(value: Any) -> Any:
    if isinstance(value, nn.Module):
        return recipe_of(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
        return {"class_path": _class_path(value), "init_args": {name: _encoded(own) for name, own in fields.items()}}
    return plain(value)


def _decoded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    decoded = dict(arguments)
    for name, value in arguments.items():
        if isinstance(value, dict) and "class_path" in value:
            nested: Recipe = {"init_args": {}, **value}
            kind = _imported(nested["class_path"])
            decoded[name] = (
                build_module(nested) if issubclass(kind, nn.Module) else kind(**_decoded(nested["init_args"]))
            )
    return decoded


def _from_config(kind: type[nn.Module], recipe: Mapping[str, Any]) -> nn.Module:
    """By the parser that built it the first time, which knows how a config spells tuples, enums and classes."""
    from jsonargparse import ArgumentError, ArgumentParser

    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--module", type=kind)
    settings = {key: recipe[key] for key in ("class_path", "init_args", "dict_kwargs") if recipe.get(key)}
    try:
        return parser.instantiate_classes(parser.parse_object({"module": settings}))["module"]
    except ArgumentError as error:
        raise ValueError(str(error)) from error


def _parameters(kind: type) -> dict[str, inspect.Parameter]:
    if kind.__init__ is nn.Module.__init__:  # type: ignore[misc]
        return {}
    with suppress(NameError, AttributeError, TypeError):  # an annotation in quotes may name what is not imported
        return dict(inspect.signature(kind, eval_str=True).parameters)
    return dict(inspect.signature(kind).parameters)


def _class_path(value: object) -> str:
    return f"{type(value).__module__}.{type(value).__qualname__}"


def _imported(name: str) -> type:
    try:
        kind = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"its class {name} cannot be imported: {error}") from error
    if not isinstance(kind, type):
        raise InputError(f"{name} is not a class")
    return kind
