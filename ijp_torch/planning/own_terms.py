"""A user's own cost terms and constraints on the ego.

Each is a module that maps (scene, states, inputs) to values of shape (batch, time, count). States are the ego's
(x, y, speed, heading) and inputs its (acceleration, yaw rate). A value may depend on its own step only.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.errors import InputError
from ijp_torch.world.scene import Scene

TOLERANCE = 0.01
"""The merit forgives so much of a violation."""
_PENALTY = 1e3
_STEP = 1e-5
"""Of the central differences. Unlike autograd they also work under inference mode, and in float64 they are
good to about 1e-9."""


class OwnTerms(NamedTuple):
    """The terms by name, and the scene of each problem, which they are given."""

    costs: nn.ModuleDict
    constraints: nn.ModuleDict
    scene: Scene

    def of_scenes(self, index: Tensor) -> "OwnTerms":
        """For the problems of these scenes."""
        return self._replace(scene=self.scene.select(index.to(self.scene.history.device)))

    def values(self, name: str, term: nn.Module, variables: Float[Tensor, "problem time 6"]) -> Tensor:
        """(problem, time, count). The term runs on its scene's device, wherever the plan is made."""
        value = term(self.scene, *variables.to(self.scene.history.device).split([4, 2], -1))
        if not isinstance(value, Tensor) or value.ndim not in (2, 3) or value.shape[:2] != variables.shape[:2]:
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
            raise InputError(
                f"the term {name!r} returned {found}; it must return (batch, time) or (batch, time, count)"
            )
        return value.reshape(*variables.shape[:2], -1).to(variables)

    def slopes(self, name: str, term: nn.Module, variables: Float[Tensor, "problem time 6"]) -> Tensor:
        """(problem, time, count, 6)."""
        shifts = _STEP * torch.eye(6, dtype=variables.dtype, device=variables.device)
        changes = [
            self.values(name, term, variables + own) - self.values(name, term, variables - own) for own in shifts
        ]
        return torch.stack(changes, -1) / (2 * _STEP)

    def penalty(self, name: str) -> float:
        """A constraint's cost per unit and step by which one of its values is negative."""
        penalty = float(getattr(self.constraints[name], "penalty", _PENALTY))
        if not 0 < penalty < torch.inf:
            raise InputError(f"the penalty of constraint {name!r} is {penalty}; it must be above 0")
        return penalty
