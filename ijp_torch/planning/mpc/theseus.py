"""The joint problem, solved by Theseus."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.residuals import Residuals, list_residuals
from ijp_torch.planning.mpc.sqp import Optimised, Outcome
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.qp.least_squares import Nonlinear, Squares, minimise
from ijp_torch.qp.problem import StageQP

_CHEAP = 90.0
"""Rows with lower penalties, such as the gap that the ego likes, are prices and not rules."""


def optimise(problems: Data, own: OwnTerms | None, config: PlannerConfig) -> Optimised:
    """Optimise each class from its seed, which is kept if the merit ends no better.

    The gradient is that of one Gauss-Newton step at the solution, whatever `config.differentiate` says.
    """
    lower, upper = problems[Problems.lower], problems[Problems.upper]

    def linearised(inputs: Tensor) -> tuple[list[Squares], StageQP]:
        point = Iterate.at(problems, inputs, own, linearised=True).keeping_all()
        return _squares(point), point.whole_qp(point.model(lower - inputs, upper - inputs))

    nonlinear = Nonlinear(linearised, lower, upper, config.limits.penalty, config.damping, _CHEAP)
    inputs, solved, iterations = minimise(nonlinear, problems[Problems.inputs], config.rounds)
    seed, found = (
        Outcome.of(Iterate.at(problems, candidate, own).keeping_violated())
        for candidate in (problems[Problems.inputs], inputs)
    )
    best = Outcome.among([seed, found], (solved & (found.merit <= seed.merit)).long())
    return Optimised(best, solved, iterations, torch.zeros_like(seed.merit.detach()))


def _squares(point: Iterate) -> list[Squares]:
    data, size = list_residuals(point.data), point.data.sizes
    found = data[Residuals.of_costs]
    terms = [
        Squares(found[..., 0], found[..., 1], found[..., 2:8], found[..., 8].detach()),
        Squares(data[Residuals.jerk], data[Residuals.jerk_weight], None),
    ]
    others = (0, size.planned - 1, 0, size.step - size.plan)
    for value, slopes in point.own.residuals() if point.own else []:
        value = pad(value[:, :, None], (0, 0, *others))
        terms.append(Squares(value, torch.ones_like(value), pad(slopes[:, :, None], (0, 0, 0, 0, *others))))
    return terms
