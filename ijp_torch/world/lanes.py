"""Lanes and their traffic lights."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.polyline import Polyline

Colour = Literal["green", "give_way", "stop", "yellow", "red", "off"]
"""`give_way` and `stop` are lights that act as those signs while they show, as flashing ones do."""
COLOURS: tuple[Colour, ...] = get_args(Colour)
"""Those that are on come first, from the most permissive to the least."""
Turn = Literal["left", "straight", "right"]
ALL_TURNS: frozenset[Turn] = frozenset(("left", "straight", "right"))
CAR_ROOM = 2.2
"""A lane that opens or tapers away counts where it is this wide [m]."""
_NO_LENGTH = 2e-3
_CLEARLY, _SLIGHTLY = 1.3, 1.02
"""Factors by which one pairing of two bounds must beat the other: as a rule, and if the centre line has collapsed."""
_COLLAPSED = 0.05
"""A centre line that is this share of what it could be has no direction left."""
_FLAGS = ("drivable", "give_way", "stop_sign", "bike_lane", "no_overtaking", "no_left_change", "no_right_change")


@dataclass(frozen=True)
class TrafficLight:
    """A light that repeats a cycle."""

    phases: tuple[tuple[Colour, float], ...]
    """Colours and their durations [s]."""
    offset: float = 0.0
    """A time at which the first phase begins [s]."""
    turns: frozenset[Turn] = ALL_TURNS
    """The movements that it governs."""

    def __post_init__(self) -> None:
        try:
            phases = tuple((str(colour).lower(), float(duration)) for colour, duration in self.phases)
        except (TypeError, ValueError):
            raise InputError(
                f"the phases {self.phases!r} are not pairs of a colour and seconds, such as (('red', 30),)"
            ) from None
        for colour, duration in phases:
            if colour not in COLOURS:
                raise InputError(f"a light's colour is {colour!r}; it must be one of {', '.join(COLOURS)}")
            if not duration >= 0:
                raise InputError(f"a light shows {colour} for {duration} s; that must be 0 or more")
        turns = frozenset(str(turn).lower() for turn in _as_tuple(self.turns))
        if not turns or not turns <= ALL_TURNS:
            raise InputError(f"a light's turns are {self.turns!r}; they must be some of left, straight and right")
        if not np.isfinite(offset := _numbers(self.offset, "a light's offset")).all() or offset.ndim:
            raise InputError(f"a light's offset is {self.offset!r}; it must be a finite number of seconds")
        object.__setattr__(self, "phases", phases)
        object.__setattr__(self, "turns", turns)

    def colour(self, time: float) -> Colour:
        """What it shows at a time."""
        cycle, remaining = sum(duration for _, duration in self.phases), time - self.offset + 1e-6
        if cycle < math.inf:
            remaining = remaining % cycle if cycle > 0 else 0.0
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
    no_left_change: bool = False
    no_right_change: bool = False
    """Whether its traffic is forbidden to change into the neighbour on that side, as by a solid line."""
    elevation: np.ndarray | None = None
    """The height of its surface, at each pair of points or one for all [m]. It tells a bridge from a junction."""

    def __post_init__(self) -> None:
        left, right = _checked_bounds(self.left, self.right)
        if (limit := _numbers(self.speed_limit, "the speed limit")).ndim or not limit > 0:
            raise InputError(f"a speed limit of {self.speed_limit} is not above 0; leave it out if there is none")
        for name in _FLAGS:
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} is {getattr(self, name)!r}; it must be True or False")
        lights = _as_tuple(self.lights)
        if not all(isinstance(light, TrafficLight) for light in lights):
            raise InputError(f"lights is {self.lights!r}; it must hold TrafficLights")
        stop_point = None if self.stop_point is None else _numbers(self.stop_point, "stop_point")
        if stop_point is not None and not (stop_point.shape == (2,) and np.isfinite(stop_point).all()):
            raise InputError(f"stop_point is {self.stop_point!r}; it must be two finite numbers, x and y")
        checked = {
            "left": left,
            "right": right,
            "successors": _as_tuple(self.successors),
            "speed_limit": float(limit),
            "lights": lights,
            "stop_point": stop_point,
            "elevation": checked_elevation(self.elevation, len(left)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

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

    def elevation_at(self, station: np.ndarray | float) -> np.ndarray:
        """The height of its surface at some arc lengths; NaN if the map has none."""
        if self.elevation is None:
            return np.full(np.shape(station), np.nan)
        if self.centre.length <= _NO_LENGTH:
            return np.full(np.shape(station), self.elevation[0])
        return np.asarray(np.interp(station, self.centre.stations, self.elevation[self.centre.kept]))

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
        return next((colour for colour in COLOURS if colour in shown), "off")


def _as_tuple(value: Any) -> tuple[Any, ...]:
    """`("a")` lacks its comma, and means one item, not one for each letter."""
    if value is None:
        return ()
    return (value,) if isinstance(value, str | bytes) or not isinstance(value, Iterable) else tuple(value)


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {values!r:.80}; it must be numbers") from None


def checked_elevation(elevation: Any, count: int) -> np.ndarray | None:
    """Heights for so many points, from as many or from one."""
    if elevation is None:
        return None
    heights = _numbers(elevation, "elevation")
    if heights.shape not in ((), (count,)) or not np.isfinite(heights).all():
        raise InputError(f"elevation must be one finite number, or one for each of the {count} points")
    return np.broadcast_to(heights, (count,)).copy()


def _checked_bounds(left: Any, right: Any) -> tuple[np.ndarray, np.ndarray]:
    left, right = _numbers(left, "the left bound"), _numbers(right, "the right bound")
    if left.ndim != 2 or left.shape != right.shape or left.shape[1] != 2:
        raise InputError(f"bounds of shapes {left.shape} and {right.shape} do not match; both must be (point, 2)")
    if len(left) < 2 or not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise InputError("a bound needs two or more finite points")
    if run_opposite_ways(left, right):
        raise InputError(
            f"one bound runs backwards: the left starts at {left[0].tolist()} and the right at {right[0].tolist()}; "
            "both must run in the driving direction"
        )
    return left, right


def run_opposite_ways(left: np.ndarray, right: np.ndarray) -> bool:
    """Whether two bounds clearly make a lane only when one of them is turned round.

    Their directions do not tell, since the inner bound of a very tight bend runs backwards too.
    """
    with np.errstate(all="ignore"):  # Absurd numbers are refused later, by name.
        length, turned_length = (np.hypot(*np.diff(left + own, axis=0).T).sum() for own in (right, right[::-1]))
        if not turned_length > max(_CLEARLY * length, _NO_LENGTH):
            return False
        width, turned_width = (np.hypot(*(left - own).T).max() for own in (right, right[::-1]))
        return bool(width > turned_width * (_SLIGHTLY if length < _COLLAPSED * turned_length else _CLEARLY))


def elevation_between(left: np.ndarray, right: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]) -> np.ndarray | None:
    """The `Lane.elevation` for `bounds`, from a file's bounds as rows of (x, y, z). None unless it gives every z."""
    if not all(len(own) > 1 and np.isfinite(own).all() for own in (left, right)):
        return None

    def stations(points: np.ndarray) -> np.ndarray:
        return np.concatenate([[0.0], np.hypot(*np.diff(points[:, :2], axis=0).T).cumsum()])

    sides = zip(bounds, (left, right), strict=True)
    return np.asarray(np.mean([np.interp(stations(own), stations(given), given[:, 2]) for own, given in sides], 0))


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
