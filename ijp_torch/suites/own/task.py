"""One episode of a user's task, before it starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.lanes import Lane

_LONGEST = 3600.0
"""Of a time limit [s]."""


@dataclass(frozen=True, eq=False)
class Task:
    """Get from a start to a goal in time, on the road and without contact. `evaluate` takes a function that draws one.

    Args:
        lanes: The map, by lane id.
        route: Ids of the lanes to pass, in order.
        start: The ego's x, y, speed and heading at time 0. For the second before, it has driven straight on.
        goal: The x and y of a point.
        others: It is called every 0.1 s from -1 s on, with the time and the ego's state, and returns the x, y, speed
            and heading of everyone else who is there, by id. It may remember what it has seen.
        time_limit: Seconds.
        goal_radius: The goal is reached when the ego's centre is this near to it [m].
        sizes: Length and width by id, the ego's under `ego`; by default the usual ones.
        kinds: A `Kind` or its name by id; by default a vehicle.
    """

    lanes: Mapping[Any, Lane]
    route: Sequence[Any]
    start: Sequence[float]
    goal: Sequence[float]
    others: Callable[[float, np.ndarray], Mapping[Any, Any]] | None = None
    time_limit: float = 30.0
    goal_radius: float = 2.5
    sizes: Mapping[Any, Any] = field(default_factory=dict)
    kinds: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, shape, wanted in (
            ("start", (4,), "four finite numbers: x, y, speed, heading"),
            ("goal", (2,), "two finite numbers: x, y"),
            ("time_limit", (), "a finite number"),
            ("goal_radius", (), "a finite number"),
        ):
            if not _is_finite(getattr(self, name), shape):
                raise InputError(f"the task's {name} is {getattr(self, name)!r}; it must be {wanted}")
        if not 0 < self.time_limit <= _LONGEST:
            raise InputError(
                f"the task's time_limit is {self.time_limit}; it must be above 0 and at most {_LONGEST:g} s"
            )
        if self.goal_radius <= 0:
            raise InputError(f"the task's goal_radius is {self.goal_radius}; it must be above 0")
        if self.others is not None and not callable(self.others):
            raise InputError("the task's `others` must be a function of the time and the ego's state")


def _is_finite(value: Any, shape: tuple[int, ...]) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    return array.dtype.kind in "iuf" and array.shape == shape and bool(np.isfinite(array).all())
