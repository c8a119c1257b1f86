"""A map and a route, with lights that show what the caller says."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from ijp_torch.core.errors import InputError
from ijp_torch.driving.observation import by_name
from ijp_torch.world.lanes import Colour, Lane, TrafficLight
from ijp_torch.world.route import Route, repair_route
from ijp_torch.world.scenario import Scenario

_COLOURS = get_args(Colour)


@dataclass(frozen=True)
class _LiveLight(TrafficLight):
    """Shows the colour reported for its lane; while there is none, what the map's own light shows."""

    lane: str = ""
    reported: dict[str, Colour] = field(default_factory=dict, compare=False)
    mapped: TrafficLight | None = None

    def colour(self, time: float) -> Colour:
        return self.reported.get(self.lane) or ("off" if self.mapped is None else self.mapped.colour(time))


class Road:
    """The lane graph is built once, and again only when a light is reported on a lane for the first time."""

    def __init__(self, lanes: Mapping[Any, Lane] | Scenario, route: Iterable[Any]) -> None:
        self.map = lanes if isinstance(lanes, Scenario) else Scenario("Driver", 1.0, {}, _named_lanes(lanes))
        self.mapped = self.map
        """The map as it was given, without live lights."""
        self._unused_route = route if isinstance(route, Route) else self._checked_route(route)
        self.restart()
        self._reported: dict[str, Colour] = {}
        self._live: set[str] = set()

    def restart(self) -> None:
        """A route remembers how far along it the ego has come, so each drive gets its own."""
        self.route = copy(self._unused_route)

    def checked_lights(self, lights: Mapping[Any, str] | None) -> dict[str, Colour]:
        """Raise `InputError` for an unknown lane or colour, since a red light must never be dropped in silence."""
        colours: dict[str, Any] = {name: str(colour).lower() for name, colour in by_name(lights, "lights").items()}
        for name, colour in colours.items():
            if name not in self.map.lanes:
                raise InputError(f"`lights` names the lane {name!r}, which the map does not have")
            if colour not in _COLOURS:
                raise InputError(f"the light of lane {name!r} is {colour!r}; it must be one of {', '.join(_COLOURS)}")
        return colours

    def show(self, colours: Mapping[str, Colour]) -> None:
        """Replace all that was reported before."""
        self._reported.clear()
        self._reported.update(colours)
        if new := colours.keys() - self._live:
            self.map = replace(self.map, lanes={**self.map.lanes, **{name: self._made_live(name) for name in new}})
            self._live |= new

    def _made_live(self, name: str) -> Lane:
        lane, for_all_turns = self.map.lanes[name], _LiveLight((), lane=name, reported=self._reported)
        own = (replace(for_all_turns, turns=light.turns, mapped=light) for light in lane.lights)
        return replace(lane, lights=(for_all_turns, *own))

    def _checked_route(self, route: Iterable[Any]) -> Route:
        if isinstance(route, str) or not isinstance(route, Iterable):
            raise InputError(f"the route is {route!r}; it must be a sequence of lane ids")
        names = [str(name) for name in route]
        for name in names:
            if name not in self.map.graph.lanes:
                cause = "is not drivable" if name in self.map.lanes else "the map does not have"
                raise InputError(f"the route names the lane {name!r}, which {cause}")
        return repair_route(self.map.graph, names)


def _named_lanes(lanes: Mapping[Any, Lane]) -> dict[str, Lane]:
    """With strings for all ids, also where one lane refers to another."""
    named = by_name(lanes, "lanes")
    for name, lane in named.items():
        if not isinstance(lane, Lane):
            raise InputError(f"lane {name!r} is a {type(lane).__name__}; it must be a Lane")
        neighbours = (lane.left_neighbour, lane.right_neighbour)
        if not all(other is None or isinstance(other, str) for other in (*lane.successors, *neighbours)):
            left, right = (None if other is None else str(other) for other in neighbours)
            successors = tuple(map(str, lane.successors))
            named[name] = replace(lane, successors=successors, left_neighbour=left, right_neighbour=right)
    return named
