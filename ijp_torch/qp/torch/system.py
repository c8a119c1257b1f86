"""A batch of problems as dense linear maps, and the Newton systems on them."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.torch.space import Free, Space, Stages

Table = Float[Tensor, "batch stage constraint"]


@dataclass(frozen=True, eq=False)
class System(TensorDataclass):
    """The inequalities G expand(v) <= bound on a space. They are the rows, then upper and lower input bounds.

    One that is switched off reads 0 <= 1, so that the iterations need no masks.
    """

    space: Space
    matrix: Float[Tensor, "batch stage constraint width"]
    """G."""
    bound: Table
    on: Bool[Tensor, "batch stage constraint"]
    l1: Float[Tensor, "batch 1 row"]
    l2: Float[Tensor, "batch 1 row"]
    coarse_matrix: Float[Tensor, "batch stage constraint width"] | None = None
    """G in float32, if Newton systems are to be factorised in that."""
    regularisation_scale: Table | None = None
    """With it, a factor on each constraint's regularisation, which keeps its stiffness within what float32 can take."""

    def only(self, chosen: Bool[Tensor, "batch stage constraint"]) -> "System":
        """With all but some constraints switched off."""
        on = self.on & chosen
        return self.replace(matrix=self.matrix * on[..., None], bound=self.bound.where(on, 1.0), on=on)

    def values(self, variables: Free) -> Table:
        """G expand(variables)."""
        rows = torch.bmm(self.space.expand(variables).flatten(0, 1)[:, None], self.matrix.flatten(0, 1).mT)
        return rows.view(self.bound.shape)

    def forces(self, multipliers: Table) -> Stages:
        """G' multipliers."""
        return torch.bmm(multipliers.flatten(0, 1)[:, None], self.matrix.flatten(0, 1)).view(self.space.origin.shape)

    def pushed(self, gradient: Free, multipliers: Table) -> Free:
        """A gradient, plus that of the multipliers' forces."""
        return self.space.reduce(self.forces(multipliers), gradient)

    def factorise(self, stiffness: Table) -> tuple[Callable[[Free], Free], Bool[Tensor, " batch"]]:
        """A function that divides by the Hessian of the cost plus springs on the constraints, and where it failed."""
        matrix = (self.matrix if self.coarse_matrix is None else self.coarse_matrix).flatten(0, 1)
        forms = torch.bmm(matrix.mT, stiffness.to(matrix.dtype).flatten(0, 1)[..., None] * matrix)
        solve, failed = self.space.factorise(forms.unflatten(0, stiffness.shape[:2]))

        def refined(gradient: Free) -> Free:
            step = solve(gradient)
            error = self.pushed(self.space.cost_curvature(step) - gradient, stiffness * self.values(step))
            return step - solve(error)

        return solve if self.coarse_matrix is None else refined, failed


def system_of(qp: StageQP, space: Space) -> System:
    """Lay out a batch whose values are all usable."""
    batch, stages, blocks, states, inputs, rows = qp.sizes
    width = states + inputs
    matrix = qp.gradient.new_zeros(batch, stages, qp.sizes.constraints, blocks, width)
    index = qp.row_blocks[:, None, :, :, None].expand(batch, stages, rows, 2, width)
    matrix[:, :, :rows].scatter_add_(3, index, qp.row_coefficients)
    for part, sign in zip(matrix[:, :, rows:].chunk(2, 2), (1, -1), strict=True):
        by_input = part[..., states:].unflatten(2, (blocks, inputs))
        by_input.diagonal(dim1=2, dim2=4).diagonal(dim1=2, dim2=3).fill_(sign)
    bound = torch.cat([qp.row_bound, qp.upper.flatten(2), -qp.lower.flatten(2)], -1)
    on = bound < torch.inf
    matrix = matrix.flatten(3).mul_(on[..., None])
    bound = (bound - (matrix @ space.origin[..., None])[..., 0]).where(on, 1.0)
    return System(space, matrix, bound, on, qp.slack_l1[:, None], qp.slack_l2[:, None])


def stage_cost_gradient(qp: StageQP, z: Tensor, initial: Tensor, linear: Tensor) -> Tensor:
    """Gradient at stage variables `z` of the quadratic cost, with the given z[-1] and linear term."""
    states = qp.sizes.states
    pull = qp.rate_weight[:, None] * z[..., states:].diff(dim=1, prepend=initial[:, None, :, states:])
    gradient = torch.add(linear, ((qp.hessian + qp.hessian.mT) * z[..., None, :]).sum(-1), alpha=0.5)
    gradient[..., states:] += pull
    gradient[:, :-1, :, states:] -= pull[:, 1:]
    return gradient
