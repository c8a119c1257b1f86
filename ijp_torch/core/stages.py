"""The pieces that `torch.compile` makes graphs of.

One graph of a whole plan would hold every round anew, and take several times as long to compile. So under the compiler
a plan runs as plain Python, and only the functions that are marked as a `stage` are compiled. All rounds share theirs.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

COMPILER: ContextVar[Callable[..., Any] | None] = ContextVar("compiler", default=None)
"""Calls a function under the user's compiler. `world.compiled_call` sets it."""


def stage(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function of tensors whose shapes and branches do not depend on their values."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        compiler = None if torch.compiler.is_compiling() else COMPILER.get()
        return function(*arguments, **keywords) if compiler is None else compiler(function, *arguments, **keywords)

    return call


def is_compiled() -> bool:
    """Whether stages are being compiled, so that shapes must not depend on values."""
    return torch.compiler.is_compiling() or COMPILER.get() is not None
