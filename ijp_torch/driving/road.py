"""A map, a route and its goal, with lights that show what the caller says."""

import logging
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.driving.goal import Goal
from ijp_torch.driving.observation import by_name
from ijp_torch.world.given_maps import check_heading, checked_lanes, missing_links, opposed_lane, with_links
from ijp_torch.world.lanes import COLOURS, Colour, Lane, TrafficLight
from ijp_torch.world.limits import check_lanes
from ijp_torch.world.route import Route, connected, repair_route
from ijp_torch.world.scenario import Scenario

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _LiveLight(TrafficLight):
    """Shows the colour reported for its lane; while there is none, what the map's own light shows."""

    lane: str = ""
    reported: dict[str, Colour] = field(default_factory=dict, compare=False)
    mapped: TrafficLight | None = None

    def colour(self, time: float) -> Colour:
        return self.reported.get(self.lane) or ("off" if self.mapped is None else self.mapped.colour(time))


class Road:
    """The lane graph is built once. A light that is reported on a lane for the first time replaces that lane alone."""

    def __init__(self, lanes: Mapping[Any, Lane] | Scenario, route: Iterable[Any], goal: Any = None) -> None:
        self._is_recorded = isinstance(lanes, Scenario)
        if isinstance(lanes, Scenario):
            check_lanes(lanes.lanes)
        self.map = lanes if isinstance(lanes, Scenario) else Scenario("Driver", 1.0, {}, checked_lanes(lanes))
        self.mapped = self.map
        """The map without live lights, and without the links that only this route shows."""
        self._unused_route = route if isinstance(route, Route) else self._follow(self._checked_route(route))
        self._unused_goal = None if goal is None else Goal.checked(goal, self.map.graph, self._unused_route)
        self.restart()
        self._reported: dict[str, Colour] = {}
        self._live: set[str] = set()

    def restart(self) -> None:
        """A route remembers how far along it the ego has come, so each drive gets its own."""
        self.route, self.goal = copy(self._unused_route), self._unused_goal

    def check_start(self, ego: np.ndarray) -> None:
        """Refuse lanes that were written backwards. In a recording, it is the ego that goes the wrong way."""
        if not self._is_recorded:
            check_heading(self.map.graph, self.route, ego[:2], float(ego[3]))

    def wrong_way(self, x: float, y: float, heading: float) -> str:
        """Why the ego must not go on from a pose; empty if it may."""
        lane = opposed_lane(self.map.graph, self.route, np.array([x, y]), heading)
        return "" if lane is None else f"the ego faces against its lane, {lane!r}"

    def checked_lights(self, lights: Mapping[Any, str] | None) -> dict[str, Colour]:
        """Raise `InputError` for an unknown lane or colour, since a red light must never be dropped in silence."""
        colours: dict[str, Any] = {name: str(colour).lower() for name, colour in by_name(lights, "lights").items()}
        for name, colour in colours.items():
            if name not in self.map.lanes:
                raise InputError(f"`lights` names the lane {name!r}, which the map does not have")
            if colour not in COLOURS:
                raise InputError(f"the light of lane {name!r} is {colour!r}; it must be one of {', '.join(COLOURS)}")
        return colours

    def show(self, colours: Mapping[str, Colour]) -> None:
        """Replace all that was reported before."""
        self._reported.clear()
        self._reported.update(colours)
        if new := colours.keys() - self._live:
            self.map = self.map.with_lights({name: self._made_live(name) for name in new})
            self._live |= new

    def _made_live(self, name: str) -> Lane:
        lane, for_all_turns = self.map.lanes[name], _LiveLight((), lane=name, reported=self._reported)
        own = (replace(for_all_turns, turns=light.turns, mapped=light) for light in lane.lights)
        return replace(lane, lights=(for_all_turns, *own))

    def _checked_route(self, route: Iterable[Any]) -> list[str]:
        if isinstance(route, str) or not isinstance(route, Iterable):
            raise InputError(f"the route is {route!r}; it must be a sequence of lane ids")
        names = [str(name) for name in route]
        for name in names:
            if name not in self.map.graph.lanes:
                cause = "is not drivable" if name in self.map.lanes else "the map does not have"
                raise InputError(f"the route names the lane {name!r}, which {cause}")
        return names

    def _follow(self, names: list[str]) -> Route:
        """The route along some lanes. The map gains the links between them that it lacks."""
        if links := missing_links(self.map.graph, names):
            self.map = replace(self.map, lanes=with_links(self.map.lanes, links))
        route = repair_route(self.map.graph, names)
        reached = connected(self.map.graph, names[0], set(route)) if names else set()
        if (apart := next((name for name in names if name not in reached), None)) is not None:
            _log.warning(
                "the map has no short way between the route's lanes %r and %r, so the ego will follow its road and "
                "may see a light late; are successors missing?",
                names[0],
                apart,
            )
        return route
