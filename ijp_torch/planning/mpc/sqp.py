"""Sequential quadratic programming, unrolled."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import keep, spread
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.linearisation import Evaluation, build_qp
from ijp_torch.planning.mpc.problem import JointProblem, Trajectory
from ijp_torch.planning.plan import pick
from ijp_torch.qp.layer import solve_qp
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
    with torch.set_grad_enabled(unrolled):
        points = [Evaluation.at(problem, problem.seed_input, config)]
    radius = _first_radius(problem, config)
    least, best = points[0].merit.detach(), torch.zeros_like(problem.valid[:, 0], dtype=torch.long)
    solutions: list[QPSolution] = []
    for number in range(1, config.rounds + 1):
        only_this = tracked and not unrolled and number == config.rounds
        point = Evaluation.at(problem, points[-1].trajectory.inputs.detach(), config) if only_this else points[-1]
        with torch.set_grad_enabled(unrolled or only_this):
            solutions.append(
                solve_qp(build_qp(point, radius, config), config.solver, solutions[-1] if solutions else None)
            )
            change = keep(solutions[-1].solved, solutions[-1].variables[..., 4:])
        with torch.set_grad_enabled(unrolled):
            points.append(Evaluation.at(problem, point.trajectory.inputs + change, config, points[0].rows.prices))
            worsened = points[-1].merit > (1 + _SETBACK) * least + _SETBACK
            accepted = points[-1].merit <= least * (1 + _ROUNDING) + _ROUNDING
            least, best = points[-1].merit.detach().where(accepted, least), best.masked_fill(accepted, number)
            shorter = (config.shrink * change.abs().amax(1, keepdim=True)).clamp(min=_LEAST_RADIUS)
            radius = shorter.where(spread(worsened, radius), radius)

    if tracked and not unrolled:
        # The last QP's gradient stands for that of whichever iterate was best.
        inputs = pick(torch.stack([point.trajectory.inputs for point in points], 1), best).detach()
        points, best = [Evaluation.at(problem, inputs + (change - change.detach()), config)], best * 0
    solved, iterations, residual = (
        torch.stack([getattr(solution, name) for solution in solutions])
        for name in ("solved", "iterations", "residual")
    )
    return best_of(points, best, solved.all(0), iterations.sum(0), residual.amax(0))


def best_of(
    points: list[Evaluation], best: Int[Tensor, " problem"], solved: Tensor, iterations: Tensor, residual: Tensor
) -> Optimised:
    """The result made of one of some iterates for each problem."""

    def at_best(values: list[Tensor]) -> Tensor:
        return pick(torch.stack(values, 1), best)

    rows, problem = points[0].rows, points[0].trajectory.problem
    penalties = rows.by_constraint(at_best([point.penalties for point in points])).sum(2)
    violation = rows.by_constraint(at_best([point.rows.ego_violations(problem.horizon) for point in points])).amax(2)
    return Optimised(
        trajectory=problem.trajectory(at_best([point.trajectory.inputs for point in points])),
        merit=at_best([point.merit for point in points]),
        penalties=dict(zip(rows.groups, penalties.unbind(1), strict=True)),
        violation=dict(zip(rows.groups, violation.unbind(1), strict=True)),
        solved=solved,
        iterations=iterations,
        residual=residual,
    )


def _first_radius(problem: JointProblem, config: PlannerConfig) -> Float[Tensor, "problem 1 planned 2"]:
    radius = constant([config.acceleration_step, config.yaw_rate_step], problem.start)
    return radius.where(~problem.walks[:, None, : problem.planned, None], config.acceleration_step)
