"""A cached property that `torch.compile` can trace. Before Python 3.12, that of `functools` takes a lock."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """Decorates a method without arguments. It runs at the first use, also on a frozen dataclass."""

    def __init__(self, method: Callable[[Any], _Value]) -> None:
        self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

    def __get__(self, instance: Any, _: type | None = None) -> _Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self._method(instance)
        object.__setattr__(instance, self._name, value)
        return value
