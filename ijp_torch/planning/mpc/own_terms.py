"""A user's own cost terms and constraints, as part of an iterate and its QP. They see the steps of the plan alone."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from ijp_torch.core.constants import constant
from ijp_torch.planning.mpc.constraints.margin import STEEPENING
from ijp_torch.planning.own_terms import TOLERANCE, OwnTerms
from ijp_torch.qp.problem import StageQP


@dataclass(frozen=True, eq=False)
class OwnValues:
    """The terms at one trajectory of the ego."""

    terms: OwnTerms
    variables: Float[Tensor, "problem time 6"]
    costs: dict[str, Tensor]
    margins: dict[str, Tensor]

    @classmethod
    def at(cls, terms: OwnTerms, variables: Float[Tensor, "problem time 6"]) -> "OwnValues":
        """Evaluate."""
        costs, margins = (
            {name: terms.values(name, term, variables) for name, term in group.items()}
            for group in (terms.costs, terms.constraints)
        )
        return cls(terms, variables, costs, margins)

    def merit(self) -> Float[Tensor, " problem"]:
        """Their share of it."""
        total = [value.square().sum((1, 2)) for value in self.costs.values()]
        for name, margin in self.margins.items():
            excess = (-TOLERANCE - margin).clamp(min=0)
            total.append(self.terms.penalty(name) * (excess + STEEPENING / 2 * excess.square()).sum((1, 2)))
        return torch.stack(total).sum(0)

    def violations(self) -> list[Float[Tensor, " problem"]]:
        """The worst of each constraint."""
        return [margin.detach().amin((1, 2)).clamp(max=0).abs() for margin in self.margins.values()]

    def residuals(self) -> list[tuple[Tensor, Tensor]]:
        """Each cost's values, and their derivatives."""
        found = self.costs.items()
        return [(value, self.terms.slopes(name, self.terms.costs[name], self.variables)) for name, value in found]

    def with_costs(self, qp: StageQP) -> StageQP:
        """The QP with the Gauss-Newton model of each cost added."""
        others = (0, qp.sizes.blocks - 1, 0, qp.sizes.stages - self.variables.shape[1])
        for value, slopes in self.residuals():
            gradient, hessian = 2 * (value[..., None] * slopes).sum(-2), 2 * slopes.mT @ slopes
            qp = qp.replace(
                gradient=qp.gradient + pad(gradient[:, :, None], (0, 0, *others)),
                hessian=qp.hessian + pad(hessian[:, :, None], (0, 0, 0, 0, *others)),
            )
        return qp

    def with_rows(self, qp: StageQP) -> StageQP:
        """The QP with the rows of each constraint after its own."""
        tail = qp.sizes.stages - self.variables.shape[1]
        for name, margin in self.margins.items():
            slopes, count = self.terms.slopes(name, self.terms.constraints[name], self.variables), margin.shape[2]
            penalty = constant(self.terms.penalty(name), margin).expand(len(margin), count)
            qp = qp.replace(
                row_blocks=pad(qp.row_blocks, (0, 0, 0, count)),
                row_coefficients=torch.cat(
                    [qp.row_coefficients, pad(-slopes[..., None, :], (0, 0, 0, 1, 0, 0, 0, tail))], 2
                ),
                row_bound=torch.cat([qp.row_bound, pad(margin, (0, 0, 0, tail), value=torch.inf)], 2),
                slack_l1=torch.cat([qp.slack_l1, penalty], 1),
                slack_l2=torch.cat([qp.slack_l2, STEEPENING * penalty], 1),
            )
        return qp
