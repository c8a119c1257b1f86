"""Dividing an evaluation among machines."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

_Item = TypeVar("_Item")


class Shard(NamedTuple):
    """One of `total` shares of the work, numbered from zero."""

    number: int
    total: int

    def of(self, items: Sequence[_Item]) -> Sequence[_Item]:
        """Its share of some items."""
        return items[self.number :: self.total]


ALL = Shard(0, 1)
