"""Eliminating the states of a stage-structured QP, differentiably."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.qp.problem import StageQP


class DenseQP(NamedTuple):
    """Minimise v'Qv / 2 + p'v subject to Gv <= h.

    v holds the inputs, block by block, one slack for each chosen row, and a spare variable. Problems that
    chose fewer constraints than others of their batch are padded with ones that never bind.
    """

    hessian: Float[Tensor, "batch size size"]
    gradient: Float[Tensor, "batch size"]
    matrix: Float[Tensor, "batch inequality size"]
    bound: Float[Tensor, "batch inequality"]


class Picks(NamedTuple):
    """A padded list of the true entries of a (batch, stage, constraint) mask."""

    stage: Tensor
    constraint: Tensor
    real: Tensor

    @classmethod
    def of(cls, chosen: Bool[Tensor, "batch stage constraint"]) -> "Picks":
        """List the entries, padded to the longest list of the batch."""
        flat, width = chosen.flatten(1), max(chosen.shape[-1], 1)
        order = flat.argsort(dim=1, descending=True, stable=True)[:, : int(flat.sum(1).max())]
        return cls(order // width, order % width, flat.gather(1, order))


class Condensed:
    """z[t, i] = response[t, i] @ (all inputs of block i) + free[t, i], and the cost in those inputs."""

    def __init__(self, qp: StageQP) -> None:
        self.qp = qp
        batch, stages, blocks, states, inputs, _ = qp.sizes
        count = stages * inputs
        selectors = torch.eye(count, dtype=qp.offset.dtype, device=qp.offset.device).view(stages, inputs, count)
        response, free = qp.offset.new_zeros(batch, blocks, states, count), qp.initial[..., :states, None]
        responses, frees = [], []
        for t in range(stages):
            response = qp.state_matrix[:, t] @ response + qp.input_matrix[:, t] @ selectors[t]
            free = qp.state_matrix[:, t] @ free + qp.offset[:, t, ..., None]
            responses.append(torch.cat([response, selectors[t].expand(batch, blocks, -1, -1)], -2))
            frees.append(free[..., 0])
        self.response = torch.stack(responses, 1)
        self.free = torch.nn.functional.pad(torch.stack(frees, 1), (0, inputs))

        hessian = (qp.hessian + qp.hessian.mT) / 2
        change = selectors.diff(dim=0, prepend=torch.zeros_like(selectors[:1]))
        self.hessian = torch.einsum("btnvi,btnvj->bnij", self.response, hessian @ self.response)
        self.hessian = self.hessian + torch.einsum("bnu,tui,tuj->bnij", qp.rate_weight, change, change)
        slope = (hessian @ self.free[..., None])[..., 0] + qp.gradient
        self.gradient = torch.einsum("btnvi,btnv->bni", self.response, slope)
        self.gradient = self.gradient - (qp.rate_weight * qp.initial[..., states:]) @ selectors[0]

    def expand(self, solution: Float[Tensor, "batch size"]) -> Float[Tensor, "batch stage block variable"]:
        """The stage variables of a dense solution."""
        inputs = solution[:, : self.gradient[0].numel()].view(self.gradient.shape)
        return torch.einsum("btnvi,bni->btnv", self.response, inputs) + self.free

    def gaps(self, z: Float[Tensor, "batch stage block variable"]) -> Float[Tensor, "batch stage constraint"]:
        """h - Gz of every constraint."""
        qp = self.qp
        members = torch.arange(len(z), device=z.device)[:, None, None]
        values = (z[members, :, qp.row_blocks].movedim(3, 1) * qp.row_coefficients).sum((-1, -2))
        inputs = z[..., qp.sizes.states :]
        return torch.cat([qp.row_bound - values, (qp.upper - inputs).flatten(2), (inputs - qp.lower).flatten(2)], -1)

    def dense(self, rows: Picks, bounds: Picks) -> DenseQP:
        """The problem with the picked rows and input bounds; inequalities are rows, bounds, slacks, spare."""
        qp = self.qp
        batch, _, blocks, _, _, _ = qp.sizes
        members = torch.arange(batch, device=qp.offset.device)[:, None]
        row_matrix, row_bound = self.rows(rows)
        bound_matrix, bound_bound = self._bounds(members, bounds)
        inputs, slacks, pad = row_matrix.shape[-1], row_matrix.shape[1], torch.nn.functional.pad

        l1, l2 = (weight[members, rows.constraint].where(rows.real, 1.0) for weight in (qp.slack_l1, qp.slack_l2))
        identity = torch.eye(blocks, dtype=l1.dtype, device=l1.device)
        hessian = torch.einsum("bnij,nm->bnimj", self.hessian, identity).reshape(batch, inputs, inputs)
        diagonal = pad(pad(l2, (inputs, 0)), (0, 1), value=1.0)
        hessian = pad(hessian, (0, slacks + 1, 0, slacks + 1)) + torch.diag_embed(diagonal)
        gradient = torch.cat([self.gradient.flatten(1), pad(l1, (0, 1), value=0.5)], 1)

        negated = -torch.eye(slacks + 1, dtype=l1.dtype, device=l1.device).expand(batch, -1, -1)
        spare = pad((~bounds.real).to(l1.dtype)[..., None], (slacks, 0))
        matrix = torch.cat(
            [
                torch.cat([row_matrix, negated[:, :slacks]], -1),
                torch.cat([bound_matrix, spare], -1),
                pad(negated, (inputs, 0)),
            ],
            1,
        )
        bound = torch.cat([row_bound, bound_bound, pad(torch.zeros_like(l1), (0, 1), value=1.0)], 1)
        return DenseQP(hessian, gradient, matrix, bound)

    def rows(self, rows: Picks) -> tuple[Tensor, Tensor]:
        """Matrix and bound of the picked rows, in the inputs."""
        qp, members = self.qp, torch.arange(len(rows.real), device=rows.real.device)[:, None]
        ends = qp.row_blocks[members, rows.constraint]
        coefficients = qp.row_coefficients[members, rows.stage, rows.constraint] * rows.real[..., None, None]
        place = (members[..., None], rows.stage[..., None], ends)
        halves = (coefficients[..., None] * self.response[place]).sum(-2)
        matrix = halves.new_zeros(*ends.shape[:2], *self.gradient.shape[1:])
        matrix = matrix.scatter_add(2, ends[..., None].expand_as(halves), halves).flatten(2)
        bound = qp.row_bound[members, rows.stage, rows.constraint].where(rows.real, 1.0)
        return matrix, bound - (coefficients * self.free[place]).sum((-1, -2))

    def _bounds(self, members: Tensor, bounds: Picks) -> tuple[Tensor, Tensor]:
        qp = self.qp
        _, stages, blocks, _, inputs, _ = qp.sizes
        is_lower, index = bounds.constraint // (blocks * inputs), bounds.constraint % (blocks * inputs)
        column = (index // inputs * stages + bounds.stage) * inputs + index % inputs
        sign = ((1 - 2 * is_lower) * bounds.real).to(qp.upper.dtype)
        matrix = sign.new_zeros(*sign.shape, self.gradient[0].numel()).scatter(2, column[..., None], sign[..., None])
        table = torch.cat([qp.upper.flatten(2), -qp.lower.flatten(2)], -1)
        return matrix, table[members, bounds.stage, bounds.constraint].where(bounds.real, 1.0)
