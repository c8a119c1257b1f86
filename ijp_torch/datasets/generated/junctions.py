"""Crossroads: an unprotected left turn, and traffic lights."""

from dataclasses import replace

import numpy as np

from ijp_torch.datasets.generated.stage import (
    Setup,
    bend,
    car,
    direction,
    giving_way,
    lane_along,
    path_through,
    platoon,
)
from ijp_torch.traffic.actors import Actor, GiveWay, Signal
from ijp_torch.world.lanes import Lane, TrafficLight, Turn
from ijp_torch.world.polyline import Polyline

_ARM = 220.0
_TURNS: dict[int, Turn] = {1: "right", 2: "straight", 3: "left"}
"""By how many arms, counter-clockwise, a movement leaves from where it came in."""
_YELLOW, _ALL_RED = 3.0, 2.0
_TURN_LINE = 5.0
"""A car that turns left waits this far into the junction [m]."""


def _crossroads(random: np.random.Generator, speed_limit: float) -> dict[str, Lane]:
    """Four arms at roughly right angles, with one lane each way. Who turns left gives way."""
    width, radius = random.uniform(3.4, 3.9), random.uniform(10.0, 13.0)
    angles = random.uniform(-np.pi, np.pi) + np.pi / 2 * np.arange(4) + np.tile([0.0, random.uniform(-0.2, 0.2)], 2)
    distances, lanes = np.linspace(radius, radius + _ARM, 12)[:, None], {}
    for arm, angle in enumerate(angles):
        axis, side = distances * direction(angle), width / 2 * direction(angle + np.pi / 2)
        lanes[f"in{arm}"] = lane_along(
            (axis + side)[::-1], width, speed_limit, *(f"{arm}>{(arm + k) % 4}" for k in _TURNS)
        )
        lanes[f"out{arm}"] = lane_along(axis - side, width, speed_limit)
    for arm in range(4):
        for other in ((arm + k) % 4 for k in _TURNS):
            start, end = lanes[f"in{arm}"].centre.points[-1], lanes[f"out{other}"].centre.points[0]
            lanes[f"{arm}>{other}"] = lane_along(
                bend(start, angles[arm] + np.pi, end, angles[other]), width, speed_limit, f"out{other}"
            )
        left = f"{arm}>{(arm + 3) % 4}"
        lanes[left] = giving_way(lanes[left], _TURN_LINE)
    return lanes


def _path(lanes: dict[str, Lane], arm: int, turn: int) -> Polyline:
    return path_through(lanes, f"in{arm}", f"{arm}>{(arm + turn) % 4}", f"out{(arm + turn) % 4}")


def left_turn(random: np.random.Generator) -> Setup:
    """The ego turns left through gaps in oncoming traffic, which has priority."""
    speed = random.uniform(8.0, 13.0)
    lanes = _crossroads(random, speed)
    own, oncoming = _path(lanes, 0, 3), _path(lanes, 2, 2)
    samples = own.resampled(0.5)
    stations, offsets = oncoming.project(samples)
    rule = GiveWay(_ARM + _TURN_LINE, oncoming, float(stations[np.abs(offsets).argmin()]), random.uniform(3.5, 4.5))
    start = _ARM - speed * random.uniform(3.5, 5.0)
    actors = [
        replace(car(random, own, start, speed), give_way=rule),
        car(random, _path(lanes, 0, 2), start - 7.0 - 1.5 * speed, speed),
    ]
    count = int(random.integers(2, 5))
    return Setup(
        lanes, actors + platoon(random, oncoming, _ARM - speed * random.uniform(5.0, 9.0), count, speed, (1.0, 3.5))
    )


def signals(random: np.random.Generator) -> Setup:
    """The ego goes straight or right at lights, which it finds red, or which change as it comes."""
    speed, green = random.uniform(9.0, 14.0), random.uniform(5.0, 7.0)
    lanes = _crossroads(random, speed)
    half, turns_yellow = green + _YELLOW + _ALL_RED, random.uniform(-8.0, 4.0)
    phases = (("green", green), ("yellow", _YELLOW), ("red", half + _ALL_RED))
    for arm in range(4):
        light = TrafficLight(phases, turns_yellow - green + arm % 2 * half)  # type: ignore[arg-type]
        lanes[f"in{arm}"] = replace(lanes[f"in{arm}"], lights=(light,))

    def obeying(arm: int, turn: int, cars: list[Actor]) -> list[Actor]:
        return [replace(actor, signals=(Signal(_ARM, lanes[f"in{arm}"], _TURNS[turn]),)) for actor in cars]

    turn, start = int(random.integers(1, 3)), _ARM - speed * random.uniform(4.5, 6.5)
    actors = obeying(0, turn, [car(random, _path(lanes, 0, turn), start, speed)])
    beside = [start - 7.0 - 1.5 * speed, start + 7.0 + 1.3 * speed][: random.integers(1, 3)]
    actors += obeying(0, 2, [car(random, _path(lanes, 0, 2), station, speed) for station in beside])
    for arm in (1, 2, 3):
        cars = platoon(random, _path(lanes, arm, 2), _ARM - speed * random.uniform(7.0, 10.0), 2, speed, (1.0, 3.0))
        actors += obeying(arm, 2, cars)
    return Setup(lanes, actors)
