"""The method of `qp.numba.interior_point`, in few operations on whole batches.

Every problem has its own step lengths, and stands still once its own residuals are small. The host does not know when
that is: it issues a run of iterations, and only then waits for the device to learn which problems are left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.linalg import vector_norm

from ijp_torch.core.tensor_dataclass import TensorDataclass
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
)
from ijp_torch.qp.torch.space import Free
from ijp_torch.qp.torch.system import System, Table

_FIRST_RUN = 16
"""Iterations before the first wait. They finish about nine in ten of the planner's problems."""
_COLD_RUN, _WARM_RUN = 12, 8
"""Iterations between later waits. One such run nearly always finishes the rest."""
_MEASURE_FROM, _MEASURE_EVERY = 8, 4
"""The iterations before which residuals are found, so that solved problems stand still. That takes many operations."""

Packed = Float[Tensor, "batch stage 2 pair"]
"""Multipliers and slacks, then their partners."""


class Pairs(NamedTuple):
    """The complementary pairs, or a step in them, by name. Only rows have a slack."""

    multiplier: Table
    gap: Table
    slack: Float[Tensor, "batch stage row"]
    slack_multiplier: Float[Tensor, "batch stage row"]

    @classmethod
    def of(cls, packed: Packed, system: System) -> "Pairs":
        """Views into the packed pairs."""
        count = system.bound.shape[-1]
        return cls(*packed[..., :count].unbind(2), *packed[..., count:].unbind(2))

    def packed(self) -> Packed:
        """The inverse of `of`."""
        return torch.cat([torch.stack(self[:2], 2), torch.stack(self[2:], 2)], -1)


@dataclass(frozen=True, eq=False)
class Point(TensorDataclass):
    """An iterate."""

    variables: Free
    pairs: Packed
    regularisation: Float[Tensor, "batch 1 1"]
    iterations: Int[Tensor, " batch"]
    residual: Float[Tensor, " batch"]


class Goal(NamedTuple):
    """The solution or, with a positive barrier, that point of the central path."""

    barrier: float
    tolerance: float
    max_iterations: int
    warm: bool
    """Whether the start knows roughly what the multipliers are."""


def make_point(variables: Free, pairs: Pairs) -> Point:
    """An iterate on which no step has been taken."""
    zeros = variables.new_zeros(len(variables))
    return Point(variables, pairs.packed(), zeros[:, None, None] + DUAL_REGULARISATION, zeros.long(), zeros + torch.inf)


def starting_point(system: System, variables: Free, guess: Tensor | None) -> Point:
    """An interior start, from a guess of the multipliers."""
    rows = system.l1.shape[-1]
    gap = (system.bound - system.values(variables)).clamp(min=START_GAP)
    multiplier = START_MULTIPLIER * START_GAP / gap
    if guess is not None:
        multiplier = torch.maximum(multiplier, guess.nan_to_num(0.0, 0.0, 0.0))
    slack_multiplier = torch.maximum(system.l1 - multiplier[..., :rows], multiplier[..., :rows])
    slack = (gap * multiplier)[..., :rows] / slack_multiplier
    return make_point(variables, Pairs(multiplier, gap, slack, slack_multiplier))


def iterate(system: System, point: Point, goal: Goal, done: int = 0) -> Point:
    """Move to the goal, from a point on which so many iterations are `done`."""
    run = _FIRST_RUN if done == 0 else _WARM_RUN if goal.warm else _COLD_RUN
    end = goal.max_iterations if _cannot_wait(point.variables) else min(done + run, goal.max_iterations)
    running = point.residual > goal.tolerance
    for number in range(done, end):
        errors = _errors(system, point)
        if number > done and number >= _MEASURE_FROM and number % _MEASURE_EVERY == 0:
            point = point.replace(iterations=point.iterations.masked_fill(running, number))
            running = _residual(system, point, errors, goal) > goal.tolerance
        point = _step(system, point, errors, running, goal, cautious=number >= CAUTIOUS_AFTER)
    residual = _residual(system, point, _errors(system, point), goal)
    unmet = residual > goal.tolerance
    failed = residual.isnan() | (unmet & (point.regularisation[:, 0, 0] > LARGEST_REGULARISATION))
    iterations = point.iterations.masked_fill(running, end)
    point = point.replace(residual=residual.masked_fill(failed, torch.inf), iterations=iterations)
    if end == goal.max_iterations:
        return point
    left = (unmet & ~failed).nonzero()[:, 0]
    if len(left) == 0:
        return point
    # Go on with the unfinished problems only: a few slow ones must not cost a whole batch each step.
    rest = iterate(system.select(left), point.select(left), goal, end)
    return Point(*(getattr(point, name).index_copy(0, left, part) for name, part in rest.items()))


def _cannot_wait(tensor: Tensor) -> bool:
    """While a CUDA graph is recorded there are no values to wait for, as on the meta device."""
    return tensor.is_meta or (tensor.is_cuda and torch.cuda.is_current_stream_capturing())


class _Errors(NamedTuple):
    """The linear optimality conditions, without the second member of each pair."""

    gradient: Free
    excess: Table
    """Gz - slack - h, which the gap should cancel."""
    imbalance: Float[Tensor, "batch stage row"]
    """multiplier - l1 - l2 slack, which the slack's multiplier should cancel."""


