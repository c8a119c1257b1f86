"""Forward and backward passes of the torch back end."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ijp_torch.core.tensor_dataclass import all_per_member, keep
from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.problem import StageQP, make_trivial, replace_invalid
from ijp_torch.qp.settings import ADJOINT_REGULARISATION, ADJOINT_SOLVES, SolverConfig
from ijp_torch.qp.solution import QPSolution, judge
from ijp_torch.qp.torch.gradients import Sensitivity, gradient_rules
from ijp_torch.qp.torch.interior_point import Point, iterate, make_point, slack_compliance, starting_point
from ijp_torch.qp.torch.riccati import Riccati
from ijp_torch.qp.torch.system import System


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    qp, valid = replace_invalid(qp)
    system = System.of(qp)
    point = iterate(system, starting_point(system, guess), 0.0, config)
    return judge(point.z, point.dual[:, 0] * system.on, point.iterations, point.residual, valid, config.tolerance)


def _adjoint(qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor) -> Sensitivity:
    usable = solution.solved & ~all_per_member(loss_gradient == 0)
    system = System.of(make_trivial(qp, usable))
    z, multipliers = keep(usable, solution.variables), keep(usable, solution.multipliers)
    gaps = system.bound - system.values(z)
    chosen = gaps < config.smoothing_reach if config.smoothing > 0 else multipliers > gaps.clamp(min=0)
    system = system.replace(on=system.on & chosen)
    point = _point_at(system, z, gaps, multipliers, config.smoothing)
    if config.smoothing > 0:
        point = iterate(system, point, config.smoothing, config)
        usable = usable & point.residual.isfinite()

    give = slack_compliance(system, point)
    compliance = (point.primal[:, 0] / point.dual[:, 0] + give).where(system.on, 1.0)
    stiffness = system.on / (compliance + ADJOINT_REGULARISATION)
    factor = Riccati(system).factorise(stiffness)
    dz, d_multipliers, at_rest = torch.zeros_like(z), torch.zeros_like(gaps), torch.zeros_like(system.initial)

    def adjoint_gradient() -> Tensor:
        return system.cost_gradient(dz, at_rest, loss_gradient) + system.forces(d_multipliers)

    for _ in range(ADJOINT_SOLVES):
        d_multipliers = d_multipliers + stiffness * (system.values(dz) - compliance * d_multipliers)
        step = factor.newton_step(adjoint_gradient())
        dz, d_multipliers = dz + step, d_multipliers + stiffness * system.values(step)

    multipliers = point.dual[:, 0] * system.on
    gradient = system.cost_gradient(point.z, system.initial, system.gradient) + system.forces(multipliers)
    response = give * d_multipliers
    slack_weights = torch.stack([response, response * point.primal[:, 1]], -1).sum(1)[:, : qp.sizes.rows]
    costates, d_costates = system.reduce(gradient)[0], system.reduce(adjoint_gradient())[0]
    result = Sensitivity(point.z, costates, multipliers, dz, d_costates, d_multipliers, slack_weights)
    return result.map(lambda tensor: keep(usable & factor.definite, tensor))


def _point_at(system: System, z: Tensor, gaps: Tensor, multipliers: Tensor, barrier: float) -> Point:
    """Pairs near the solution whose products equal `barrier`."""
    slack = (-gaps).clamp(min=0)
    slack_multiplier = (system.l1 + system.l2 * slack - multipliers).where(multipliers <= system.l1, 0.0)
    difference = torch.stack([gaps.clamp(min=0) - multipliers, slack - slack_multiplier], 1)
    larger = ((difference.abs() + (difference**2 + 4 * barrier).sqrt()) / 2).clamp(min=1e-100)
    smaller, positive = barrier / larger, difference > 0
    return make_point(system, z, larger.where(positive, smaller), smaller.where(positive, larger))


def _gradients(
    qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor, wanted: Sequence[str]
) -> list[Tensor]:
    rules = gradient_rules(qp, solution.solved, _adjoint(qp, config, solution, loss_gradient))
    return [rules[name]() for name in wanted]


solve = StructuredBackend(_solve, _gradients)
