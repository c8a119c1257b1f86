"""Evaluating the joint problem at a trajectory, and the QP that models it there."""

from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import Margins
from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.own_terms import own_constraint, own_cost
from ijp_torch.planning.mpc.problem import JointProblem, Trajectory
from ijp_torch.qp.problem import StageQP


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All costs and constraints at one trajectory."""

    trajectory: Trajectory
    residuals: list[Residuals]
    margins: dict[str, Margins]
    penalties: dict[str, Float[Tensor, " problem"]]
    merit: Float[Tensor, " problem"]
    """The nonlinear cost plus the penalties on violations. It depends on the inputs alone."""

    @classmethod
    def at(
        cls, problem: JointProblem, inputs: Float[Tensor, "problem time planned 2"], config: PlannerConfig
    ) -> "Evaluation":
        """Roll the inputs out, and evaluate."""
        trajectory = problem.trajectory(inputs)
        residuals = [cost(trajectory) for cost in problem.costs]
        found = {name: constraint(trajectory, config) for name, constraint in problem.constraints.items()}
        margins = {name: rows for name, rows in found.items() if rows is not None}
        if problem.own is not None:
            residuals += [own_cost(name, term, trajectory) for name, term in problem.own.costs.items()]
            margins |= {name: own_constraint(name, term, trajectory) for name, term in problem.own.constraints.items()}
        penalties = {name: rows.total() for name, rows in margins.items()}
        merit = torch.stack([problem.base_cost, *(term.total() for term in residuals), *penalties.values()]).sum(0)
        return cls(trajectory, residuals, margins, penalties, merit)


def build_qp(point: Evaluation, radius: Float[Tensor, "problem 1 planned 2"], config: PlannerConfig) -> StageQP:
    """The QP in the change of all states and inputs, where no input changes by more than `radius`."""
    trajectory, problem = point.trajectory, point.trajectory.problem
    inputs, planned = trajectory.inputs, problem.planned
    state_matrix, input_matrix = trajectory.dynamics()

    expansions = [term.expand() for term in point.residuals]
    damping = torch.diag(inputs.new_tensor([0, 0, 0, 0, 1, 1]) * config.damping)
    hessians = sorted((part.hessian for part in expansions if part.hessian is not None), key=Tensor.numel)
    rates = (part.rate_weight for part in expansions if part.rate_weight is not None)

    exists = problem.valid[:, None, :planned, None]
    rows = _rows(list(point.margins.values()))
    if problem.ego_given:
        rows["row_coefficients"] = rows["row_coefficients"] * (rows["row_blocks"] != 0)[:, None, :, :, None]
    return StageQP(
        initial=inputs.new_zeros(len(inputs), planned, 6),
        state_matrix=state_matrix,
        input_matrix=input_matrix,
        offset=torch.zeros_like(trajectory.states),
        hessian=sum(hessians, damping).expand(*inputs.shape[:3], 6, 6),
        gradient=sum((part.gradient for part in expansions[1:]), expansions[0].gradient),
        rate_weight=sum(rates, torch.zeros_like(problem.last_effort)),
        lower=torch.maximum(problem.lower - inputs, -radius).where(exists, -torch.inf),
        upper=torch.minimum(problem.upper - inputs, radius).where(exists, torch.inf),
        **rows,
    )


def _rows(groups: list[Margins]) -> dict[str, Tensor]:
    """margin + jacobian . change >= 0, for all groups."""
    problems, steps = groups[0].value.shape[:2]
    counts = [group.value.shape[2] for group in groups]
    places, derivatives, start = [], [], 0
    for group, count in zip(groups, counts, strict=True):
        for (side, variable), derivative in group.jacobian().items():
            places.append((slice(start, start + count), side, variable))
            derivatives.append(derivative.expand(problems, steps, count))
        start += count
    sized = list(zip(groups, counts, strict=True))
    return {
        "row_blocks": torch.cat([group.blocks.expand(problems, count, 2) for group, count in sized], 1),
        "row_coefficients": _Place.apply((problems, steps, start, 2, 6), places, *derivatives),
        "row_bound": torch.cat([group.value.where(group.on, torch.inf) for group in groups], 2),
        "slack_l1": torch.cat([group.penalty.expand(problems, count) for group, count in sized], 1),
        "slack_l2": torch.cat([(group.steepening * group.penalty).expand(problems, n) for group, n in sized], 1),
    }


class _Place(torch.autograd.Function):
    """Write negated derivatives into the row coefficients.

    Those are the largest tensor of a round. Autograd's own slice assignment would copy all of it once per
    derivative on the way back.
    """

    @staticmethod
    def forward(ctx: Any, shape: tuple[int, ...], places: list[tuple], *derivatives: Tensor) -> Tensor:
        ctx.places = places
        coefficients = derivatives[0].new_zeros(shape)
        for place, derivative in zip(places, derivatives, strict=True):
            torch.neg(derivative, out=coefficients[(..., *place)])
        return coefficients

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        wanted = zip(ctx.places, ctx.needs_input_grad[2:], strict=True)
        return None, None, *(-gradient[(..., *place)] if needed else None for place, needed in wanted)
