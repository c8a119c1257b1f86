"""An episode before it starts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ijp_torch.suites.episode import Body
from ijp_torch.suites.interaction import tasks
from ijp_torch.suites.interaction.traffic import bodies_of as bodies_in_traffic
from ijp_torch.suites.negotiation.minds import Mind
from ijp_torch.world.polyline import Polyline

PAST = 2.0
"""Seconds before the start that planners see. In them the ego keeps its lane and speed."""


class Course(NamedTuple):
    """Where someone means to go, and how fast."""

    path: Polyline
    """It begins where its centre is `PAST` seconds before the start."""
    times: tuple[float, ...]
    speeds: tuple[float, ...]
    """At those times, and linear between them."""

    def speed(self, time: np.ndarray | float) -> np.ndarray:
        """At some seconds since the start."""
        return np.asarray(np.interp(time, self.times, self.speeds))


class Loner(NamedTuple):
    """A road user who follows nobody: a pedestrian, or a driver with an intent."""

    name: str
    body: Body
    harmless: Course
    """What it does unless it acts."""
    acting: Course | None = None
    """What it may do instead, which gets in the ego's way. The two are the same until it shows its intent."""
    acts: bool = False

    @property
    def course(self) -> Course:
        """The one that it takes."""
        return self.acting if self.acts and self.acting is not None else self.harmless


@dataclass(frozen=True, eq=False)
class Setup(tasks.Setup):
    """With what `interaction` does not have. SUMO moves the `walkers`; in our own traffic they are `loners`."""

    lane_width: float = 0.0
    minds: Mapping[str, Mind] = field(default_factory=dict)
    loners: tuple[Loner, ...] = ()
    sublane: float | None = None
    """The width of SUMO's sublanes, if its own drivers are the others [m]. They do not go by `minds`' traits."""
    drivers: str = ""
    """The kind of the first one whom the ego meets, for reports."""


def bodies_of(setup: Setup) -> dict[str, Body]:
    """Everyone in an episode, the ego first."""
    return bodies_in_traffic(setup) | {loner.name: loner.body for loner in setup.loners}
