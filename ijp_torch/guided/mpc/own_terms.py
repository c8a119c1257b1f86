"""A user's own cost terms and constraints, as terms of the guided problem."""

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import Jacobian, Margins, on_ego
from ijp_torch.guided.terms.residuals import Residuals
from ijp_torch.planning.own_terms import TOLERANCE, OwnTerms


def own_cost(own: OwnTerms, name: str, trajectory: Trajectory) -> Residuals:
    """The sum of the squares of a term's values."""
    others, pad, variables = trajectory.problem.planned - 1, torch.nn.functional.pad, _of_ego(trajectory)
    value = pad(own.values(name, own.costs[name], variables)[:, :, None], (0, 0, 0, others))

    def jacobian() -> Tensor:
        return pad(own.slopes(name, own.costs[name], variables)[:, :, None], (0, 0, 0, 0, 0, others))

    return Residuals(value, torch.ones_like(value), jacobian)


def own_constraint(own: OwnTerms, name: str, trajectory: Trajectory) -> Margins:
    """Values that should not be negative."""
    term, variables = own.constraints[name], _of_ego(trajectory)
    value = own.values(name, term, variables)

    def jacobian() -> Jacobian:
        return {(0, variable): slope for variable, slope in enumerate(own.slopes(name, term, variables).unbind(-1))}

    return Margins(
        value, constant([[[True]]], value, torch.bool), on_ego(value), own.penalty(name), TOLERANCE, jacobian
    )


def _of_ego(trajectory: Trajectory) -> Tensor:
    return torch.cat([trajectory.states[:, :, 0], trajectory.inputs[:, :, 0]], -1)
