"""Eliminating the states, so that a Newton system is one dense matrix and one batched Cholesky factorisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.linalg import cholesky_ex, solve_triangular

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.torch.space import Forms, Free, Stages


@dataclass(frozen=True, eq=False)
class Condensed(TensorDataclass):
    """A `Space` whose free variables v are scaled so that the cost is |v|^2 / 2 + slope' v.

    With Q = LL' the Hessian of a block's cost in its inputs u, v = L'u. The scaling takes the cost's own condition
    number out of the Newton systems, which is what lets float32 factorise them.
    """

    origin: Stages
    slope: Free
    """NaN where the cost is not strictly convex."""
    root: Float[Tensor, "batch block own own"]
    """L. A block has one variable of its own for each stage and input."""
    response: Float[Tensor, "batch block stage variable own"]
    """dz / dv."""
    dynamics: Float[Tensor, "batch block states states"]
    """I less the state matrices one stage below the diagonal, so that `dynamics` x = B u + c for all stages at once."""

    @classmethod
    def of(cls, qp: StageQP) -> Self:
        """Condense a batch whose values are all usable."""
        batch, stages, blocks, states, inputs, _ = qp.sizes
        own = stages * inputs
        dynamics = _banded(-qp.state_matrix[:, 1:], stages, below=1)
        drift = qp.offset.transpose(1, 2).clone(memory_format=torch.contiguous_format)
        drift[:, :, 0] += (qp.state_matrix[:, 0] * qp.initial[:, :, None, :states]).sum(-1)
        pushes = torch.cat([_banded(qp.input_matrix, stages), drift.flatten(2)[..., None]], -1)
        moved = solve_triangular(dynamics, pushes, upper=False, unitriangular=True).unflatten(2, (stages, states))
        picked = torch.eye(own, own + 1, dtype=moved.dtype, device=moved.device).view(stages, inputs, own + 1)
        # z as a function of (u, 1).
        affine = torch.cat([moved, picked.expand(batch, blocks, -1, -1, -1)], 3)

        slopes = ((qp.hessian + qp.hessian.mT) / 2).transpose(1, 2) @ affine
        slopes[..., -1] += qp.gradient.transpose(1, 2)
        before = torch.nn.functional.pad(qp.initial[:, :, None, states:, None], (own, 0))
        change = affine[..., states:, :].diff(dim=2, prepend=before)
        pull = qp.rate_weight[:, :, None, :, None] * change
        form = affine.flatten(2, 3).mT @ slopes.flatten(2, 3) + change.flatten(2, 3).mT @ pull.flatten(2, 3)

        root, failure = cholesky_ex(form[..., :-1, :-1])
        slope = solve_triangular(root, form[..., :-1, -1:], upper=False).where(failure[..., None, None] == 0, torch.nan)
        response = solve_triangular(root, affine[..., :-1].flatten(2, 3).mT, upper=False).mT.contiguous()
        origin = affine[..., -1].transpose(1, 2).flatten(2)
        return cls(origin, slope.flatten(1), root, response.unflatten(2, (stages, states + inputs)), dynamics)

    def variables_of(self, inputs: Float[Tensor, "batch stage block input"]) -> Free:
        """The free variables that give these inputs."""
        return _times(self.root.mT, inputs.transpose(1, 2)).view(self.slope.shape)

    def expand(self, step: Free) -> Stages:
        """How the stage variables change with the free ones."""
        by_block = _times(self.response.flatten(2, 3), step).view(self.response.shape[:-1])
        return by_block.transpose(1, 2).contiguous().flatten(2)

    def reduce(self, gradient: Stages, plus: Free) -> Free:
        """The transpose of `expand`, added to `plus`."""
        batch, blocks, stages, width, own = self.response.shape
        by_block = gradient.view(batch, stages, blocks, width).transpose(1, 2).contiguous()
        response = self.response.view(batch * blocks, stages * width, own)
        total = torch.baddbmm(plus.view(-1, 1, own), by_block.view(-1, 1, stages * width), response)
        return total.view(plus.shape)

    def cost_gradient(self, variables: Free) -> Free:
        """The gradient of the quadratic cost."""
        return variables + self.slope

    def cost_curvature(self, step: Free) -> Free:
        """How that gradient changes with a step."""
        return step

    def per_input(self, gradient: Free) -> Free:
        """A gradient in the units of the inputs."""
        return _times(self.root, gradient).view(gradient.shape)

    def costates(self, gradient: Float[Tensor, "batch stage block variable"]) -> Tensor:
        """The multipliers of the dynamics that balance a gradient in the states."""
        stages = gradient.shape[1]
        states = self.dynamics.shape[-1] // stages
        own = gradient[..., :states].transpose(1, 2).flatten(2)[..., None]
        found = solve_triangular(self.dynamics.mT, own, upper=True, unitriangular=True)
        return found[..., 0].unflatten(2, (stages, states)).transpose(1, 2)

    def own_compliance(self, matrix: Float[Tensor, "batch stage constraint width"]) -> Tensor:
        """How far each constraint's value gives for a unit of force, if only the cost resists."""
        batch, blocks, stages, width, _ = self.response.shape
        give = matrix.new_zeros(batch, stages, blocks, width, blocks, width)
        give.diagonal(dim1=2, dim2=4).copy_((self.response @ self.response.mT).movedim(1, -1))
        return (matrix @ give.flatten(4).flatten(2, 3)).mul_(matrix).sum(-1)

    def factorise(self, forms: Forms) -> tuple[Callable[[Free], Free], Bool[Tensor, " batch"]]:
        """A function that divides by I + response' forms response, in the dtype of `forms`, and where it failed."""
        root, failure = cholesky_ex(self._condense(forms))

        def solve(gradient: Free) -> Free:
            half = solve_triangular(root, gradient.to(root.dtype)[..., None], upper=False)
            return solve_triangular(root.mT, half, upper=True)[..., 0].to(gradient.dtype)

        return solve, failure != 0

    def _condense(self, forms: Forms) -> Float[Tensor, "batch size size"]:
        """The response is block diagonal, so each of the two products takes one block's at a time."""
        batch, blocks, stages, width, own = self.response.shape
        chains, response = batch * blocks, self.response.to(forms.dtype)
        rows = forms.view(batch, stages, blocks, width, blocks * width).transpose(1, 2).contiguous()
        half = torch.bmm(rows.flatten(0, 2).mT, response.flatten(0, 2))
        half = half.view(batch, blocks, stages, blocks, width, own).permute(0, 3, 2, 4, 1, 5).contiguous()
        matrix = torch.bmm(
            response.view(chains, stages * width, own).mT, half.view(chains, stages * width, blocks * own)
        )
        matrix = matrix.view(batch, blocks * own, blocks * own)
        matrix.diagonal(dim1=1, dim2=2).add_(1)
        return matrix


def _times(matrices: Float[Tensor, "batch block high wide"], vectors: Tensor) -> Tensor:
    """Each matrix times its vector."""
    return torch.bmm(vectors.contiguous().view(-1, 1, matrices.shape[3]), matrices.flatten(0, 1).mT)


def _banded(parts: Float[Tensor, "batch part block high wide"], stages: int, below: int = 0) -> Tensor:
    """For each block of each problem, the matrix with its stages' parts on the diagonal, or so far below it."""
    batch, _, blocks, high, wide = parts.shape
    matrix = parts.new_zeros(batch, blocks, stages, high, stages, wide)
    matrix.diagonal(-below, 2, 4).copy_(parts.movedim(1, -1))
    return matrix.view(batch, blocks, stages * high, stages * wide)
