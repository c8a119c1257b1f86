"""The Newton systems of a batch, factorised and solved by one Riccati sweep over the stages."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.qp.torch.system import Stages, System, Table


@dataclass(frozen=True, eq=False)
class Factor:
    """Per stage: M = [[L L', L Y], [., .]] is the cost-to-go in (u[t], z[t-1]), with L lower triangular."""

    transitions: list[Float[Tensor, "batch width order"]]
    """z[t] as a function of (u[t], z[t-1])."""
    inverse_roots: list[Float[Tensor, "batch inputs inputs"]]
    """L^-1."""
    couplings: list[Float[Tensor, "batch inputs width"]]
    """Y."""
    definite: Bool[Tensor, " batch"]
    """Where this is false, the rest holds no meaning."""

    def newton_step(self, gradient: Stages) -> Stages:
        """The step that minimises the factorised form plus gradient' step, and respects the dynamics."""
        inputs = self.couplings[0].shape[1]
        own = gradient.flatten(2)[:, :, None].unbind(1)
        carried, feedforward = torch.zeros_like(own[0]), []
        for t in reversed(range(len(own))):
            pulled = torch.bmm(own[t] + carried, self.transitions[t])
            feedforward.append(torch.bmm(pulled[..., :inputs], self.inverse_roots[t].mT))
            carried = torch.baddbmm(pulled[..., inputs:], feedforward[-1], self.couplings[t], alpha=-1)
        steps = [torch.zeros_like(carried)]
        for t, amount in enumerate(reversed(feedforward)):
            total = torch.baddbmm(amount, steps[-1], self.couplings[t].mT, beta=-1, alpha=-1)
            operand = torch.cat([torch.bmm(total, self.inverse_roots[t]), steps[-1]], -1)
            steps.append(torch.bmm(operand, self.transitions[t].mT))
        return torch.cat(steps[1:], 1).view(gradient.shape)


class Riccati:
    """Holds what all factorisations of one batch share."""

    def __init__(self, system: System) -> None:
        self.system = system
        states, inputs = system.input_matrix.shape[-2:]
        identity = torch.eye(inputs, dtype=system.offset.dtype, device=system.offset.device)
        from_input = torch.cat([system.input_matrix, identity.expand(*system.offset.shape[:3], -1, -1)], -2)
        from_before = torch.nn.functional.pad(system.state_matrix, (0, inputs, 0, inputs))
        both = torch.cat([_block_diagonal(from_input), _block_diagonal(from_before)], -1)
        self.transitions = [matrix.contiguous() for matrix in both.unbind(1)]

        each = identity.expand(*system.rate_weight.shape, -1)
        previous = torch.nn.functional.pad(each, (states, 0))
        change = torch.cat([_block_diagonal(each), -_block_diagonal(previous)], -1)
        self.rate = change.mT @ (system.rate_weight.flatten(1)[..., None] * change)

    def factorise(self, stiffness: Table) -> Factor:
        """Factorise H + G' diag(stiffness) G on the dynamics."""
        system = self.system
        batch, blocks, width = system.initial.shape
        inputs = blocks * (width - system.states)
        on_rows, upper, lower = system.split(stiffness)
        own = system.hessian + torch.diag_embed(system.pad_inputs(upper + lower))
        identity = torch.eye(inputs, dtype=own.dtype, device=own.device)
        cost_to_go = own.new_zeros(batch, blocks * width, blocks * width)
        inverse_roots, couplings, failures = [], [], []
        for t in reversed(range(len(self.transitions))):
            rows, transition = system.row_matrix[:, t], self.transitions[t]
            form = torch.baddbmm(cost_to_go, rows.mT, on_rows[:, t, :, None] * rows)
            diagonal = form.view(batch, blocks, width, blocks, width).diagonal(dim1=1, dim2=3)
            diagonal.add_(own[:, t].movedim(1, -1))
            matrix = torch.baddbmm(self.rate, transition.mT, torch.bmm(form, transition))
            root, failure = torch.linalg.cholesky_ex(matrix[:, :inputs, :inputs])
            inverse_root = torch.linalg.solve_triangular(root, identity, upper=False)
            coupling = torch.bmm(inverse_root, matrix[:, :inputs, inputs:])
            cost_to_go = torch.baddbmm(matrix[:, inputs:, inputs:], coupling.mT, coupling, alpha=-1)
            cost_to_go = (cost_to_go + cost_to_go.mT).mul_(0.5)
            inverse_roots.append(inverse_root)
            couplings.append(coupling)
            failures.append(failure)
        definite = (torch.stack(failures) == 0).all(0)
        return Factor(self.transitions, inverse_roots[::-1], couplings[::-1], definite)


def _block_diagonal(blocks: Float[Tensor, "*leading block high wide"]) -> Tensor:
    count, high, wide = blocks.shape[-3:]
    matrix = blocks.new_zeros(*blocks.shape[:-3], count, high, count, wide)
    matrix.diagonal(dim1=-4, dim2=-2).copy_(blocks.movedim(-3, -1))
    return matrix.view(*blocks.shape[:-3], count * high, count * wide)
