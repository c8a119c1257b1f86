"""The guided problem, solved by Theseus."""

import torch
from torch import Tensor

from ijp_torch.guided.mpc.linearisation import Evaluation, assess, build_qp
from ijp_torch.guided.mpc.problem import JointProblem
from ijp_torch.guided.mpc.sqp import Optimised, best_of
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.qp.least_squares import Nonlinear, Squares, minimise
from ijp_torch.qp.problem import StageQP


def optimise(problem: JointProblem, config: PlannerConfig) -> Optimised:
    """Optimise each class from its seed, which is kept if the merit ends no better."""

    def linearised(inputs: Tensor) -> tuple[list[Squares], StageQP]:
        point = Evaluation.at(problem, inputs, config)
        terms = [Squares(own.value, own.weight, own.jacobian() if own.jacobian else None) for own in point.residuals]
        return terms, build_qp(point, config)

    nonlinear = Nonlinear(linearised, problem.lower, problem.upper, config.limits.penalty, config.damping)
    inputs, solved, iterations = minimise(nonlinear, problem.seed_input, config.rounds)
    seed, found = (assess(problem, candidate, config) for candidate in (problem.seed_input, inputs))
    best = (solved & (found.merit <= seed.merit)).long()
    return best_of(problem, [seed, found], best, solved, iterations, torch.zeros_like(seed.merit.detach()))
