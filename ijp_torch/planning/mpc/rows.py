"""The rows of all constraints side by side: their prices, and their share of the merit and of the QP.

At each iterate one pass without gradient goes over all rows, and packs those that are on for the solver. Only the
few that then turn out to bind, or to be violated, are worked out again with gradient.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import Vec6, decision, decision_kernel, function, kernel
from ijp_torch.kernels.maths import at_least
from ijp_torch.planning.mpc.constraints.margin import Margin, Price
from ijp_torch.planning.mpc.problem import PLAN
from ijp_torch.planning.mpc.terms import CONSTRAINTS
from ijp_torch.planning.sizes import config, sizes


@dataclass
class _Coefficients:
    """A row of the QP's G: the negated derivatives of a margin in the variables of its two bodies."""

    first: Vec6
    second: Vec6


class Prices(Table):
    """As `StageQP` has them."""

    first_row: Array[int] = fixed("constraint")
    rows: Array[int] = fixed("constraint")
    """Where each constraint's rows start, and how many they are."""
    blocks: Array[int] = fixed("problem row 2")
    l1: Array[float] = smooth("problem row")
    l2: Array[float] = smooth("problem row")
    tolerance: Array[float] = fixed("problem row")


class Screened(Table):
    """The rows that are on, packed to the front at each step. Where no QP is wanted, only the violated ones."""

    count: Array[int] = fixed("problem step")
    row: Array[int] = fixed("problem step row", cleared=False)
    bound: Array[float] = fixed("problem step row", cleared=False)
    coefficients: Array[_Coefficients] = fixed("linearised step row", cleared=False)
    penalty: Array[float] = fixed("problem step")
    """Their share of the merit."""
    violation: Array[float] = fixed("problem step constraint")
    """How far the plan's true margins go below zero; zero over the tail."""


class Solved(Table):
    """The solution of the QP that has the `Screened` rows."""

    variables: Array[Vec6] = fixed("problem step planned")
    multipliers: Array[float] = fixed("problem step inequality")


class Kept(Table):
    """Some rows, packed likewise, with gradient."""

    count: Array[int] = fixed("problem step")
    row: Array[int] = fixed("problem step row", cleared=False)
    multiplier: Array[float] = fixed("problem step row", cleared=False)
    bound: Array[float] = smooth("problem step place")
    """Infinite for one that is off."""
    coefficients: Array[_Coefficients] = smooth("problem step place")
    penalty: Array[float] = smooth("problem step place")


@kernel("problem row")
def price_rows(p: int, row: int) -> None:
    """Once for all iterates."""
    price = _price_of(p, row)
    Prices.blocks[p, row, 0] = price.first
    Prices.blocks[p, row, 1] = price.second
    Prices.l1[p, row] = price.penalty
    Prices.l2[p, row] = price.steepening * price.penalty
    Prices.tolerance[p, row] = price.tolerance


@function
def _price_of(p: int, row: int) -> Price:
    for number, constraint in enumerate(CONSTRAINTS):
        if row < Prices.first_row[number] + Prices.rows[number]:
            return constraint.price(p, row - Prices.first_row[number])
    return Price(0.0, 0.0)


@function
def _margin_of(p: int, t: int, row: int) -> Margin:
    for number, constraint in enumerate(CONSTRAINTS):
        if row < Prices.first_row[number] + Prices.rows[number]:
            if not constraint.applies(p, t, row - Prices.first_row[number]):
                return Margin()
            return constraint.margin(p, t, row - Prices.first_row[number])
    return Margin()


@function
def _penalty(p: int, row: int, margin: Margin) -> float:
    forgiven = Prices.tolerance[p, row] * wp.sqrt(margin.factor)
    excess = at_least(-forgiven - margin.value * margin.factor, 0.0)
    return (Prices.l1[p, row] + Prices.l2[p, row] / 2.0 * excess) * excess


@function
def _coefficients(p: int, row: int, margin: Margin) -> _Coefficients:
    """No row moves an ego whose trajectory is given."""
    first, second = -margin.factor, -margin.factor
    if sizes.given > 0 and Prices.blocks[p, row, 0] == PLAN:
        first = 0.0
    if sizes.given > 0 and Prices.blocks[p, row, 1] == PLAN:
        second = 0.0
    return _Coefficients(margin.by_first * first, margin.by_second * second)


@decision_kernel("problem step")
def screen_rows(p: int, t: int) -> None:
    """Go over all rows of one step."""
    count = 0
    for number, constraint in enumerate(CONSTRAINTS):
        for own in range(Prices.rows[number]):
            if constraint.applies(p, t, own):
                count = _note(p, t, number, Prices.first_row[number] + own, constraint.margin(p, t, own), count)
    Screened.count[p, t] = count


@decision
def _note(p: int, t: int, constraint: int, row: int, margin: Margin, count: int) -> int:
    """Returns how many rows are then packed."""
    if margin.reported < 0.0 and t < sizes.plan and Prices.blocks[p, row, 0] == PLAN:
        Screened.violation[p, t, constraint] = max(Screened.violation[p, t, constraint], -margin.reported)
    if not margin.on or (sizes.linearised == 0 and margin.value >= 0.0):
        return count
    if not margin.value >= 0.0:  # so that a NaN shows in the merit
        Screened.penalty[p, t] = Screened.penalty[p, t] + _penalty(p, row, margin)
    Screened.row[p, t, count] = row
    Screened.bound[p, t, count] = margin.value * margin.factor
    if sizes.linearised > 0:
        Screened.coefficients[p, t, count] = _coefficients(p, row, margin)
    return count + 1


@decision_kernel("problem step")
def keep_rows(p: int, t: int) -> None:
    """Those that the QP's solution or the merit depends on. A smoothed gradient takes in the near ones too."""
    count = 0
    for place in range(Screened.count[p, t]):
        multiplier = Solved.multipliers[p, t, place]
        is_near = config.solver.smoothing > 0.0 and _gap_at_solution(p, t, place) < config.solver.smoothing_reach
        if multiplier > 0.0 or Screened.bound[p, t, place] < 0.0 or is_near:
            Kept.row[p, t, count] = Screened.row[p, t, place]
            Kept.multiplier[p, t, count] = multiplier
            count += 1
    Kept.count[p, t] = count


@decision
def _gap_at_solution(p: int, t: int, place: int) -> float:
    row, coefficients = Screened.row[p, t, place], Screened.coefficients[p, t, place]
    first, second = Solved.variables[p, t, Prices.blocks[p, row, 0]], Solved.variables[p, t, Prices.blocks[p, row, 1]]
    return Screened.bound[p, t, place] - wp.dot(coefficients.first, first) - wp.dot(coefficients.second, second)


@kernel("problem step")
def linearise_kept(p: int, t: int) -> None:
    """Its adjoint has the second derivatives that unrolling the rounds needs."""
    for place in range(Kept.count[p, t]):
        row = Kept.row[p, t, place]
        margin = _margin_of(p, t, row)
        if margin.on:
            Kept.bound[p, t, place] = margin.value * margin.factor
            Kept.coefficients[p, t, place] = _coefficients(p, row, margin)
            Kept.penalty[p, t, place] = _penalty(p, row, margin)
        else:
            Kept.bound[p, t, place] = math.inf
