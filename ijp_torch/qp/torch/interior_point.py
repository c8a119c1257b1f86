"""The method of `qp.numba.interior_point`, with masks in place of branches.

Every problem has its own step lengths and stops on its own residuals. The host waits for the device once per
iteration, to learn how many problems still run.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass, keep, spread
from ijp_torch.qp.settings import (
    BOUNDARY_FRACTION,
    CAUTIOUS_AFTER,
    CAUTIOUS_CENTRING,
    CAUTIOUS_FRACTION,
    CENTRE_TOLERANCE,
    DUAL_REGULARISATION,
    FORCE_SCALE,
    LARGEST_REGULARISATION,
    REGULARISATION_GROWTH,
    SHORT_STEP,
    START_GAP,
    START_MULTIPLIER,
    SolverConfig,
)
from ijp_torch.qp.torch.riccati import Riccati
from ijp_torch.qp.torch.system import Stages, System, Table

Paired = Float[Tensor, "batch 2 stage constraint"]


@dataclass(frozen=True, eq=False)
class Point(TensorDataclass):
    """An iterate. A pair that does not exist holds (1, 1) and never moves."""

    z: Stages
    primal: Paired
    """Gaps, then slacks."""
    dual: Paired
    """Their multipliers."""
    regularisation: Float[Tensor, " batch"]
    iterations: Int[Tensor, " batch"]
    residual: Float[Tensor, " batch"]


def existing_pairs(system: System) -> Tensor:
    """Which of the pairs of a `Point` exist."""
    return torch.stack([system.on, system.soft], 1)


def make_point(system: System, z: Stages, primal: Paired, dual: Paired) -> Point:
    """An iterate on which no step has been taken."""
    exists, zeros = existing_pairs(system), z.new_zeros(len(z))
    pairs = (primal.where(exists, 1.0), dual.where(exists, 1.0))
    return Point(z, *pairs, zeros + DUAL_REGULARISATION, zeros.long(), zeros + torch.inf)


def starting_point(system: System, guess: Tensor | None) -> Point:
    """An interior start, from zero inputs and a guess of the multipliers."""
    z = system.roll_out(torch.zeros_like(system.gradient[..., system.states :]))
    gap = (system.bound - system.values(z)).clamp(min=START_GAP)
    multiplier = START_MULTIPLIER * START_GAP / gap
    if guess is not None:
        multiplier = torch.maximum(multiplier, guess.nan_to_num(0.0, 0.0, 0.0))
    slack_multiplier = torch.maximum(system.l1 - multiplier, multiplier)
    slack = gap * multiplier / slack_multiplier
    return make_point(system, z, torch.stack([gap, slack], 1), torch.stack([multiplier, slack_multiplier], 1))


def slack_compliance(system: System, point: Point) -> Table:
    """How far each slack gives for a unit of force."""
    return (point.primal[:, 1] / (system.l2 * point.primal[:, 1] + point.dual[:, 1])).where(system.soft, 0.0)


def iterate(system: System, point: Point, barrier: float, config: SolverConfig) -> Point:
    """Move to the solution or, with a positive `barrier`, to that point of the central path."""
    riccati = Riccati(system)
    while True:
        state = _measure(system, point, barrier, config.tolerance)
        point = point.replace(residual=state.residual)
        unmet = (state.residual > config.tolerance) | (point.iterations == 0)
        running = unmet & state.residual.isfinite() & (point.iterations < config.max_iterations)
        count = int(running.sum())
        if count == 0:
            return point
        if 3 * count <= 2 * len(running):
            # Go on with the unfinished problems only: a few slow ones must not cost a whole batch each step.
            index = running.argsort(descending=True, stable=True)[:count]
            rest = iterate(system.select(index), point.select(index), barrier, config)
            return Point(*(getattr(point, name).index_copy(0, index, part) for name, part in rest.items()))
        point = _step(riccati, point, state, running, barrier, config.tolerance)


class _State(NamedTuple):
    exists: Tensor
    values: Table
    reduced_gradient: Stages
    residual: Tensor


def _largest(tensor: Tensor) -> Tensor:
    return tensor.flatten(1).amax(1)


def _measure(system: System, point: Point, barrier: float, tolerance: float) -> _State:
    exists, values = existing_pairs(system), system.values(point.z)
    (gap, slack), (multiplier, slack_multiplier) = ((point.primal * exists).unbind(1), (point.dual * exists).unbind(1))
    gradient = system.cost_gradient(point.z, system.initial, system.gradient) + system.forces(multiplier)
    _, reduced = system.reduce(gradient)
    balance = (system.l1 + system.l2 * slack - multiplier - slack_multiplier).abs()
    balance = balance / (1 + FORCE_SCALE * (system.l1 + multiplier))
    if barrier == 0:
        complementarity = torch.minimum(point.primal, point.dual)
    else:
        complementarity = (point.primal * point.dual / barrier - 1).abs() * (tolerance / CENTRE_TOLERANCE)
    errors = torch.stack([(values + gap - slack - system.bound).abs(), balance], 1)
    stationarity = _largest(reduced.abs()) / (1 + FORCE_SCALE * _largest(multiplier))
    residual = torch.maximum(_largest(torch.maximum(errors, complementarity) * exists), stationarity)
    failed = residual.isnan() | (point.regularisation > LARGEST_REGULARISATION)
    return _State(exists, values, system.pad_inputs(reduced), residual.masked_fill(failed, torch.inf))


def _step(riccati: Riccati, point: Point, state: _State, running: Tensor, barrier: float, tolerance: float) -> Point:
    system, exists = riccati.system, state.exists
    (gap, slack), multiplier = point.primal.unbind(1), point.dual[:, 0]
    give = slack_compliance(system, point)
    stiffness = system.on / (gap / multiplier + give + spread(point.regularisation, gap))
    factor = riccati.factorise(stiffness)
    excess = state.values - slack * exists[:, 1] - system.bound
    imbalance = multiplier - system.l1 - system.l2 * slack

    def direction(targets: Paired) -> tuple[Stages, Paired, Paired, Tensor]:
        drive = targets[:, 1] / slack + imbalance
        shift = excess + targets[:, 0] / multiplier - give * drive
        dz = factor.newton_step(state.reduced_gradient + system.forces(stiffness * shift))
        d_multiplier = stiffness * (system.values(dz) + shift)
        d_slack = give * (d_multiplier + drive)
        d_gap = (targets[:, 0] - gap * d_multiplier) / multiplier - gap
        d_slack_multiplier = (targets[:, 1] - point.dual[:, 1] * d_slack) / slack - point.dual[:, 1]
        d_primal = torch.stack([d_gap, d_slack], 1) * exists
        d_dual = torch.stack([d_multiplier, d_slack_multiplier], 1) * exists
        shrink = _largest(-torch.minimum(d_primal / point.primal, d_dual / point.dual))
        return dz, d_primal, d_dual, 1 / shrink.clamp(min=1e-3)

    dz, d_primal, d_dual, length = direction(torch.full_like(point.primal, barrier))
    cautious = point.iterations >= CAUTIOUS_AFTER
    if barrier == 0:
        length = spread(length.clamp(max=1), d_primal)
        now, after, count = (
            (product * exists).sum((1, 2, 3), keepdim=True)
            for product in (
                point.primal * point.dual,
                (point.primal + length * d_primal) * (point.dual + length * d_dual),
                1,
            )
        )
        share = ((after / now).clamp(max=1) ** 3).clamp(min=CAUTIOUS_CENTRING * spread(cautious, now).to(now.dtype))
        weight = keep(~cautious, length.where(length <= SHORT_STEP, 1))
        centre = (share * now / count).nan_to_num(0.0).clamp(min=0.01 * tolerance**2)
        dz, d_primal, d_dual, length = direction(centre - weight * d_primal * d_dual)

    length, moves = (
        (CAUTIOUS_FRACTION * length).where(cautious, BOUNDARY_FRACTION * length).clamp(max=1),
        running & factor.definite,
    )
    moved = (
        value + keep(moves, spread(length, step) * step)
        for value, step in ((point.z, dz), (point.primal, d_primal), (point.dual, d_dual))
    )
    regularisation = point.regularisation.where(moves | ~running, REGULARISATION_GROWTH * point.regularisation)
    z, primal, dual = moved
    return Point(z, primal, dual, regularisation, point.iterations + moves, point.residual)
