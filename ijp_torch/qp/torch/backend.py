"""Forward and backward passes of the torch back end."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ijp_torch.core.tensor_dataclass import all_per_member, keep
from ijp_torch.qp.implicit import StructuredBackend
from ijp_torch.qp.problem import StageQP, make_trivial, replace_invalid
from ijp_torch.qp.settings import ADJOINT_REGULARISATION, ADJOINT_SOLVES, DUAL_REGULARISATION, SolverConfig
from ijp_torch.qp.solution import QPSolution, judge
from ijp_torch.qp.torch.condensed import Condensed
from ijp_torch.qp.torch.gradients import Sensitivity, gradient_rules
from ijp_torch.qp.torch.interior_point import Goal, Pairs, Point, compliances, iterate, make_point, starting_point
from ijp_torch.qp.torch.riccati import Riccati
from ijp_torch.qp.torch.space import Free
from ijp_torch.qp.torch.system import System, Table, stage_cost_gradient, system_of

MOST_CONDENSED = 640
"""Inputs of all stages and blocks up to which a problem is condensed. It then takes 64 bytes times their square."""
FLOAT32_COMPLIANCE = 1e-6
"""With a float32 factor, a constraint's least compliance in a Newton step, as a share of what the cost gives it."""


def _lay_out(qp: StageQP) -> System:
    sizes = qp.sizes
    small = sizes.stages * sizes.blocks * sizes.inputs <= MOST_CONDENSED
    return system_of(qp, Condensed.of(qp) if small else Riccati.of(qp))


def _rounds_float32_products(device: torch.device) -> bool:
    """As after `torch.set_float32_matmul_precision("high")`. That setting is the whole process's, so we leave it be."""
    if not hasattr(torch.backends, "fp32_precision"):  # before torch 2.9
        return torch.get_float32_matmul_precision() != "highest"
    library: Any = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    return library.matmul.fp32_precision in ("tf32", "bf16")


def _in_precision(system: System, config: SolverConfig) -> System:
    if config.precision == "float64" or not isinstance(system.space, Condensed):
        return system
    if _rounds_float32_products(system.matrix.device):
        warnings.warn(
            "solver.precision is float32, but torch is set to multiply float32 matrices with fewer digits (TF32), "
            "with which no QP converges. The solver uses float64 instead.",
            stacklevel=1,
        )
        return system
    scale = 1 + system.space.own_compliance(system.matrix) * (FLOAT32_COMPLIANCE / DUAL_REGULARISATION)
    return system.replace(coarse_matrix=system.matrix.float(), regularisation_scale=scale)


def _stage_variables(qp: StageQP, system: System, variables: Free) -> Tensor:
    return (system.space.origin + system.space.expand(variables)).view(qp.gradient.shape)


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    qp, valid = replace_invalid(qp)
    system = _in_precision(_lay_out(qp), config)
    start = starting_point(system, system.space.variables_of(torch.zeros_like(qp.lower)), guess)
    point = iterate(system, start, Goal(0.0, config.tolerance, config.max_iterations, warm=guess is not None))
    z, multipliers = _stage_variables(qp, system, point.variables), Pairs.of(point.pairs, system).multiplier * system.on
    return judge(z, multipliers, point.iterations, point.residual, valid, config.tolerance)


def _adjoint(qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor) -> Sensitivity:
    """It factorises once, so that is done in float64 whatever the config says."""
    usable = solution.solved & ~all_per_member(loss_gradient == 0)
    qp, multipliers = make_trivial(qp, usable), keep(usable, solution.multipliers)
    system = _lay_out(qp)
    variables = system.space.variables_of(keep(usable, solution.variables[..., qp.sizes.states :]))
    gaps = system.bound - system.values(variables)
    system = system.only(gaps < config.smoothing_reach if config.smoothing > 0 else multipliers > gaps.clamp(min=0))
    point = _point_at(system, variables, gaps.where(system.on, 1.0), multipliers * system.on, config.smoothing)
    if config.smoothing > 0:
        goal = Goal(config.smoothing, config.tolerance, config.max_iterations, warm=True)
        point = iterate(_in_precision(system, config), point, goal)
        usable = usable & point.residual.isfinite()

    compliance, give = compliances(system, point.pairs)
    compliance = compliance.where(system.on, 1.0)
    stiffness = (compliance + ADJOINT_REGULARISATION).reciprocal_()
    solve, failed = system.factorise(stiffness)
    change, d_multipliers = torch.zeros_like(variables), torch.zeros_like(gaps)
    values, seed = d_multipliers, system.space.reduce(loss_gradient.contiguous().flatten(2), change)
    for _ in range(ADJOINT_SOLVES):
        d_multipliers = d_multipliers + stiffness * (values - compliance * d_multipliers)
        retreat = solve(system.pushed(system.space.cost_curvature(change) + seed, d_multipliers))
        fall = system.values(retreat)
        change, values, d_multipliers = change - retreat, values - fall, d_multipliers - stiffness * fall

    def costates(z: Tensor, initial: Tensor, linear: Tensor, forces: Table) -> Tensor:
        return system.space.costates(stage_cost_gradient(qp, z, initial, linear) + system.forces(forces).view(z.shape))

    pairs = Pairs.of(point.pairs, system)
    z, multipliers = _stage_variables(qp, system, point.variables), pairs.multiplier * system.on
    dz, response = system.space.expand(change).view(z.shape), give * d_multipliers[..., : qp.sizes.rows]
    result = Sensitivity(
        variables=z,
        costates=costates(z, qp.initial, qp.gradient, multipliers),
        multipliers=multipliers,
        adjoint_variables=dz,
        adjoint_costates=costates(dz, torch.zeros_like(qp.initial), loss_gradient, d_multipliers),
        adjoint_multipliers=d_multipliers,
        slack_weight_gradient=torch.stack([response, response * pairs.slack], -1).sum(1),
    )
    usable = usable & ~failed
    return result.map(lambda tensor: keep(usable, tensor))


def _point_at(system: System, variables: Free, gaps: Table, multipliers: Table, barrier: float) -> Point:
    """Pairs near the solution whose products equal `barrier`."""

    def split(difference: Tensor) -> tuple[Tensor, Tensor]:
        larger = ((difference.abs() + (difference**2 + 4 * barrier).sqrt()) / 2).clamp(min=1e-100)
        smaller, positive = barrier / larger, difference > 0
        return larger.where(positive, smaller), smaller.where(positive, larger)

    rows = system.l1.shape[-1]
    slack, force = (-gaps[..., :rows]).clamp(min=0), multipliers[..., :rows]
    slack_multiplier = (system.l1 + system.l2 * slack - force).where(force <= system.l1, 0.0)
    return make_point(variables, Pairs(*split(multipliers - gaps.clamp(min=0)), *split(slack - slack_multiplier)))


def _gradients(
    qp: StageQP, config: SolverConfig, solution: QPSolution, loss_gradient: Tensor, wanted: Sequence[str]
) -> list[Tensor]:
    rules = gradient_rules(qp, solution.solved, _adjoint(qp, config, solution, loss_gradient))
    return [rules[name]() for name in wanted]


solve = StructuredBackend(_solve, _gradients)
