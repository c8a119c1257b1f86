"""What the closed-loop runner needs of an episode, whatever simulates it."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ijp_torch.simulators.sumo.poses import State
from ijp_torch.world.tracks import Kind

if TYPE_CHECKING:
    from ijp_torch.driving.driver import Driver
    from ijp_torch.driving.vehicle import Vehicle
    from ijp_torch.planning.config import Limits

STEP = 0.1
"""Between two frames [s]."""
EGO = "ego"
"""The id of the driven vehicle in every suite."""

Frame = dict[str, State]
"""Everyone's true state at one instant: x, y, speed and heading at the box centre."""


class Body(NamedTuple):
    """What does not change about a road user."""

    kind: Kind
    length: float
    width: float


class Episode(Protocol):
    """A drive under way. The runner calls `follow` until there is an `outcome`, and then `close`."""

    frames: list[Frame]
    """`STEP` apart, from some time before the start to the present."""
    vehicle: "Vehicle"
    """The ego. To plan a stored episode again, the runner replaces it and the latest `frames`, and clears `outcome`."""
    outcome: Any
    """None while it lasts. Then `goal`, which is a success, `contact`, `off_road`, `time_out`, or a word of its own."""

    @property
    def time(self) -> float:
        """Seconds since the start."""

    @property
    def bodies(self) -> Mapping[str, Body]:
        """Of everyone in any frame. It is also read after `close`."""

    def driver(self, **models: Any) -> "Driver":
        """One with the map and the route. Arguments are those of `Driver`. The runner shows it the past."""

    def observation(self, frame: int = -1) -> dict[str, Any]:
        """The arguments of `Driver.step` now, or those of `Driver.observe` for an earlier frame. They are true."""

    def follow(self, trajectory: np.ndarray, plan_step: float, limits: "Limits") -> None:
        """Track a plan until the next one is due. Its rows are `plan_step` apart, from one such step ahead on."""

    def close(self) -> None:
        """End its simulator."""


class Secret(NamedTuple):
    """What a road user hides. The numbers are those of `Prediction.drivers`, or NaN if it has no such trait."""

    notice: float = math.nan
    reaction_time: float = math.nan
    braking: float = math.nan
    time_gap: float = math.nan
    refusal: float = math.nan
    future: np.ndarray | None = None
    """Its intent, as rows of states."""

    @property
    def driver(self) -> tuple[float, ...]:
        """The numbers."""
        return self.notice, self.reaction_time, self.braking, self.time_gap, self.refusal


@runtime_checkable
class Telling(Protocol):
    """An episode that can give away what its road users hide."""

    def secrets(self, ahead: np.ndarray) -> Mapping[str, Secret]:
        """By name, with futures at some seconds from now."""


def frames_since_start(episode: Episode) -> list[Frame]:
    """Without those of the past."""
    return episode.frames[-1 - round(episode.time / STEP) :]


def as_arrays(frames: Sequence[Frame], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """States (frame, name, 4), and who is present."""
    states = np.array([[frame.get(name, (0.0,) * 4) for name in names] for frame in frames]).reshape(len(frames), -1, 4)
    return states, np.array([[name in frame for name in names] for frame in frames], bool)
