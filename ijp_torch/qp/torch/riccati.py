"""Sweeping over the stages, for horizons so long that a dense matrix would not fit. Its time is linear in them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.torch.space import Forms, Free, Stages
from ijp_torch.qp.torch.system import stage_cost_gradient


@dataclass(frozen=True, eq=False)
class Riccati(TensorDataclass):
    """A `Space` whose free variables are the inputs, stage after stage."""

    qp: StageQP
    transitions: Float[Tensor, "batch stage width order"]
    """z[t] as a function of (u[t], z[t-1])."""
    rate: Float[Tensor, "batch order order"]
    """The Hessian of the rate cost in (u[t], z[t-1])."""
    origin: Stages
    slope: Free
    """The cost's gradient at the origin."""

    @classmethod
    def of(cls, qp: StageQP) -> Self:
        """Lay out a batch whose values are all usable."""
        batch, stages, blocks, states, inputs, _ = qp.sizes
        identity = torch.eye(inputs, dtype=qp.offset.dtype, device=qp.offset.device)
        from_input = torch.cat([qp.input_matrix, identity.expand(batch, stages, blocks, -1, -1)], -2)
        from_before = torch.nn.functional.pad(qp.state_matrix, (0, inputs, 0, inputs))
        transitions = torch.cat([_block_diagonal(from_input), _block_diagonal(from_before)], -1)

        each = identity.expand(batch, blocks, -1, -1)
        previous = torch.nn.functional.pad(each, (states, 0))
        change = torch.cat([_block_diagonal(each), -_block_diagonal(previous)], -1)
        rate = change.mT @ (qp.rate_weight.flatten(1)[..., None] * change)

        origin = _roll_out(qp.state_matrix, qp.initial[..., :states], qp.offset, torch.zeros_like(qp.lower))
        space = cls(qp, transitions, rate, origin.flatten(2), qp.lower.new_zeros(batch, stages * blocks * inputs))
        gradient = stage_cost_gradient(qp, origin, qp.initial, qp.gradient)
        return space.replace(slope=space.reduce(gradient.flatten(2), space.slope))

    def variables_of(self, inputs: Float[Tensor, "batch stage block input"]) -> Free:
        """The free variables that give these inputs."""
        return inputs.flatten(1)

    def expand(self, step: Free) -> Stages:
        """How the stage variables change with the free ones."""
        inputs = step.view(self.qp.lower.shape)
        drive = (self.qp.input_matrix * inputs[..., None, :]).sum(-1)
        return _roll_out(self.qp.state_matrix, torch.zeros_like(drive[:, 0]), drive, inputs).flatten(2)

    def reduce(self, gradient: Stages, plus: Free) -> Free:
        """The transpose of `expand`, added to `plus`."""
        by_block = gradient.view(self.qp.gradient.shape)
        through_states = (self.qp.input_matrix * self.costates(by_block)[..., None]).sum(-2)
        return plus + (by_block[..., self.qp.sizes.states :] + through_states).flatten(1)

    def cost_gradient(self, variables: Free) -> Free:
        """The gradient of the quadratic cost."""
        return self.cost_curvature(variables) + self.slope

    def cost_curvature(self, step: Free) -> Free:
        """How that gradient changes with a step."""
        z = self.expand(step).view(self.qp.gradient.shape)
        gradient = stage_cost_gradient(self.qp, z, torch.zeros_like(self.qp.initial), torch.zeros_like(z))
        return self.reduce(gradient.flatten(2), torch.zeros_like(step))

    def per_input(self, gradient: Free) -> Free:
        """A gradient in the units of the inputs."""
        return gradient

    def costates(self, gradient: Float[Tensor, "batch stage block variable"]) -> Tensor:
        """The multipliers of the dynamics that balance a gradient in the states."""
        own = gradient[..., : self.qp.sizes.states].unbind(1)
        costates = [own[-1]]
        for t in range(len(own) - 2, -1, -1):
            costates.append(own[t] + (self.qp.state_matrix[:, t + 1] * costates[-1][..., None]).sum(-2))
        return torch.stack(costates[::-1], 1)

    def factorise(self, forms: Forms) -> tuple[Callable[[Free], Free], Bool[Tensor, " batch"]]:
        """A function that divides by the Hessian of the cost plus `forms`, and where that is not definite.

        At each stage, [[L L', L Y], [., .]] is the cost-to-go in (u[t], z[t-1]). We keep L^-1 and Y.
        """
        inputs = self.qp.sizes.blocks * self.qp.sizes.inputs
        forms = forms + _block_diagonal((self.qp.hessian + self.qp.hessian.mT) / 2)
        transitions, identity = self.transitions.unbind(1), torch.eye(inputs, dtype=forms.dtype, device=forms.device)
        cost_to_go, factors, failures = torch.zeros_like(forms[:, 0]), [], []
        for t in reversed(range(len(transitions))):
            matrix = torch.baddbmm(self.rate, transitions[t].mT, torch.bmm(cost_to_go + forms[:, t], transitions[t]))
            root, failure = torch.linalg.cholesky_ex(matrix[:, :inputs, :inputs])
            inverse_root = torch.linalg.solve_triangular(root, identity, upper=False)
            coupling = torch.bmm(inverse_root, matrix[:, :inputs, inputs:])
            cost_to_go = torch.baddbmm(matrix[:, inputs:, inputs:], coupling.mT, coupling, alpha=-1)
            cost_to_go = (cost_to_go + cost_to_go.mT).mul_(0.5)
            factors.append((transitions[t], inverse_root, coupling))
            failures.append(failure)

        def solve(gradient: Free) -> Free:
            own = gradient.unflatten(1, (len(factors), 1, inputs)).unbind(1)
            carried, feedforward = torch.zeros_like(forms[:, 0, :1]), []
            for part, (transition, inverse_root, coupling) in zip(reversed(own), factors, strict=True):
                pulled = torch.bmm(carried, transition)
                feedforward.append(torch.bmm(pulled[..., :inputs] + part, inverse_root.mT))
                carried = torch.baddbmm(pulled[..., inputs:], feedforward[-1], coupling, alpha=-1)
            z, steps = torch.zeros_like(carried), []
            for amount, (transition, inverse_root, coupling) in zip(feedforward[::-1], factors[::-1], strict=True):
                steps.append(torch.bmm(torch.baddbmm(amount, z, coupling.mT, alpha=-1), inverse_root))
                z = torch.bmm(torch.cat([steps[-1], z], -1), transition.mT)
            return torch.cat(steps, 1).flatten(1)

        return solve, torch.stack(failures).any(0)


def _roll_out(state_matrix: Tensor, start: Tensor, drive: Tensor, inputs: Tensor) -> Tensor:
    """The states x[t] = A x[t-1] + drive[t], beside the inputs."""
    states = [start]
    for matrix, push in zip(state_matrix.unbind(1), drive.unbind(1), strict=True):
        states.append((matrix * states[-1][..., None, :]).sum(-1) + push)
    return torch.cat([torch.stack(states[1:], 1), inputs], -1)


def _block_diagonal(blocks: Float[Tensor, "*leading block high wide"]) -> Tensor:
    count, high, wide = blocks.shape[-3:]
    matrix = blocks.new_zeros(*blocks.shape[:-3], count, high, count, wide)
    matrix.diagonal(dim1=-4, dim2=-2).copy_(blocks.movedim(-3, -1))
    return matrix.view(*blocks.shape[:-3], count * high, count * wide)
