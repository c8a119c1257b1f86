"""What slows a driver down besides the traffic in its way."""

from functools import lru_cache

import numpy as np

from ijp_torch.traffic.actors import Actor, GiveWay
from ijp_torch.traffic.view import View
from ijp_torch.world.polyline import Polyline

_CORNERING, _CORNER_BRAKING = 2.5, 1.5
_CURVE_WINDOW = 8.0
_STOPS_FOR = {"red": 6.0, "yellow": 3.0}
"""The hardest braking with which a driver still stops for each colour [m/s^2]."""
_COMMITTED_BRAKING = 4.0
"""A driver who would need more than this to give way drives on [m/s^2]."""
_CONFLICT_ZONE = 6.0


def curve_speed(path: Polyline, station: float) -> float:
    """The highest speed from which all later curves can be taken in comfort."""
    return float(np.interp(station, *_curve_speeds(path)))


@lru_cache(maxsize=256)
def _curve_speeds(path: Polyline) -> tuple[np.ndarray, np.ndarray]:
    stations = np.arange(0.0, path.length + _CURVE_WINDOW, 2.0)
    before, after = (path.heading(stations + side * _CURVE_WINDOW / 2, _CURVE_WINDOW / 2) for side in (-1, 1))
    curvature = np.abs(np.sin(after - before)) / _CURVE_WINDOW
    squares = _CORNERING / np.maximum(curvature, 1e-4) + 2 * _CORNER_BRAKING * stations
    return stations, np.sqrt(np.minimum.accumulate(squares[::-1])[::-1] - 2 * _CORNER_BRAKING * stations)


def distance_to_light(actor: Actor, station: float, speed: float, time: float) -> float:
    """From the bumper to the first light that the actor stops for; infinite if there is none."""
    for signal in actor.signals:
        distance = signal.station - station - actor.length / 2
        braking = _STOPS_FOR.get(signal.lane.signal(time, frozenset([signal.turn])), 0.0)
        if braking and distance > -actor.length / 2 and speed**2 / 2 <= braking * (distance + actor.length / 2):
            return distance
    return np.inf


def distance_to_give_way(actor: Actor, rule: GiveWay, station: float, speed: float, view: View, own: int) -> float:
    """From the bumper to the line, if someone with priority is coming and the actor can still wait for them."""
    distance = rule.station - station - actor.length / 2
    if speed**2 / 2 > _COMMITTED_BRAKING * distance:
        return np.inf
    to_go = rule.conflict - view.station
    arrival = distance / max(speed, 3.0)
    coming = view.obstructs(0.0, 1.0, 0.0) & (view.cos > 0.7) & (to_go > -_CONFLICT_ZONE)
    coming &= to_go < _CONFLICT_ZONE + view.speed_along * (rule.accepted_gap + arrival)
    coming[own] = False
    return distance if coming.any() else np.inf
