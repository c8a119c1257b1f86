"""The interface of a constraint. It has some rows at every step, and two functions that say what a row is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ijp_torch.kernels.language import ZEROS, Routine, Vec6, decision
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.problem import PLAN
from ijp_torch.planning.sizes import Sizes

STEEPENING = 0.1
"""A violation v costs penalty * (v + steepening * v^2 / 2). Most constraints have this one."""


@dataclass
class Price:
    """What does not change from step to step."""

    penalty: float
    tolerance: float
    """The merit forgives this much. Otherwise the second-order error of a good step, times a large penalty,
    would have it rejected."""
    first: int = PLAN
    second: int = PLAN
    """The planned bodies that the row depends on. A row on one body names it twice."""
    steepening: float = STEEPENING


@dataclass
class Margin:
    """A quantity that should not be negative, at one step. The default is a row that is off."""

    on: bool = False
    value: float = 0.0
    by_first: Vec6 = ZEROS
    by_second: Vec6 = ZEROS
    """Its derivatives in the variables of the row's two bodies."""
    factor: float = 1.0
    """By which a violation counts at this step. It must be 1 over the steps of the plan."""
    reported: float = 0.0
    """For `Plan.violation`: the true margin, where `value` may be an eased one or the row be off."""


@decision
def _always(p: int, t: int, row: int) -> bool:
    return True


class Constraint(NamedTuple):
    """What `mpc/terms.py` registers."""

    rows: Callable[[Sizes, PlannerConfig], int]
    """How many it has at one step; 0 if it is switched off."""
    price: Callable[[int, int], Price]
    """Of (problem, row)."""
    margin: Callable[[int, int, int], Margin]
    """Of (problem, step, row), at the instant after that step."""
    decisions: tuple[Routine, ...] = ()
    """Kernels that run first at each iterate."""
    applies: Callable[[int, int, int], bool] = _always
    """Of the same. If it is False the row is off, and `margin` is not called: even an early return takes time."""
