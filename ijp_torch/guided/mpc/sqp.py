"""Sequential quadratic programming, unrolled."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import keep, spread
from ijp_torch.guided.mpc.linearisation import Iterate, assess
from ijp_torch.guided.mpc.problem import JointProblem, Trajectory
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.plan import pick
from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.solution import QPSolution

_ROUNDING = 1e-9
"""A merit that grows by less than this share has not got worse."""
_SETBACK = 0.02
"""One that grows by more than this share shrinks the proximal limit. Near a solution it wavers by less."""
_LEAST_RADIUS = 0.01


class Optimised(NamedTuple):
    """The best iterate of each problem, and how its solver fared."""

    trajectory: Trajectory
    merit: Float[Tensor, " problem"]
    penalties: dict[str, Float[Tensor, " problem"]]
    """Each constraint's share of the merit."""
    violation: dict[str, Float[Tensor, " problem"]]
    """The ego's worst violation of each constraint."""
    solved: Bool[Tensor, " problem"]
    """Whether every round's QP was."""
    iterations: Int[Tensor, " problem"]
    residual: Float[Tensor, " problem"]
    """The largest of any round."""


def optimise(problem: JointProblem, config: PlannerConfig) -> Optimised:
    """Linearise, solve and step, `config.rounds` times, and return the drivable iterate with the best merit.

    A round that worsens the merit is rejected as a result, and shrinks the proximal limit. The next round still
    linearises where it ended: most such steps are good but for a second-order violation, which that round mends.
    """
    tracked = torch.is_grad_enabled()
    unrolled = tracked and config.differentiate == "unrolled"
    differentiated = [unrolled or (tracked and number == config.rounds - 1) for number in range(config.rounds + 1)]

    def iterate_at(inputs: Tensor, number: int) -> Iterate:
        with torch.set_grad_enabled(differentiated[number]):
            inputs = (inputs if unrolled else inputs.detach()).clone(memory_format=torch.contiguous_format)
            return assess(problem, inputs, config, number < config.rounds)

    points, radius = [iterate_at(problem.seed_input, 0)], _first_radius(problem, config)
    least, best = points[0].merit.detach(), torch.zeros_like(problem.valid[:, 0], dtype=torch.long)
    solutions: list[QPSolution] = []
    for number in range(1, config.rounds + 1):
        with torch.set_grad_enabled(differentiated[number - 1]):
            qp = _within(radius, points[-1].qp, problem)
            solutions.append(solve_qp(qp, config.solver, solutions[-1] if solutions else None))
            change = keep(solutions[-1].solved, solutions[-1].variables[..., 4:])
        points[-1] = points[-1]._replace(qp=None)  # it is the largest thing that a round holds
        points.append(iterate_at(points[-1].inputs + change, number))
        worsened = points[-1].merit > (1 + _SETBACK) * least + _SETBACK
        accepted = points[-1].merit <= least * (1 + _ROUNDING) + _ROUNDING
        least, best = points[-1].merit.detach().where(accepted, least), best.masked_fill(accepted, number)
        shorter = (config.shrink * change.abs().amax(1, keepdim=True)).clamp(min=_LEAST_RADIUS)
        radius = shorter.where(spread(worsened, radius), radius)

    if tracked and not unrolled:
        # The last QP's gradient stands for that of whichever iterate was best.
        inputs = pick(torch.stack([point.inputs for point in points], 1), best).detach()
        points, best = [assess(problem, inputs + (change - change.detach()), config)], best * 0
    solved, iterations, residual = (
        torch.stack([getattr(solution, name) for solution in solutions])
        for name in ("solved", "iterations", "residual")
    )
    return best_of(problem, points, best, solved.all(0), iterations.sum(0), residual.amax(0))


def best_of(
    problem: JointProblem,
    points: list[Iterate],
    best: Int[Tensor, " problem"],
    solved: Tensor,
    iterations: Tensor,
    residual: Tensor,
) -> Optimised:
    """The result made of one of some iterates for each problem."""
    inputs, merit, penalties, violations = (
        pick(torch.stack([getattr(point, name) for point in points], 1), best)
        for name in ("inputs", "merit", "penalties", "violations")
    )
    counts = points[0].row_counts
    owner = constant([number for number, count in enumerate(counts.values()) for _ in range(count)], best)
    owns = owner == torch.arange(len(counts), device=best.device)[:, None]
    return Optimised(
        trajectory=Trajectory(problem, inputs),
        merit=merit,
        penalties=dict(zip(counts, penalties[:, None].where(owns, 0.0).sum(2).unbind(1), strict=True)),
        violation=dict(zip(counts, violations[:, None].where(owns, 0.0).amax(2).unbind(1), strict=True)),
        solved=solved,
        iterations=iterations,
        residual=residual,
    )


def _within(radius: Float[Tensor, "problem 1 planned 2"], qp: StageQP | None, problem: JointProblem) -> StageQP:
    """The QP in which no input changes by more than `radius`. Padding has no bounds."""
    assert qp is not None
    exists = problem.valid[:, None, : problem.planned, None]
    lower, upper = torch.maximum(qp.lower, -radius), torch.minimum(qp.upper, radius)
    return qp.replace(lower=lower.where(exists, -torch.inf), upper=upper.where(exists, torch.inf))


def _first_radius(problem: JointProblem, config: PlannerConfig) -> Float[Tensor, "problem 1 planned 2"]:
    radius = constant([config.acceleration_step, config.yaw_rate_step], problem.start)
    return radius.where(~problem.walks[:, None, : problem.planned, None], config.acceleration_step)
