"""Compilation options."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ijp_torch.runtime.compiling import announce_compiling

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf": the kernels test for both.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_ALLOCATING: dict[str, Any] = _INTERNAL | {"_nrt": True}

unsigned = cast(Callable[[int], int], numba.uint64)
"""Marks an index as non-negative. Without numba's check for negative indices, a loop vectorises."""
whole = cast(Callable[[int], int], numba.int64)
"""Marks a literal as any whole number, or a kernel that gets it would be compiled once more for that value."""


class _Announcer(event.Listener):
    """Hears of a function only if it is not in numba's cache."""

    def on_start(self, heard: Any) -> None:
        if heard.data["dispatcher"].py_func.__module__.startswith(__package__):
            announce_compiling()

    def on_end(self, heard: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def allocating(function: _Function) -> _Function:
    """Compile a function that only other kernels call, and that makes or returns arrays."""
    return cast(_Function, numba.njit(**_ALLOCATING)(function))


def spliced(function: _Function) -> _Function:
    """Put a long function into its one caller. Each level of calls is optimised anew, which here takes seconds."""
    return cast(_Function, numba.njit(inline="always", **_ALLOCATING)(function))


def kernel(function: _Function) -> _Function:
    """Compile one that does neither. It need not count references to arrays, which takes longer than a small loop."""
    return cast(_Function, numba.njit(**_INTERNAL)(function))


def inlined(function: _Function) -> _Function:
    """Compile a small kernel into each of its callers."""
    return cast(_Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that Python calls, and cache the machine code on disk where that is possible."""
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    except RuntimeError:  # no folder that numba may write to
        return numba.njit(**_OPTIONS)(function)


def source_digest() -> int:
    """A number that changes with the source of any kernel.

    numba's cache watches only the entry point's own file, but it does key on closure variables.
    """
    folder = Path(__file__).parent
    paths = [*sorted(folder.glob("*.py")), folder.parent / "settings.py", folder.parent / "solution.py"]
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12], 16)


@inlined
def is_finite(value: float) -> bool:
    """Numba's own test subtracts the value from itself, which the compiler may simplify to zero under our options."""
    return abs(value) < math.inf
