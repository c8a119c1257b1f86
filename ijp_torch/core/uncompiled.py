"""Keeping `torch.compile` out of a function, without loading the compiler for those who never use it."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar

import torch

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def uncompiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A function that the compiler leaves alone, so that its sizes may depend on its data."""
    if not torch.compiler.is_compiling():
        return function
    from ijp_torch.core.compiler_bypass import call

    return partial(call, function)
