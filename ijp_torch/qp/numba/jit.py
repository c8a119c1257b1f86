"""Compilation options."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No "nnan" or "ninf": the kernels test for both.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_ALLOCATING: dict[str, Any] = _INTERNAL | {"_nrt": True}

unsigned = cast(Callable[[int], int], numba.uint64)
"""Marks an index as non-negative. Without numba's check for negative indices, a loop vectorises."""
whole = cast(Callable[[int], int], numba.int64)
"""Marks a literal as any whole number, or a kernel that gets it would be compiled once more for that value."""


def allocating(function: _Function) -> _Function:
    """Compile a function that only other kernels call, and that makes or returns arrays."""
    return cast(_Function, numba.njit(**_ALLOCATING)(function))


def kernel(function: _Function) -> _Function:
    """Compile one that does neither. It need not count references to arrays, which takes longer than a small loop."""
    return cast(_Function, numba.njit(**_INTERNAL)(function))


def inlined(function: _Function) -> _Function:
    """Compile a small kernel into each of its callers."""
    return cast(_Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that Python calls, and cache the machine code on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder that numba may write to
        return numba.njit(**_OPTIONS)(function)


def source_digest() -> int:
    """A number that changes with the source of any kernel.

    numba's cache watches only the entry point's own file, but it does key on closure variables.
    """
    folder = Path(__file__).parent
    paths = [*sorted(folder.glob("*.py")), folder.parent / "settings.py", folder.parent / "solution.py"]
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12], 16)
