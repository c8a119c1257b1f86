"""Sequential quadratic programming, unrolled."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.bundle import keep, spread
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.linearisation import Evaluation, build_qp
from ijp_torch.planning.problem import JointProblem
from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.solution import QPSolution

_ROUNDING = 1e-9
"""A merit that grows by less than this share has not got worse."""


class Optimised(NamedTuple):
    """The end point of each problem, and how its solver fared."""

    point: Evaluation
    solved: Bool[Tensor, " problem"]
    """Whether every round's QP was."""
    iterations: Int[Tensor, " problem"]
    residual: Float[Tensor, " problem"]
    """The largest of any round."""


def optimise(problem: JointProblem, config: PlannerConfig) -> Optimised:
    """Linearise, solve and step, `config.rounds` times. Every iterate is drivable, and the merit never grows."""
    unrolled, tracked = config.differentiate == "unrolled", torch.is_grad_enabled()
    with torch.set_grad_enabled(tracked and unrolled):
        point = Evaluation.at(problem, problem.seed_input, config)
    solutions: list[QPSolution] = []
    for index in range(config.rounds):
        only_this = tracked and not unrolled and index == config.rounds - 1
        if only_this:
            point = Evaluation.at(problem, point.trajectory.inputs.detach(), config)
        with torch.set_grad_enabled((tracked and unrolled) or only_this):
            solutions.append(solve_qp(build_qp(point, config), config.solver, solutions[-1] if solutions else None))
            point = _step(point, keep(solutions[-1].solved, solutions[-1].variables[..., 4:]), only_this, config)
    return Optimised(
        point,
        torch.stack([solution.solved for solution in solutions]).all(0),
        torch.stack([solution.iterations for solution in solutions]).sum(0),
        torch.stack([solution.residual for solution in solutions]).amax(0),
    )


def _step(point: Evaluation, change: Tensor, whole_gradient: bool, config: PlannerConfig) -> Evaluation:
    """Take the whole step where it improves the merit, else the best shorter one, else none.

    With `whole_gradient`, a shortened step still passes on the gradient of the whole one.
    """
    problem, inputs = point.trajectory.problem, point.trajectory.inputs
    candidate = Evaluation.at(problem, inputs + change, config)
    rejected = (~(candidate.merit <= point.merit * (1 + _ROUNDING) + _ROUNDING)).nonzero()[:, 0]
    if len(rejected) == 0:
        return candidate
    with torch.no_grad():
        sizes = inputs.new_tensor([0.0, *config.step_sizes])
        merits = point.merit[None, rejected]
        if config.step_sizes:
            index, share = rejected.repeat(len(sizes) - 1), sizes[1:].repeat_interleave(len(rejected))
            tried = Evaluation.at(problem.select(index), inputs[index] + spread(share, inputs) * change[index], config)
            merits = torch.cat([merits, tried.merit.nan_to_num(torch.inf).view(-1, len(rejected))])
        size = spread(torch.ones_like(point.merit).index_copy(0, rejected, sizes[merits.argmin(0)]), inputs)
    taken = change + (size - 1) * change.detach() if whole_gradient else size * change
    return Evaluation.at(problem, inputs + taken, config)
