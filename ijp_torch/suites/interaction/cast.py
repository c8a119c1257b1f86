"""The other road users of an episode, drawn from its seed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ijp_torch.suites.interaction.manners import Manner, draw_manner
from ijp_torch.world.polyline import Polyline

Range = tuple[float, float]
_MODELS = ("IDM", "Krauss")
"""SUMO's car-following models. Each driver has one of them."""
_LENGTH, _WIDTH, _ACCELERATION, _STANDSTILL_GAP = (4.0, 5.2), (1.7, 2.0), (1.4, 2.4), (1.2, 1.8)
_HEADWAY = (1.0, 1.6)
"""The time gap that a driver likes, if the traffic leaves that much [s]."""
_STANDSTILL_SHARE = 0.4
"""Whoever follows closely also stops closely: at no more than this share of the gap."""
_HURRY = 1.2
"""A driver who is held up by the car ahead would like to go this many times as fast."""
_WALKING_SPEED = (1.1, 1.6)


class Car(NamedTuple):
    """A vehicle that SUMO drives."""

    name: str
    station: float
    """Of its front bumper along its stream's path, when the episode starts."""
    length: float
    width: float
    manner: Manner
    model: str
    desired_speed: float
    headway: float
    standstill_gap: float
    acceleration: float


class Stream(NamedTuple):
    """Cars that follow each other along some lanes, and change to no other."""

    lanes: tuple[str, ...]
    path: Polyline
    speed: float
    cars: tuple[Car, ...]
    """From the front to the back."""


class Walker(NamedTuple):
    """A pedestrian who crosses the road."""

    name: str
    from_north: bool
    arrival: float
    """When it would reach the kerb [s]."""
    speed: float
    manner: Manner


class Lapse(NamedTuple):
    """A driver eases off for a while, whatever the ego does."""

    time: float
    car: str
    speed: float


def draw_cars(
    random: np.random.Generator,
    drivers: str,
    prefix: str,
    speed: float,
    stations: Range,
    gap_behind: Callable[[float], float],
) -> tuple[Car, ...]:
    """Fill a stretch with cars, from its far end. Each one's habits are such that it keeps its gap at `speed`.

    Args:
        gap_behind: The gap that follows a car whose rear is at some station.
    """
    cars, gap, station = list[Car](), np.inf, stations[1]
    while station > stations[0]:
        length, width, acceleration, standstill, liked = (
            random.uniform(*bounds) for bounds in (_LENGTH, _WIDTH, _ACCELERATION, _STANDSTILL_GAP, _HEADWAY)
        )
        model, manner = _MODELS[random.integers(len(_MODELS))], draw_manner(random, drivers)
        standstill = min(standstill, _STANDSTILL_SHARE * gap)
        desired, headway = steady_habits(model, speed, gap, standstill, liked)
        name = f"{prefix}{len(cars)}"
        cars.append(Car(name, station, length, width, manner, model, desired, headway, standstill, acceleration))
        gap = gap_behind(station - length)
        station -= length + gap
    return tuple(cars)


def steady_habits(model: str, speed: float, gap: float, standstill: float, liked: float) -> tuple[float, float]:
    """The desired speed and the headway at which a model neither speeds up nor slows down."""
    if model == "Krauss":
        headway = (gap - standstill) / speed
        return (_HURRY * speed, headway) if headway < liked else (speed, liked)
    # The IDM is steady where (speed / desired)^4 + ((standstill + speed * headway) / gap)^2 = 1.
    headway = min(liked, (gap * np.sqrt(1 - _HURRY**-4) - standstill) / speed)
    return speed / (1 - ((standstill + speed * headway) / gap) ** 2) ** 0.25, float(headway)


def draw_walker(random: np.random.Generator, drivers: str, name: str, arrival: float) -> Walker:
    """One pedestrian, from either side."""
    speed = random.uniform(*_WALKING_SPEED)
    return Walker(name, bool(random.integers(2)), arrival, speed, draw_manner(random, drivers))
