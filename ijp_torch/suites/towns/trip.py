"""How far a car has come along its route, and which lights it passes. It takes nothing from the planner's own map."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ijp_torch.simulators.sumo.network import Network, edge_of, is_internal
from ijp_torch.simulators.sumo.poses import State
from ijp_torch.world.polyline import Polyline

_STRAYING = 8.0
"""A car has left its route once it is this much further from a lane of it than the road is wide [m]."""
_NEXT = 30.0
"""A car's place is looked for in the lanes that start within this distance ahead [m]."""
_REVERSAL, _TURNING_CIRCLE = 2.6, 11.0
"""SUMO's cars turn round on the spot. No real one turns by this angle [rad] between lanes nearer than this [m]."""
_QUEUE = 150.0
"""A light holds up those who are within this distance before it [m]."""


class _Stretch(NamedTuple):
    """One lane of an edge, which stands for all of them."""

    start: float
    centre: Polyline
    road_width: float


class _Light(NamedTuple):
    """Where the route passes a signal."""

    station: float
    lines: dict[str, tuple[np.ndarray, np.ndarray]]
    """By each connector that leads on along the route: a point of its stop line, and the direction of the traffic."""

    def nearest(self, position: np.ndarray) -> str:
        """The connector whose lane a car is in, or nearest to."""
        aside = {name: abs(float((position - point) @ (-y, x))) for name, (point, (x, y)) in self.lines.items()}
        return min(aside, key=lambda name: aside[name])


class Trip:
    """Call `advance` with each state of the car."""

    def __init__(self, network: Network, route: Sequence[str], state: State) -> None:
        """Along the lanes that `Network.route` gives, from a place on the first."""
        lanes = [name for name, following in pairwise(route) if edge_of(name) != edge_of(following)] + [route[-1]]
        self._stretches, self._lights = list[_Stretch](), list[_Light]()
        start, width = -network.lanes[lanes[0]].centre.project_point(np.array(state[:2]))[0], 0.0
        for index, name in enumerate(lanes):
            centre = network.lanes[name].centre
            onward = next((own for own in lanes[index + 1 :] if not is_internal(own)), None)
            if not is_internal(name):
                width = sum(float(network.lanes[own].width(0.0)) for own in network.edges[edge_of(name)])
                if lines := onward and _stop_lines(network, edge_of(name), edge_of(onward)):
                    self._lights.append(_Light(start + centre.length, lines))
            self._stretches.append(_Stretch(start, centre, width))
            start += centre.length
            if onward and not is_internal(name) and _is_too_tight(centre, network.lanes[onward].centre):
                break
        self.length, self.progress = start, 0.0
        """From the car's first place to the route's end or its first tight U-turn, and to its present place [m]."""
        self.has_strayed = self.has_run_red = self.is_held = False
        """The last says whether a red or yellow light is ahead."""
        self._entered_at_red = False

    def advance(self, state: State, length: float, colours: Mapping[str, str]) -> None:
        """A light is run if it is red from when the car's front crosses the line until its centre does."""
        position = np.array(state[:2])
        places = [_place_on(own, position) for own in self._stretches if own.start < self.progress + _NEXT]
        index = min(range(len(places)), key=lambda own: places[own][0])
        del self._stretches[: max(index - 1, 0)]
        distance, self.progress, width = places[index]
        self.has_strayed = distance > width + _STRAYING
        self.is_held = False
        if not self._lights or self._lights[0].station > self.progress + _QUEUE:
            return
        connector = self._lights[0].nearest(position)
        (point, direction), colour = self._lights[0].lines[connector], colours[connector]
        self.is_held = colour in ("red", "yellow")
        # The line's side tells nothing from afar, since the road may bend.
        is_near = self._lights[0].station < self.progress + _NEXT / 2
        beyond = float((position - point) @ direction) if is_near else -math.inf
        self._entered_at_red = colour == "red" and (self._entered_at_red or beyond < -length / 2)
        if beyond > 0:
            self.has_run_red, self._entered_at_red = self._entered_at_red, False
            del self._lights[0]


def _place_on(stretch: _Stretch, position: np.ndarray) -> tuple[float, float, float]:
    """The distance from it, the station along the trip, and the road's width."""
    station, offset = stretch.centre.project_point(position)
    inside = min(max(station, 0.0), stretch.centre.length)
    return math.hypot(offset, station - inside), stretch.start + inside, stretch.road_width


def _is_too_tight(before: Polyline, after: Polyline) -> bool:
    turn = abs(math.remainder(after.heading_at(0.0) - before.heading_at(before.length), math.tau))
    return turn > _REVERSAL and math.dist(before.points[-1], after.points[0]) < _TURNING_CIRCLE


def _stop_lines(network: Network, edge: str, onward: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    lines = {}
    for name in network.edges[edge]:
        lane = network.lanes[name]
        heading = lane.centre.heading_at(lane.centre.length)
        for way in network.ways_on(name) if lane.drivable and not lane.bike_lane else ():
            if way[0] in network.signals and edge_of(way[-1]) == onward:
                lines[way[0]] = lane.centre.points[-1], np.array([math.cos(heading), math.sin(heading)])
    return lines
