"""Lanes and their traffic lights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.polyline import Polyline

Colour = Literal["green", "yellow", "red", "off"]
Turn = Literal["left", "straight", "right"]
ALL_TURNS: frozenset[Turn] = frozenset(("left", "straight", "right"))
CAR_ROOM = 2.2
"""A lane that opens or tapers away counts where it is this wide [m]."""
_NO_LENGTH = 2e-3


@dataclass(frozen=True)
class TrafficLight:
    """A light that repeats a cycle."""

    phases: tuple[tuple[Colour, float], ...]
    """Colours and their durations [s]."""
    offset: float = 0.0
    """A time at which the first phase begins [s]."""
    turns: frozenset[Turn] = ALL_TURNS
    """The movements that it governs."""

    def colour(self, time: float) -> Colour:
        """What it shows at a time."""
        cycle = sum(duration for _, duration in self.phases)
        remaining = (time - self.offset + 1e-6) % cycle if cycle > 0 else 0.0
        for colour, duration in self.phases:
            remaining -= duration
            if remaining < 0:
                return colour
        return "off"


@dataclass(frozen=True, eq=False)
class Lane:
    """A stretch of one lane. Its bounds have equally many points and run in the driving direction."""

    left: np.ndarray
    right: np.ndarray
    successors: tuple[str, ...] = ()
    left_neighbour: str | None = None
    right_neighbour: str | None = None
    """Neighbours run in the same direction."""
    speed_limit: float = np.inf
    lights: tuple[TrafficLight, ...] = ()
    stop_point: np.ndarray | None = None
    """A point on the line where traffic waits for the lights, gives way or stops; by default the lane's end."""
    drivable: bool = True
    """False for pavements, crossings and the like, which no route uses."""
    give_way: bool = False
    """Whether its traffic must give way, at `stop_point`, to that of the lanes which it then crosses or joins."""
    stop_sign: bool = False
    """Whether its traffic must also come to a halt there."""
    bike_lane: bool = False
    """A car neither routes along a bike lane nor overtakes in one."""
    no_overtaking: bool = False
    """Whether its traffic is forbidden to borrow the oncoming lane, as by a solid line."""

    def __post_init__(self) -> None:
        for name in ("left", "right"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), np.float64))
        if not self.speed_limit > 0:
            raise InputError(f"a speed limit of {self.speed_limit} is not above 0; leave it out if there is none")
        if self.left.ndim != 2 or self.left.shape != self.right.shape or self.left.shape[1] != 2:
            raise InputError(f"bounds of shapes {self.left.shape} and {self.right.shape} do not match")
        if len(self.left) < 2 or not (np.isfinite(self.left).all() and np.isfinite(self.right).all()):
            raise InputError("a bound needs two or more finite points")

    @cached_property
    def centre(self) -> Polyline:
        """The centre line. A lane of no length gets a millimetre, so that routes still pass through it."""
        points = (self.left + self.right) / 2
        try:
            return Polyline(points)
        except ValueError:
            return Polyline(points[0] + np.array([[0.0, 0.0], [1e-3, 0.0]]))

    def width(self, station: np.ndarray | float) -> np.ndarray:
        """Its width at some arc lengths, square to the centre line."""
        return np.asarray(np.interp(station, self.centre.stations, self._widths))

    @cached_property
    def _widths(self) -> np.ndarray:
        across = self.left - self.right
        if len(across) != len(self.centre.kept) or self.centre.length <= _NO_LENGTH:
            return np.full(len(self.centre.points), np.hypot(*across[0]))
        across, heading = across[self.centre.kept], self.centre.heading(self.centre.stations)
        return np.abs(across[:, 1] * np.cos(heading) - across[:, 0] * np.sin(heading))

    @cached_property
    def usable_length(self) -> float:
        """Arc length up to which it is wide enough for a car: less than its length if it tapers away."""
        wide_enough = min(CAR_ROOM, 0.7 * self._widths.max())
        if self._widths[-1] >= wide_enough:
            return self.centre.length
        stations = np.linspace(0.0, self.centre.length, int(self.centre.length) + 2)
        return float(stations[self.width(stations) >= wide_enough].max(initial=0.0))

    @cached_property
    def stop_station(self) -> float:
        """Arc length of the stop line along the centre line."""
        return self.centre.length if self.stop_point is None else float(self.centre.project(self.stop_point)[0])

    @property
    def outline(self) -> np.ndarray:
        """The corners of its polygon."""
        return np.concatenate([self.left, self.right[::-1]])

    @property
    def stop_line(self) -> np.ndarray:
        """Its two ends."""
        heading = self.centre.heading_at(self.stop_station)
        across = self.width(self.stop_station) / 2 * np.array([-np.sin(heading), np.cos(heading)])
        return self.centre.at(self.stop_station) + np.array([across, -across])

    def signal(self, time: float, turns: frozenset[Turn] = ALL_TURNS) -> Colour:
        """The most permissive colour among the lights that govern any of some movements."""
        shown = {light.colour(time) for light in self.lights if light.turns & turns}
        order: tuple[Colour, ...] = ("green", "yellow", "red")
        return next((colour for colour in order if colour in shown), "off")


def matched_bounds(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds with equally many points, paired by their share of the length if they had not."""
    if len(left) == len(right):
        return left, right
    try:
        first, second = Polyline(left), Polyline(right)
    except (ValueError, IndexError) as error:
        raise InputError("a bound needs two or more distinct points") from error
    shares = np.union1d(first.stations / first.length, second.stations / second.length)
    return first.at(shares * first.length), second.at(shares * second.length)
