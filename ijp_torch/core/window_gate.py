"""Clipping the gradient of each window on its way out of the planner.

Windows of a batch share nothing inside the planner. So the gradient of its inputs, taken before any shared weight has
summed it, holds each window's own in one row, and a single backward pass can measure and clip them all.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

_Key = TypeVar("_Key")


@dataclass
class WindowGate:
    """For one call of the planner, whose loss is a mean over windows."""

    windows: int
    limit: float | None
    """The greatest norm of the gradient of one window's own loss. With None it is only measured."""
    scale: Tensor | float = 1.0
    """The factor on the loss in the backward pass, as gradient scaling and accumulation make one."""
    norms: Tensor | None = None
    """Of each window before clipping, once the backward pass has come by."""

    def clip(self, gradients: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        """Each has the windows as its first dimension, or as many consecutive rows for each."""
        rows = [gradient.reshape(self.windows, -1) for gradient in gradients]
        self.norms = torch.cat(rows, 1).norm(dim=1) * self.windows / self.scale
        if self.limit is None:
            return gradients
        factor = self.limit / self.norms.clamp(min=self.limit)[:, None]
        return tuple((row * factor).view_as(gradient) for row, gradient in zip(rows, gradients, strict=True))


_open_gate: ContextVar[WindowGate | None] = ContextVar("open_gate", default=None)


@contextmanager
def opened(gate: WindowGate) -> Iterator[None]:
    """What is planned meanwhile sends its gradient through this gate."""
    token = _open_gate.set(gate)
    try:
        yield
    finally:
        _open_gate.reset(token)


def through_gate(inputs: Mapping[_Key, Any]) -> dict[_Key, Any]:
    """The same values. The gradients of those that have one pass through the open gate, if there is any."""
    gate, result = _open_gate.get(), dict(inputs)
    if gate is None or not torch.is_grad_enabled():
        return result
    tracked = {key: value for key, value in inputs.items() if getattr(value, "requires_grad", False) and value.numel()}
    if tracked:
        result.update(zip(tracked, _Passage.apply(gate, *tracked.values()), strict=True))
    return result


class _Passage(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, gate: WindowGate, *tensors: Tensor) -> tuple[Tensor, ...]:
        context.gate = gate
        return tuple(tensor.clone() for tensor in tensors)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *context.gate.clip(gradients)
