"""Between the slots for classes that each scene has, and the flat batch of problems that are solved."""

from typing import NamedTuple

from jaxtyping import Bool, Int
from torch import Tensor


class Slots(NamedTuple):
    """Problems are in the order of their scenes and slots."""

    used: Bool[Tensor, "batch slot"]
    scene: Int[Tensor, " problem"]
    slot: Int[Tensor, " problem"]
    problem: Int[Tensor, "batch slot"]
    """An unused slot has the problem of a used one, so everything in it is finite."""

    @classmethod
    def of(cls, used: Bool[Tensor, "batch slot"]) -> "Slots":
        """A problem for each used slot."""
        scene, slot = used.nonzero().unbind(1)
        return cls(used, scene, slot, (used.flatten().cumsum(0) - 1).view_as(used))

    def take(self, per_slot: Tensor) -> Tensor:
        """From (batch, slot, ...) to (problem, ...)."""
        return per_slot[self.scene, self.slot]
