"""Evaluating the joint problem at a trajectory, and the QP that models it there."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.own_terms import own_constraint, own_cost
from ijp_torch.guided.mpc.problem import JointProblem, Trajectory
from ijp_torch.guided.mpc.rows import Rows
from ijp_torch.guided.terms.margins import STEEPENING
from ijp_torch.guided.terms.residuals import Residuals
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.qp.problem import StageQP


@dataclass(frozen=True, eq=False)
class Evaluation:
    """All costs and constraints at one trajectory."""

    trajectory: Trajectory
    residuals: list[Residuals]
    rows: Rows
    penalties: Float[Tensor, "problem row"]
    merit: Float[Tensor, " problem"]
    """The nonlinear cost plus the penalties on violations. It depends on the inputs alone."""

    @classmethod
    def at(
        cls, problem: JointProblem, inputs: Float[Tensor, "problem time planned 2"], config: PlannerConfig
    ) -> "Evaluation":
        """Roll the inputs out, and evaluate."""
        trajectory = Trajectory(problem, inputs)
        residuals = [cost(trajectory) for cost in problem.costs]
        found = {name: constraint(trajectory, config) for name, constraint in problem.constraints.items()}
        margins = {name: rows for name, rows in found.items() if rows is not None}
        if problem.own is not None:
            residuals += [own_cost(problem.own, name, trajectory) for name in problem.own.costs]
            margins |= {name: own_constraint(problem.own, name, trajectory) for name in problem.own.constraints}
        rows = Rows.of(margins)
        penalties = rows.penalties()
        merit = torch.stack([problem.base_cost, *(term.total() for term in residuals), penalties.sum(1)]).sum(0)
        return cls(trajectory, residuals, rows, penalties, merit)


def build_qp(point: Evaluation, config: PlannerConfig) -> StageQP:
    """The QP in the change of all states and inputs."""
    trajectory, problem = point.trajectory, point.trajectory.problem
    inputs, planned = trajectory.inputs, problem.planned
    state_matrix, input_matrix = trajectory.dynamics()

    expansions = [term.expand() for term in point.residuals]
    damping = torch.diag(constant([0, 0, 0, 0, config.damping, config.damping], inputs))
    hessians = (part.hessian for part in expansions if part.hessian is not None)
    rates = (part.rate_weight for part in expansions if part.rate_weight is not None)

    prices, coefficients = point.rows.prices, point.rows.coefficients()
    if problem.ego_given:
        coefficients = coefficients * (prices.blocks != 0)[:, None, :, :, None]
    return StageQP(
        initial=inputs.new_zeros(len(inputs), planned, 6),
        state_matrix=state_matrix,
        input_matrix=input_matrix,
        offset=torch.zeros_like(trajectory.states),
        hessian=sum(hessians, damping).expand(*inputs.shape[:3], 6, 6),
        gradient=sum((part.gradient for part in expansions[1:]), expansions[0].gradient),
        rate_weight=sum(rates, torch.zeros_like(problem.last_effort)),
        lower=problem.lower - inputs,
        upper=problem.upper - inputs,
        row_blocks=prices.blocks,
        row_coefficients=coefficients,
        row_bound=point.rows.bounds(),
        slack_l1=prices.penalty,
        slack_l2=STEEPENING * prices.penalty,
    )


class Iterate(NamedTuple):
    """What an optimiser needs of an `Evaluation`."""

    inputs: Float[Tensor, "problem time planned 2"]
    merit: Float[Tensor, " problem"]
    penalties: Float[Tensor, "problem row"]
    violations: Float[Tensor, "problem row"]
    row_counts: dict[str, int]
    """Of each constraint, in order."""
    qp: StageQP | None


def assess(
    problem: JointProblem,
    inputs: Float[Tensor, "problem time planned 2"],
    config: PlannerConfig,
    linearise: bool = False,
) -> Iterate:
    """Evaluate, and if asked also build the QP."""
    point = Evaluation.at(problem, inputs, config)
    counts = {name: group.value.shape[2] for name, group in point.rows.groups.items()}
    qp = build_qp(point, config) if linearise else None
    return Iterate(inputs, point.merit, point.penalties, point.rows.ego_violations(), counts, qp)
