"""Between the slots for classes that each scene has, and the flat batch of problems that are solved."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Int
from torch import Tensor

from ijp_torch.core.stages import is_compiled


class Slots(NamedTuple):
    """Problems are in the order of their scenes and slots."""

    used: Bool[Tensor, "batch slot"]
    scene: Int[Tensor, " problem"]
    slot: Int[Tensor, " problem"]
    problem: Int[Tensor, "batch slot"]
    """An unused slot has the problem of a used one, so everything in it is finite."""

    @classmethod
    def of(cls, used: Bool[Tensor, "batch slot"]) -> "Slots":
        """A problem for each used slot. Under `torch.compile` there is one for every slot, so that shapes are fixed."""
        if not is_compiled():
            scene, slot = used.nonzero().unbind(1)
            return cls(used, scene, slot, (used.flatten().cumsum(0) - 1).view_as(used))
        number, count = torch.arange(used.numel(), device=used.device), used.shape[1]
        return cls(used, number // count, number % count, (number.view_as(used) * used).cummax(1).values)

    def take(self, per_slot: Tensor) -> Tensor:
        """From (batch, slot, ...) to (problem, ...)."""
        return per_slot[self.scene, self.slot]
