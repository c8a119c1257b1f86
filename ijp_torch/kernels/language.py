"""How kernels are written. They are Warp's subset of Python, with three conveniences that `translation.py` provides.

1. Every `float`, literal or constant, is float64.
2. Arrays are not passed down. A function names those that it needs, as `Table.array[i, j]`; see `arrays.py`.
3. Records are dataclasses, settings are read as `config.group.key`, and a loop over a module's tuple is unrolled.

Code is either differentiated or it decides. Differentiated code has two rules, which the translation checks because
Warp would give a wrong gradient in silence. Only the kernel itself writes to arrays: each entry once, and then only
by `+=`. And no variable is carried through a loop whose length is not a literal: store each step in an array, or
return a plain sum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import warp as wp

_Function = TypeVar("_Function", bound=Callable[..., Any])

if TYPE_CHECKING:

    class Block:
        """What a type checker is to know of Warp's vectors and matrices."""

        def __init__(self, *entries: float) -> None: ...
        def __getitem__(self, index: int) -> float: ...
        def __setitem__(self, index: int, value: float) -> None: ...
        def __add__(self, other: Self) -> Self: ...
        def __sub__(self, other: Self) -> Self: ...
        def __mul__(self, factor: float) -> Self: ...
        def __neg__(self) -> Self: ...

    class Vec2(Block): ...

    class Vec6(Block): ...

    class Vec8(Block): ...

    class Mat42(Block): ...

    class Mat44(Block): ...

    class Mat66(Block): ...

else:
    Vec2, Vec6, Vec8 = (wp.types.vector(length, wp.float64) for length in (2, 6, 8))
    Mat42, Mat44, Mat66 = (wp.types.matrix(shape, wp.float64) for shape in ((4, 2), (4, 4), (6, 6)))

ZEROS: Any = None
"""As the default of a record's vector or matrix."""


@dataclass(frozen=True, eq=False)
class Routine:
    """A function of the kernel language. Python cannot call it."""

    source: Callable[..., Any]
    differentiated: bool
    grid: tuple[str, ...] = ()
    """For a kernel, the size that each of its arguments runs over."""


def function(source: _Function) -> _Function:
    """Mark a function that gradients pass through."""
    return cast(_Function, Routine(source, differentiated=True))


def decision(source: _Function) -> _Function:
    """Mark a function whose result counts as a constant. It may loop and branch freely."""
    return cast(_Function, Routine(source, differentiated=False))


def kernel(grid: str) -> Callable[[Callable[..., None]], Routine]:
    """Mark a differentiated kernel. It runs once for each index below the named sizes, in no fixed order."""
    return lambda source: Routine(source, True, tuple(grid.split()))


def decision_kernel(grid: str) -> Callable[[Callable[..., None]], Routine]:
    """Mark a kernel that has no adjoint."""
    return lambda source: Routine(source, False, tuple(grid.split()))
