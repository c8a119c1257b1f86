"""Showing `torch.compile` the same shapes in every batch, however many agents and lanes its scenes have."""

from collections.abc import Callable
from functools import partial
from typing import ParamSpec, TypeVar

import torch

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def at_fixed_sizes(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Under the compiler, a function gets padded arguments, and its stages become graphs. Elsewhere it stays as it is.

    Its first argument is a `Scene`, whose `frames` it must not need. Padding must not affect its result.
    """
    if not torch.compiler.is_compiling():
        return function
    from ijp_torch.world.compiled_call import call_padded  # this loads the compiler, which takes a second

    return partial(call_padded, function)


def uncompiled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """A function that the compiler leaves alone, so that it may look at sizes and frames."""
    if not torch.compiler.is_compiling():
        return function
    from ijp_torch.world.compiled_call import call_uncompiled

    return partial(call_uncompiled, function)
