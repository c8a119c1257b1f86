"""The steps of the joint problem: those of the plan, and a coarser tail that only looks ahead."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import function
from ijp_torch.planning.config_interactive import Driving

_COARSE_STEP = 0.45
"""Seeds are made and ranked at instants about this far apart [s]."""


@dataclass
class Step:
    """From one instant to the next."""

    duration: float
    share: float
    """Its duration in steps of the plan. Costs are weighted by it."""
    firmness: float
    """The share of their penalties that collisions, road edges and limits have."""


class Clock(Table):
    """Step t leads from instant t to instant t + 1. Instant 0 is the present."""

    steps: Array[Step] = fixed("step")
    times: Array[float] = fixed("instant")
    coarse: Array[int] = fixed("coarse")
    """The instants at which samples are made."""
    interval: Array[int] = fixed("step")
    """The interval between coarse instants that each step lies in."""


class Horizon(NamedTuple):
    """The numbers of a `Clock`."""

    steps: tuple[tuple[float, ...], ...]
    times: tuple[float, ...]
    coarse: tuple[int, ...]
    interval: tuple[int, ...]


@lru_cache(maxsize=64)
def horizon_of(plan: int, dt: float, driving: Driving) -> Horizon:
    """The scene's steps, then the tail's."""
    in_tail = (driving.tail_step, driving.tail_step / dt, driving.tail_firmness)
    steps = [(dt, 1.0, 1.0)] * plan + [in_tail] * driving.tail_steps
    coarse = (*range(0, plan, max(round(_COARSE_STEP / dt), 1)), *range(plan, len(steps) + 1))
    interval = tuple(number for number, (first, last) in enumerate(pairwise(coarse)) for _ in range(first, last))
    times = tuple(accumulate((step[0] for step in steps), initial=0.0))
    return Horizon(tuple(steps), times, coarse, interval)


@function
def coarse_time(coarse: int) -> float:
    """The time of one of the coarse instants."""
    return Clock.times[Clock.coarse[coarse]]
