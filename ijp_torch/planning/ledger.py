"""The planner's account of its classes: what each term costs, and how hard each constraint presses.

It takes one more QP for each class, so it is drawn up only on request, once planning is done.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from ijp_torch.core.tensor_dataclass import TensorDataclass

_WANTED = ContextVar("ledger_wanted", default=False)
_BOUNDS = ("limits.acceleration", "limits.yaw_rate", "limits.braking", "limits.yaw_rate")
"""The ego's upper and lower input bounds."""


@contextmanager
def keeping_ledgers() -> Iterator[None]:
    """Within it, plans come with a `Ledger`, also from a `JointPlanner` that someone else's code calls."""
    token = _WANTED.set(True)
    try:
        yield
    finally:
        _WANTED.reset(token)


def ledger_is_wanted() -> bool:
    """Whether this is within `keeping_ledgers`."""
    return _WANTED.get()


@dataclass(frozen=True, eq=False)
class Ledger(TensorDataclass):
    """Of each class, at its best trajectory. A row is one inequality of a constraint."""

    terms: dict[str, Float[Tensor, "*classes"]]
    """They add up to the class's cost."""
    constraints: tuple[str, ...]
    """The name of each row's."""
    times: tuple[float, ...]
    """From the present to the end of each step [s]."""
    margin: Float[Tensor, "*classes step row"]
    """Negative where a row is violated, and infinite where it is off."""
    multiplier: Float[Tensor, "*classes step row"]
    """What a unit more of margin would save."""
    agent: Int[Tensor, "*classes step row"]
    """Whom a row is about; 0 for nobody."""

    @classmethod
    def of(
        cls,
        terms: Mapping[str, Tensor],
        constraints: Sequence[str],
        times: Sequence[float],
        margin: Float[Tensor, "problem step row"],
        agent: Int[Tensor, "problem step ours"],
        multipliers: Float[Tensor, "problem step inequality"],
        room: tuple[Tensor, Tensor],
    ) -> "Ledger":
        """From a QP at the best trajectory, with the bounds on the ego's inputs as four more rows.

        Args:
            agent: Of the first rows. The rest are about nobody.
            multipliers: As `QPSolution` has them.
            room: From the ego's inputs to their upper and their lower bounds.
        """
        rows = len(constraints)
        upper, lower = multipliers[..., rows:].chunk(2, -1)
        return cls(
            terms=dict(terms),
            constraints=(*constraints, *_BOUNDS),
            times=tuple(times),
            margin=torch.cat([margin, *room], -1),
            multiplier=torch.cat([multipliers[..., :rows], upper[..., :2], lower[..., :2]], -1),
            agent=pad(agent, (0, rows + len(_BOUNDS) - agent.shape[-1])),
        )


def with_own_costs(terms: Mapping[str, Tensor], own: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """A user's cost keeps its name, unless a constraint has that too."""
    return {**terms, **{f"cost.{name}" if name in terms else name: value for name, value in own.items()}}
