"""What an object holds besides its weights, as data that can be stored and compared."""

import dataclasses
import re
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from torch import Tensor, nn

from ijp_torch.core.digests import digest
from ijp_torch.core.tensor_dataclass import TensorDataclass

_OF_EVERY_MODULE = {*vars(nn.Module()), "_compiled_call_impl"}
_DEEPEST = 6


class NotPlainError(TypeError):
    """A value that a checkpoint cannot hold, since it is read with `weights_only`."""


def plain(value: Any, depth: int = _DEEPEST) -> Any:
    """A copy made of Python's basic types and tensors. NumPy's numbers become Python's."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is Tensor:
        return value.detach().cpu().clone()
    if depth and type(value) in (list, tuple):
        return type(value)(plain(item, depth - 1) for item in value)
    if depth and type(value) is dict:
        return {plain(key, 1): plain(item, depth - 1) for key, item in value.items()}
    raise NotPlainError(type(value).__name__)


def attributes_of(module: nn.Module) -> dict[str, Any]:
    """By dotted name: its parts, and its own and their attributes that `state_dict` leaves out."""
    found: dict[str, Any] = {}
    for path, part in module.named_modules():
        own = {name: value for name, value in vars(part).items() if name not in _OF_EVERY_MODULE}
        own |= {name: part._buffers[name] for name in sorted(part._non_persistent_buffers_set & part._buffers.keys())}
        own |= dict(part.named_children())
        found |= {f"{path}.{name}".lstrip("."): value for name, value in own.items()}
    return found


def description(value: Any, depth: int = _DEEPEST) -> str:
    """A text that is the same for equal values in any process. Of a module it gives the class alone."""
    try:
        return _described(value, depth)
    except Exception:  # a user's object may raise anything when it is looked at, and must not stop a save
        return type(value).__qualname__


def _described(value: Any, depth: int) -> str:
    def of_all(items: Any) -> str:
        return ", ".join(description(item, depth - 1) for item in items)

    kind = type(value).__qualname__
    if not depth or isinstance(value, nn.Module | nn.Parameter | TensorDataclass):
        return kind
    if isinstance(value, Tensor):
        return description(value.detach().cpu().to_dense().double().numpy())
    if isinstance(value, np.ndarray):
        return of_all(value.flat) if value.dtype == object else f"array {value.shape} {digest(value)}"
    if isinstance(value, list | tuple | dict):
        return f"[{of_all(value.items() if isinstance(value, dict) else value)}]"
    if isinstance(value, set | frozenset):
        return str(sorted(description(item, depth - 1) for item in value))
    if isinstance(value, partial):
        return f"partial({of_all([value.func, value.args, value.keywords])})"
    if isinstance(value, FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return f"{value.__qualname__}({of_all([*held, *(value.__defaults__ or ())])})"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return f"{kind}({of_all(getattr(value, field.name) for field in dataclasses.fields(value))})"
    if type(value).__repr__ is object.__repr__:
        return f"{kind}({of_all(getattr(value, '__dict__', {}).items())})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def state_of(thing: Any) -> list[Any]:
    """All that an object holds, with the weights of any modules in it, for `digest`."""
    held = attributes_of(thing) if isinstance(thing, nn.Module) else getattr(thing, "__dict__", {})
    modules = [thing] if isinstance(thing, nn.Module) else []
    inner = [] if modules else [state_of(value) for value in held.values() if isinstance(value, nn.Module)]
    weights = [description(value) for module in modules for value in module.state_dict().values()]
    return [{name: description(value) for name, value in held.items()}, weights, inner]