def _errors(system: System, point: Point) -> _Errors:
    pairs, rows = Pairs.of(point.pairs, system), system.l1.shape[-1]
    excess = system.values(point.variables).sub_(system.bound)
    excess[..., :rows].sub_(pairs.slack)
    imbalance = (pairs.multiplier[..., :rows] - system.l1).addcmul_(system.l2, pairs.slack, value=-1)
    return _Errors(system.pushed(system.space.cost_gradient(point.variables), pairs.multiplier), excess, imbalance)


def _residual(system: System, point: Point, errors: _Errors, goal: Goal) -> Float[Tensor, " batch"]:
    pairs, rows = Pairs.of(point.pairs, system), system.l1.shape[-1]
    if goal.barrier == 0:
        complementarity = point.pairs.amin(2)
    else:
        complementarity = (point.pairs.prod(2) / goal.barrier - 1) * (goal.tolerance / CENTRE_TOLERANCE)
    # Errors in forces count relative to 1 + FORCE_SCALE * force, which is written so as to take few operations.
    balance = (errors.imbalance + pairs.slack_multiplier) / (pairs.multiplier[..., :rows] + system.l1).add_(
        1 / FORCE_SCALE
    )
    largest = pairs.multiplier.amax((1, 2))[:, None].add_(1 / FORCE_SCALE)
    forces = torch.cat([balance.flatten(1), system.space.per_input(errors.gradient) / largest], 1).div_(FORCE_SCALE)
    parts = [forces, (errors.excess + pairs.gap).flatten(1), complementarity.flatten(1)]
    return vector_norm(torch.cat(parts, 1), torch.inf, dim=1)


def compliances(system: System, packed: Packed) -> tuple[Table, Tensor]:
    """How far each constraint gives for a unit of force, and how far each slack does."""
    count, ratio = system.bound.shape[-1], packed[:, :, 1] / packed[:, :, 0]
    compliance, give = ratio[..., :count], (ratio[..., count:] + system.l2).reciprocal_()
    compliance[..., : give.shape[-1]].add_(give)
    return compliance, give


def _step(system: System, point: Point, errors: _Errors, running: Tensor, goal: Goal, cautious: bool) -> Point:
    """Steps in the pairs are relative to their values. Those of a pair then add up to target / product - 1."""
    count, rows = system.bound.shape[-1], system.l1.shape[-1]
    compliance, give = compliances(system, point.pairs)
    if system.regularisation_scale is None:
        stiffness = (compliance + point.regularisation).reciprocal_()
    else:
        stiffness = torch.addcmul(compliance, point.regularisation, system.regularisation_scale).reciprocal_()
    solve, failed = system.factorise(stiffness)
    first, product = point.pairs[:, :, 0], point.pairs.prod(2)

    def direction(shift: Table, drive: Tensor) -> tuple[Free, Tensor]:
        """The step in the variables, negated, and that in the first of each pair. `shift` is used up."""
        shift[..., :rows].addcmul_(give, drive, value=-1)
        force = shift.mul_(stiffness)
        retreat = solve(system.pushed(errors.gradient, force))
        d_multiplier = force.addcmul_(stiffness, system.values(retreat), value=-1)
        return retreat, torch.cat([d_multiplier, (d_multiplier[..., :rows] + drive).mul_(give)], -1).div_(first)

    if goal.barrier > 0:
        target = torch.full_like(product, goal.barrier)
    else:
        _, predicted = direction(errors.excess.clone(), errors.imbalance)
        target = _corrector_target(product, predicted, goal.tolerance, cautious)
    shift = torch.addcdiv(errors.excess, target[..., :count], first[..., :count])
    retreat, own = direction(shift, torch.addcdiv(errors.imbalance, target[..., count:], first[..., count:]))
    step = torch.stack([own, (-1 - own).addcdiv_(target, product)], 2)

    # The length is the fraction of the way to the boundary, or one: -fraction / least.
    fraction = CAUTIOUS_FRACTION if cautious else BOUNDARY_FRACTION
    least = step.amin((1, 2, 3), keepdim=True).clamp_(max=-fraction)
    variables = torch.addcdiv(point.variables, retreat, least[:, 0, 0], value=fraction)
    pairs = torch.addcmul(point.pairs, point.pairs, step.div_(least), value=-fraction)
    moves = running > failed  # running and not failed, in one operation
    regularisation = point.regularisation
    return point.replace(
        variables=variables.where(moves[:, None], point.variables),
        pairs=pairs.where(moves[:, None, None, None], point.pairs),
        regularisation=regularisation.addcmul(regularisation, failed[:, None, None], value=REGULARISATION_GROWTH - 1),
    )


def _corrector_target(product: Tensor, step: Tensor, tolerance: float, cautious: bool) -> Tensor:
    """Complementarity to aim for, judged by how far the predictor got with the relative steps (step, -1 - step).

    After a length a, a pair's product is (1 - a) product - a^2 loss, where loss = product step (1 + step).
    """
    loss = torch.addcmul(step, step, step).mul_(product)
    # The member of a pair that shrinks more does so by |step + 1/2| + 1/2.
    length = vector_norm(step + 0.5, torch.inf, (1, 2), keepdim=True).add_(0.5).reciprocal_().clamp_(max=1)
    now = product.mean((1, 2), keepdim=True)
    after = now.addcmul(length, now.addcmul(length, loss.mean((1, 2), keepdim=True)), value=-1)
    share = after.div_(now).pow_(3).clamp_(CAUTIOUS_CENTRING if cautious else 0, 1)
    centre = share.mul_(now).clamp_(min=0.01 * tolerance**2)
    if cautious:
        return centre.expand_as(product)
    return centre.addcmul(length.masked_fill_(length > SHORT_STEP, 1), loss)
