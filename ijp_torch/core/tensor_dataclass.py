"""A base for frozen dataclasses of tensors that share a leading batch dimension."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import torch
from torch import Tensor


@dataclasses.dataclass(frozen=True, eq=False)
class TensorDataclass:
    """Moves, casts and indexes all tensors of a dataclass at once, those in nested ones and in dicts included."""

    _AGENT_DIMENSIONS: ClassVar[dict[str, int]] = {}
    """For each field that has an entry for every agent of the scene, the dimension of those."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """A copy with `function` applied to every tensor."""
        return self.replace(**{name: _visit(value, function) for name, value in self.items()})

    def items(self) -> Iterator[tuple[str, Any]]:
        """Field names and values, in order."""
        return ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))

    def to(self, target: torch.device | torch.dtype | str, non_blocking: bool = False) -> Self:
        """Move to a device, or cast the floating-point tensors to a dtype."""
        if isinstance(target, torch.dtype):
            return self.map(lambda tensor: tensor.to(target) if tensor.is_floating_point() else tensor)
        return self.map(lambda tensor: tensor.to(target, non_blocking=non_blocking))

    def detach(self) -> Self:
        """A copy outside the autograd graph."""
        return self.map(Tensor.detach)

    def pin_memory(self) -> Self:
        """A copy in page-locked memory; `DataLoader(pin_memory=True)` calls this."""
        return self.map(Tensor.pin_memory)

    def select(self, index: Tensor | slice) -> Self:
        """Some members of the batch. The batch dimension stays."""
        return self.map(lambda tensor: tensor[index])


def _visit(value: Any, function: Callable[[Tensor], Tensor]) -> Any:
    if isinstance(value, Tensor):
        return function(value)
    if isinstance(value, dict):
        return {key: _visit(item, function) for key, item in value.items()}
    return value.map(function) if isinstance(value, TensorDataclass) else value


def spread(mask: Tensor, like: Tensor) -> Tensor:
    """View `mask` with trailing dimensions of size one, so that it broadcasts against `like`."""
    return mask.reshape(mask.shape + (1,) * (like.ndim - mask.ndim))


def keep(mask: Tensor, tensor: Tensor) -> Tensor:
    """`tensor` where the mask over its leading dimensions holds, else zero, even in place of NaN."""
    return torch.where(spread(mask, tensor), tensor, 0)


def all_per_member(condition: Tensor) -> Tensor:
    """Whether a condition holds throughout each member of the batch."""
    return condition.unsqueeze(-1).flatten(1).all(1)


def first_true(mask: Tensor, keepdim: bool = False) -> Tensor:
    """The index of the first entry that is set along the last dimension; 0 if none is."""
    return mask.to(torch.int32).argmax(-1, keepdim)  # the compiler fails on the maximum of booleans
