"""Sequential quadratic programming, unrolled."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import keep, spread
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.model import Model
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.rows import Kept, Screened
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.qp.layer import solve_qp
from ijp_torch.qp.packed import by_row, solve_packed, takes_packed_rows, with_gradient
from ijp_torch.qp.solution import QPSolution

_ROUNDING = 1e-9
"""A merit that grows by less than this share has not got worse."""
_SETBACK = 0.02
"""One that grows by more than this share shrinks the proximal limit. Near a solution it wavers by less."""
_LEAST_RADIUS = 0.01


class Outcome(NamedTuple):
    """What is kept of an iterate."""

    inputs: Float[Tensor, "problem time planned 2"]
    bodies: Float[Tensor, "problem planned instant 6"]
    merit: Float[Tensor, " problem"]
    beyond_merit: Float[Tensor, " problem"]
    violations: Float[Tensor, "problem constraint"]

    @classmethod
    def of(cls, point: Iterate) -> "Outcome":
        """The rest of it can then be freed."""
        data = point.data
        return cls(point.inputs, data[Trajectory.bodies], point.merit, data[Model.beyond_merit], point.violations())

    @classmethod
    def among(cls, outcomes: list["Outcome"], chosen: Int[Tensor, " problem"]) -> "Outcome":
        """One of some for each problem."""
        rows = chosen * len(chosen) + torch.arange(len(chosen), device=chosen.device)
        return cls(*(torch.cat(parts).index_select(0, rows) for parts in zip(*outcomes, strict=True)))


class Optimised(NamedTuple):
    """The best iterate of each problem, and how its solver fared."""

    best: Outcome
    solved: Bool[Tensor, " problem"]
    """Whether every round's QP was."""
    iterations: Int[Tensor, " problem"]
    residual: Float[Tensor, " problem"]
    """The largest of any round."""


def optimise(problems: Data, own: OwnTerms | None, config: PlannerConfig) -> Optimised:
    """Linearise, solve and step, `config.rounds` times, and return the drivable iterate with the best merit.

    A round that worsens the merit is rejected as a result, and shrinks the proximal limit. The next round still
    linearises where it ended: most such steps are good but for a second-order violation, which that round mends.
    """
    tracked = torch.is_grad_enabled()
    unrolled = tracked and config.differentiate == "unrolled"
    inputs, exists = problems[Problems.inputs], problems[Problems.exists][:, None, :, None]
    radius = proximal_limit(problems, config)
    outcomes: list[Outcome] = []
    solutions: list[QPSolution] = []
    least, best = inputs.new_full((len(inputs),), torch.inf), torch.zeros_like(problems[Problems.scene])
    change = torch.zeros_like(inputs)
    for number in range(config.rounds + 1):
        with torch.set_grad_enabled(unrolled or (tracked and number == config.rounds - 1)):
            inputs, step = (inputs + change, change) if unrolled else ((inputs + change).detach(), change.detach())
            point = Iterate.at(problems, inputs, own, linearised=number < config.rounds)
            merit = point.merit.detach()
            if number == config.rounds:
                point = point.keeping_violated()
            else:
                if number > 0:
                    worsened = spread(merit > (1 + _SETBACK) * least + _SETBACK, radius) & exists
                    shorter = (config.shrink * step.abs().amax(1, keepdim=True)).clamp(min=_LEAST_RADIUS)
                    radius = shorter.where(worsened, radius)
                point, solution = _solve(point, radius, solutions[-1] if solutions else None, config)
                change = keep(solution.solved, solution.variables[..., 4:])
                solutions.append(solution)
            outcomes.append(Outcome.of(point))
        del point  # its rows are the largest thing that a round holds
        accepted = merit <= least * (1 + _ROUNDING) + _ROUNDING
        least, best = merit.where(accepted, least), best.masked_fill(accepted, number)

    result = Outcome.among(outcomes, best)
    if tracked and not unrolled:
        # The last QP's gradient stands for that of whichever iterate was best.
        inputs = result.inputs.detach() + (change - change.detach())
        result = Outcome.of(Iterate.at(problems, inputs, own).keeping_violated())
    solved, iterations, residual = (
        torch.stack([getattr(solution, name) for solution in solutions])
        for name in ("solved", "iterations", "residual")
    )
    return Optimised(result, solved.all(0), iterations.sum(0), residual.amax(0))


def proximal_limit(problems: Data, config: PlannerConfig) -> Float[Tensor, "problem 1 planned 2"]:
    """How far the first round may change each input. Padding has no bounds."""
    limit = constant([config.acceleration_step, config.yaw_rate_step], problems[Problems.inputs])
    return limit.where(problems[Problems.exists][:, None, :, None], torch.inf)


def _solve(
    point: Iterate, radius: Tensor, before: QPSolution | None, config: PlannerConfig
) -> tuple[Iterate, QPSolution]:
    """The iterate with the gradient of its merit complete, and the solution of its QP within the proximal limit."""
    model = point.model_within(radius)
    if not takes_packed_rows(config.solver, radius.device) or (point.own is not None and point.own.margins):
        point = point.keeping_all()
        return point, solve_qp(point.whole_qp(model), config.solver, before)
    screened = point.packed_qp(model, Screened)
    solution = solve_packed(screened, config.solver, before)
    multipliers = by_row(screened, solution.multipliers)
    if model.gradient.requires_grad or model.upper.requires_grad:
        point, solution = point.keeping_pressed(solution)
        solution = with_gradient(point.packed_qp(model, Kept), solution, config.solver)
    return point, solution.replace(multipliers=multipliers)
