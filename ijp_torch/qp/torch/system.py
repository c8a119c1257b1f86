"""A batch of problems as linear maps on stage vectors, in which all blocks stand side by side."""

from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.qp.problem import StageQP

Stages = Float[Tensor, "batch stage block variable"]
Table = Float[Tensor, "batch stage constraint"]


@dataclass(frozen=True, eq=False)
class System(TensorDataclass):
    """Dynamics, cost and inequalities. Constraints are the rows, then upper and lower input bounds."""

    initial: Float[Tensor, "batch block variable"]
    state_matrix: Float[Tensor, "batch stage block state state"]
    input_matrix: Float[Tensor, "batch stage block state input"]
    offset: Float[Tensor, "batch stage block state"]
    hessian: Float[Tensor, "batch stage block variable variable"]
    gradient: Stages
    rate_weight: Float[Tensor, "batch block input"]
    row_matrix: Float[Tensor, "batch stage row width"]
    bound: Table
    """Zero where the constraint is off."""
    on: Bool[Tensor, "batch stage constraint"]
    l1: Float[Tensor, "batch 1 constraint"]
    l2: Float[Tensor, "batch 1 constraint"]
    """Zero marks a hard constraint."""

    @classmethod
    def of(cls, qp: StageQP) -> Self:
        """Lay out a batch whose values are all usable."""
        batch, stages, blocks, states, inputs, rows = qp.sizes
        width = states + inputs
        index = qp.row_blocks[:, None, :, :, None].expand(batch, stages, rows, 2, width)
        row_matrix = qp.gradient.new_zeros(batch, stages, rows, blocks, width)
        row_matrix = row_matrix.scatter_add(3, index, qp.row_coefficients).flatten(3)
        bound = torch.cat([qp.row_bound, qp.upper.flatten(2), -qp.lower.flatten(2)], -1)
        on = bound < torch.inf
        l1, l2 = (
            torch.nn.functional.pad(weight, (0, 2 * blocks * inputs))[:, None] for weight in (qp.slack_l1, qp.slack_l2)
        )
        hessian = (qp.hessian + qp.hessian.mT) / 2
        dynamics = (qp.initial, qp.state_matrix, qp.input_matrix, qp.offset)
        return cls(*dynamics, hessian, qp.gradient, qp.rate_weight, row_matrix, bound.where(on, 0), on, l1, l2)

    @property
    def states(self) -> int:
        """States of one block."""
        return self.offset.shape[-1]

    @property
    def soft(self) -> Bool[Tensor, "batch stage constraint"]:
        """Constraints that are on and have a slack."""
        return self.on & (self.l2 > 0)

    def roll_out(self, inputs: Float[Tensor, "batch stage block input"]) -> Stages:
        """The stage variables that follow from some inputs."""
        drive = (self.input_matrix * inputs[..., None, :]).sum(-1) + self.offset
        states = [self.initial[..., : self.states]]
        for matrix, push in zip(self.state_matrix.unbind(1), drive.unbind(1), strict=True):
            states.append((matrix * states[-1][..., None, :]).sum(-1) + push)
        return torch.cat([torch.stack(states[1:], 1), inputs], -1)

    def cost_gradient(self, z: Stages, initial: Float[Tensor, "batch block variable"], linear: Stages) -> Stages:
        """Gradient at `z` of the quadratic cost, with the given z[-1] and linear term."""
        change = z[..., self.states :].diff(dim=1, prepend=initial[:, None, :, self.states :])
        pull = self.rate_weight[:, None] * change
        pull = -pull.diff(dim=1, append=torch.zeros_like(pull[:, :1]))
        return (self.hessian * z[..., None, :]).sum(-1) + linear + self.pad_inputs(pull)

    def reduce(
        self, gradient: Stages
    ) -> tuple[Float[Tensor, "batch stage block state"], Float[Tensor, "batch stage block input"]]:
        """Pull a gradient back through the dynamics: the costates, and the gradient in the inputs alone."""
        own = gradient[..., : self.states].unbind(1)
        costates = [own[-1]]
        for t in range(len(own) - 2, -1, -1):
            costates.append(own[t] + (self.state_matrix[:, t + 1] * costates[-1][..., None]).sum(-2))
        stacked = torch.stack(costates[::-1], 1)
        return stacked, gradient[..., self.states :] + (self.input_matrix * stacked[..., None]).sum(-2)

    def values(self, z: Stages) -> Table:
        """Gz."""
        inputs = z[..., self.states :].flatten(2)
        return torch.cat([(z.flatten(2)[:, :, None] @ self.row_matrix.mT)[:, :, 0], inputs, -inputs], -1)

    def forces(self, multipliers: Table) -> Stages:
        """G' multipliers."""
        on_rows, upper, lower = self.split(multipliers)
        pushed = (on_rows[:, :, None] @ self.row_matrix).view(self.gradient.shape)
        return pushed + self.pad_inputs(upper - lower)

    def split(self, table: Table) -> tuple[Tensor, Tensor, Tensor]:
        """The parts of a table that belong to the rows, the upper bounds and the lower bounds."""
        rows = self.row_matrix.shape[2]
        bounds = table[..., rows:].unflatten(-1, (2, *self.rate_weight.shape[1:]))
        return table[..., :rows], bounds[:, :, 0], bounds[:, :, 1]

    def pad_inputs(self, inputs: Float[Tensor, "*leading input"]) -> Float[Tensor, "*leading variable"]:
        """Put zero states in front of inputs."""
        return torch.nn.functional.pad(inputs, (self.states, 0))
