"""The arrays and settings that kernels name, and the tensors that stand behind those names in one call."""

import ctypes
import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, get_args

import torch
import warp as wp
from torch import Tensor

from ijp_torch.core.constants import constant

_Element = TypeVar("_Element")


class Array(Generic[_Element]):
    """A field of a `Table`. Its elements are numbers, vectors, matrices or records."""

    name: str
    element: Any

    def __init__(self, dimensions: str, smooth: bool, cleared: bool = True) -> None:
        self.dimensions, self.smooth, self.cleared = tuple(dimensions.split()), smooth, cleared

    if TYPE_CHECKING:

        def __getitem__(self, index: int | tuple[int, ...]) -> _Element: ...
        def __setitem__(self, index: int | tuple[int, ...], value: _Element) -> None: ...

    @cached_property
    def storage(self) -> tuple[torch.dtype, tuple[int, ...]]:
        """The dtype of its tensor, and the last dimensions that an element takes.

        A record of floats is a row of floats. Any other record is a row of bytes, which only kernels read.
        """
        plain = {float: torch.float64, int: torch.int64, bool: torch.bool}
        if self.element in plain:
            return plain[self.element], ()
        if not is_record(self.element):
            return torch.float64, tuple(self.element._shape_)
        size = ctypes.sizeof(warp_type(self.element).ctype)
        return (torch.float64, (size // 8,)) if _is_real(self.element) else (torch.uint8, (size,))


def smooth(dimensions: str, cleared: bool = True) -> Any:
    """Declare an array that carries a gradient.

    Args:
        dimensions: Each a number or the name of a size. There are four at most.
        cleared: Whether it starts as zeros. If not, kernels must write all that is ever read of it.
    """
    return Array(dimensions, True, cleared)


def fixed(dimensions: str, cleared: bool = True) -> Any:
    """Declare an array without gradient."""
    return Array(dimensions, False, cleared)


class Table:
    """A group of arrays, declared as `name: Array[Element] = smooth("scene agent")`. It is never instantiated."""

    def __init_subclass__(cls) -> None:
        for name, annotation in cls.__annotations__.items():
            array = getattr(cls, name)
            array.name, (array.element,) = f"{cls.__name__}.{name}", get_args(annotation)

    @classmethod
    def arrays(cls) -> list[Array]:
        """All that it declares."""
        return [getattr(cls, name) for name in cls.__annotations__]


class Setting(NamedTuple):
    """One number of some `Settings`."""

    array: Array
    place: int
    kind: type


class Settings:
    """Stands in for a nested dataclass or a named tuple, whose numbers kernels read from one array. None is NaN."""

    def __init__(self, kind: type) -> None:
        self.kind, self.leaves = kind, dict(_leaves(kind))
        self.array: Array[float] = Array(str(len(self.leaves)), smooth=False)
        self.array.name, self.array.element = kind.__name__, float
        self._read = attrgetter(*self.leaves)

    def setting(self, path: str) -> Setting:
        """By its dotted name."""
        return Setting(self.array, list(self.leaves).index(path), self.leaves[path])

    @lru_cache(maxsize=64)  # noqa: B019  (there are only a few, and they live for ever)
    def numbers(self, values: Any) -> tuple[float, ...]:
        """Those of one instance."""
        return tuple(math.nan if value is None else float(value) for value in self._read(values))

    def tensor(self, values: Any, like: Tensor) -> Tensor:
        """The same, on the device of `like`."""
        return constant(self.numbers(values), like, torch.float64)


def _leaves(kind: type, prefix: str = "") -> Iterator[tuple[str, type]]:
    for name, annotation in kind.__annotations__.items():
        if is_record(annotation):
            yield from _leaves(annotation, f"{prefix}{name}.")
        elif annotation in (float, int, bool, float | None):
            yield prefix + name, annotation if isinstance(annotation, type) else float


@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    """Tensors by the arrays that they stand for, and a named tuple of the sizes that those are declared in."""

    sizes: Any
    tensors: Mapping[Array, Tensor]

    def __getitem__(self, array: Array) -> Tensor:
        return self.tensors[array]

    def having(self, tensors: Mapping[Array, Tensor]) -> "Data":
        """A copy with more tensors, or other ones."""
        return Data(self.sizes, {**self.tensors, **{array: own.contiguous() for array, own in tensors.items()}})

    def resized(self, **changes: Any) -> "Data":
        """A copy with other sizes."""
        return Data(self.sizes._replace(**changes), self.tensors)


def extent(name: str, sizes: Any) -> int:
    """The length of a dimension."""
    return int(name if name.isdigit() else getattr(sizes, name))


def is_record(kind: Any) -> bool:
    """Whether a type is a dataclass."""
    return dataclasses.is_dataclass(kind)


@cache
def warp_type(kind: Any) -> Any:
    """What Warp knows a number, a vector or a record as."""
    if is_record(kind):
        annotations = {name: warp_type(own) for name, own in kind.__annotations__.items()}
        return wp.struct(type(kind.__name__, (), {"__annotations__": annotations, "__module__": __name__}))
    return {float: wp.float64, int: wp.int32, bool: wp.bool}.get(kind, kind)


def _is_real(kind: Any) -> bool:
    if dataclasses.is_dataclass(kind):
        return all(_is_real(field.type) for field in dataclasses.fields(kind))
    return kind not in (int, bool)
