"""The paper's route planner: a depth-first search for the lane sequence to follow from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.world.lane_graph import LaneGraph, Match, Side
from ijp_torch.world.lane_profile import OVERHANG
from ijp_torch.world.route import Route

_SEARCH_RADII = (4.0, 10.0, 30.0)
"""Where to look for a lane, and where next if none fits that well [m]."""
_RIVAL_MARGIN = 1.5
"""Lanes that fit the ego within this of the best may start a sequence, with their neighbours [m]."""
_VERGE, _MOST_ASKEW = 0.5, 4.0
"""An ego is in a lane within the first of its edges, unless its heading adds the second to the match's cost [m]."""
_LEAD_IN = 3
"""A lane leads to the route if that is among so many successors in a row."""
_SEARCH_BUDGET = 500
"""Lanes visited from one start. It bounds the search on maps of many short lanes."""
_ROOM_PER_CHANGE = 25.0
"""Road that is set aside for each lane change that must follow the next one [m]."""
_SAME_REACH = 10.0
"""No lane is changed for one that leads less than this further [m]."""
_MOST_LANES_BEHIND = 20
_SIDES: tuple[Side, ...] = ("left", "right")
_MOST_CHANGES = 4
"""Places at which one sequence may move over to another lane."""


@dataclass(frozen=True)
class RouteConfig:
    """How a lane sequence is chosen and sampled."""

    ahead: float = 160.0
    """Length of the path in front of the ego [m]."""
    behind: float = 40.0
    """Length behind it, which bounds the road for its followers [m]."""
    spacing: float = 2.0
    """Distance between waypoints [m]."""
    distance_weight: float = 1.0
    """Cost per metre between the ego and the first lane."""
    length_weight: float = 0.1
    """Reward per metre until the sequence leaves the route or its lane ends beside one that goes on."""
    curvature_weight: float = 0.5
    """Cost per radian of turning."""
    edge_slope: float = 0.25
    """Where the carriageway narrows or widens in a step, its edge tapers at this slope."""

    def __post_init__(self) -> None:
        require_positive(self, "ahead", "spacing", "edge_slope")
        require_non_negative(self, "behind", "distance_weight", "length_weight", "curvature_weight")


class Abreast(NamedTuple):
    """A lane of the ego's carriageway."""

    match: Match
    reach: float
    """How far the ego can go in it before it must have left it; infinite if it goes on [m]."""


class LaneSequence(NamedTuple):
    """Lanes that follow each other. Where no lane leads all the way, one follows the neighbour of its predecessor."""

    lanes: tuple[str, ...]
    station: float
    """Where the ego is, along the first."""
    cost: float
    abreast: tuple[Abreast, ...] = ()
    """The first lane and those beside it that the ego may use, from left to right."""
    behind: tuple[str, ...] = ()
    """Lanes that lead up to the first."""
    cyclist: bool = False
    """Whether bike lanes are part of the carriageway."""


class _DeadEnd(NamedTuple):
    """Where a lane ends, or leaves the route, beside one that goes on."""

    distance: float
    place: int
    """Of that lane in its sequence."""
    leg: int | None
    way_on: str
    """The nearest lane beside it that goes on."""
    changes: int
    """Lane changes to get there."""
    lawful: bool = True
    """Whether they can be made without crossing a line that forbids it. `distance` is then to the last such place."""


class _Branch(NamedTuple):
    """A sequence during the search."""

    lanes: tuple[str, ...]
    leg: int | None
    """The route's leg that its last lane is on."""
    length: float
    turning: float
    """Both from the ego to the start of the last lane."""
    dead_end: _DeadEnd | None = None
    """The first one."""
    cost: float = np.inf

    def leeway(self, ahead: float) -> float:
        """The distance within which its lane must be left, if that is to be done on the road `ahead`."""
        if self.dead_end is None or self.dead_end.distance >= ahead:
            return np.inf
        return self.dead_end.distance - _ROOM_PER_CHANGE * (self.dead_end.changes - 1)

    def reach(self) -> float:
        """As `leeway`, but where the road is too short for all the changes, they share what is left."""
        if self.dead_end is None:
            return np.inf
        return max(self.leeway(np.inf), self.dead_end.distance / self.dead_end.changes)


def plan_route(
    graph: LaneGraph,
    route: Route,
    position: np.ndarray,
    heading: float,
    config: RouteConfig,
    cyclist: bool = False,
    progress: int = 0,
    elevation: float = np.nan,
) -> LaneSequence | None:
    """The best sequence, or None if no lane near the ego runs its way.

    It starts in the lane that the ego has to reach, if it cannot stay in its own. An ego that has left its route
    follows the road it is on, and rejoins the route where it can. It crosses a line that forbids a change of lane only
    where the route cannot be followed otherwise.

    Args:
        progress: The legs of the route that are behind the ego.
        elevation: Of the ground beneath the ego, if that is known.
    """
    near = _near_lanes(graph, route, position, heading, cyclist, elevation)
    if not near:
        return None
    rivals = _rivals(graph, route, near, progress)
    search = _Search(graph, route, config, cyclist or all(graph.lanes[match.lane].bike_lane for match in rivals))
    known = {match.lane: match for match in near}
    branches: dict[str, _Branch] = {}
    for rival in rivals:
        for name in search.usable(graph.row(rival.lane)):
            start = known[name] = known.get(name) or graph.match(name, position, heading)
            beside = _overshoot(graph, start) <= _overshoot(graph, rival) + OVERHANG
            if name not in branches and start.cost < np.inf and beside:
                branches[name] = search.best(_Branch((name,), route.leg_of(name, progress), -start.station, 0.0))
    if graph.has_bans_on_changes:
        branches = _within_the_lines(graph, rivals, branches)

    furthest = max(branch.leeway(config.ahead) for branch in branches.values())
    costs = {
        name: config.distance_weight * known[name].cost + branch.cost
        for name, branch in branches.items()
        if branch.leeway(config.ahead) >= furthest - _SAME_REACH
    }
    first = min(costs, key=lambda name: round(costs[name], 4))
    station = known[first].station
    abreast = tuple(Abreast(known[name], branches[name].reach()) for name in graph.row(first) if name in branches)
    lanes = search.past_dead_ends(branches[first], station)
    return LaneSequence(lanes, station, costs[first], abreast, search.behind(first, station), search.cyclist)


def _near_lanes(
    graph: LaneGraph, route: Route, position: np.ndarray, heading: float, cyclist: bool, elevation: float
) -> list[Match]:
    """The lanes that fit the ego, best first. For a car they are bike lanes only if the route has nothing else."""
    near: list[Match] = []
    for radius in _SEARCH_RADII:
        near = graph.matches(position, heading, radius, elevation)
        for_cars = [match for match in near if cyclist or not graph.lanes[match.lane].bike_lane]
        if any(match.lane in route for match in for_cars) or not any(match.lane in route for match in near):
            near = for_cars or near
        if near and near[0].cost <= radius:
            for_ego = cyclist or not graph.lanes[near[0].lane].bike_lane
            if for_ego or radius > _SEARCH_RADII[0]:
                break
    return near


def _rivals(graph: LaneGraph, route: Route, near: list[Match], progress: int) -> list[Match]:
    """The lanes that the ego may be taken to be on. Those that come next on its route leave no others."""
    best = near[0]
    # An ego that is in none of them, as when it overtakes, has not left its route for a road that is a little nearer.
    between_lanes = best.cost > graph.lanes[best.lane].width(best.station) / 2
    wide = _SEARCH_RADII[0] if between_lanes else _RIVAL_MARGIN
    rivals = [match for match in near if match.cost <= best.cost + _RIVAL_MARGIN]
    # Nor has one that is still in a lane of it, where another lane of a junction happens to fit better.
    on_route = [own for own in near if own.lane in route and (own.cost <= best.cost + wide or _is_in(graph, own))]
    on_route = [match for match in on_route if match.cost <= on_route[0].cost + _RIVAL_MARGIN]
    legs = {match: leg for match in on_route if (leg := route.leg_of(match.lane, progress)) is not None}
    if not legs:
        # A route may begin beyond the junction that the ego is in.
        leading = [own for own in near if (own in rivals or _is_in(graph, own)) and _leads_to(graph, own.lane, route)]
        return on_route or leading or rivals
    last = min(legs.values())
    while last + 1 in legs.values():
        last += 1
    return [match for match, leg in legs.items() if leg <= last]


def _is_in(graph: LaneGraph, match: Match) -> bool:
    aside, width = abs(match.offset), float(graph.lanes[match.lane].width(match.station))
    return aside < width / 2 + _VERGE and match.cost < aside + _MOST_ASKEW


def _leads_to(graph: LaneGraph, name: str, route: Route) -> bool:
    lanes = [name]
    for _ in range(_LEAD_IN):
        lanes = [other for lane in lanes for other in graph.successors[lane]]
        if not route.isdisjoint(lanes):
            return True
    return False


def _within_the_lines(graph: LaneGraph, rivals: list[Match], branches: dict[str, _Branch]) -> dict[str, _Branch]:
    """The branches from the lanes that the ego is in or may change into; all, if none of those has a lawful way on."""
    names = {rival.lane for rival in rivals}
    names.update(*(graph.lawful_changes(rival.lane, side) for rival in rivals for side in _SIDES))
    lawful = {name: branch for name, branch in branches.items() if name in names}
    return lawful if any(own.dead_end is None or own.dead_end.lawful for own in lawful.values()) else branches


def _overshoot(graph: LaneGraph, match: Match) -> float:
    return max(-match.station, match.station - graph.lanes[match.lane].centre.length, 0.0)


@dataclass(frozen=True)
class _Search:
    graph: LaneGraph
    route: Route
    config: RouteConfig
    cyclist: bool

    def usable(self, lanes: list[str]) -> list[str]:
        """Without the bike lanes, if the ego is a car and others remain."""
        return [name for name in lanes if self.cyclist or not self.graph.lanes[name].bike_lane] or lanes

    def best(self, start: _Branch) -> _Branch:
        """The cheapest way on from a lane that changes no lane."""
        graph, config = self.graph, self.config
        best, stack, budget = start, [start], _SEARCH_BUDGET
        while stack and budget >= 0:
            lanes, leg, before, turning, dead_end, _ = stack.pop()
            last, budget = lanes[-1], budget - 1
            lane = graph.lanes[last]
            length = before + lane.centre.length
            turning += graph.turning(last) * min(max(length / lane.centre.length, 0.0), 1.0)
            following, way_on = self._ways_on(last, leg)
            if way_on is not None and dead_end is None:
                row = self.usable(graph.row(last))
                changes = abs(row.index(way_on) - row.index(last)) if last in row else 1
                dead_end = _DeadEnd(before + lane.usable_length, len(lanes) - 1, leg, way_on, changes)
                if graph.has_bans_on_changes and not self._may_change(last, way_on):
                    dead_end = self._before_the_line(dead_end, lanes, before)
            if following and length < config.ahead and budget > 0:
                straightest_last = sorted(following, key=lambda name: -round(graph.turning(name), 4))
                stack += [
                    _Branch((*lanes, other), self._next_leg(other, leg), length, turning, dead_end)
                    for other in straightest_last
                ]
                continue
            # Where the map simply ends, the road is open, so that the sequence earns the full length.
            branch = _Branch(lanes, leg, before, turning, dead_end)
            earning = min(branch.leeway(config.ahead), config.ahead)
            cost = config.curvature_weight * turning - config.length_weight * earning
            if cost < best.cost - 1e-4:
                best = branch._replace(cost=cost)
        return best

    def past_dead_ends(self, branch: _Branch, station: float) -> tuple[str, ...]:
        """The lanes of a branch, moved over at each dead end to the lane that goes on, from where that begins."""
        graph, settled = self.graph, 1
        for _ in range(_MOST_CHANGES):
            end = branch.dead_end
            if end is None or end.place < settled or end.distance >= self.config.ahead:
                break
            kept, moved = list(branch.lanes[: end.place]), [end.way_on]
            while len(kept) > settled and (
                earlier := [name for name in graph.predecessors[moved[0]] if name in graph.row(kept[-1])]
            ):
                moved.insert(0, earlier[0])
                kept.pop()
            while end.lawful and len(moved) > 1 and not self._may_change(branch.lanes[len(kept)], moved[0]):
                kept.append(branch.lanes[len(kept)])
                moved.pop(0)
            lanes = (*kept, *moved)
            length = sum(graph.lanes[name].centre.length for name in lanes[:-1]) - station
            branch, settled = self.best(_Branch(lanes, end.leg, length, 0.0)), len(lanes)
        return branch.lanes

    def behind(self, name: str, station: float) -> tuple[str, ...]:
        """The lanes before one: those of the route, else the straightest."""
        graph, lanes = self.graph, [name]
        while station < self.config.behind and len(lanes) <= _MOST_LANES_BEHIND and graph.predecessors[lanes[0]]:
            earlier = self.usable(graph.predecessors[lanes[0]])
            lanes.insert(0, min(earlier, key=lambda own: (own not in self.route, round(graph.turning(own), 4))))
            station += graph.lanes[lanes[0]].centre.length
        return tuple(lanes[:-1])

    def _may_change(self, name: str, other: str) -> bool:
        """False only for a lane of the same row that lies beyond a line which forbids the change."""
        graph = self.graph
        lawful = any(other in graph.lawful_changes(name, side) for side in _SIDES)
        return lawful or other == name or other not in graph.row(name)

    def _before_the_line(self, end: _DeadEnd, lanes: tuple[str, ...], distance: float) -> _DeadEnd:
        """The dead end, brought forward to where the line begins that keeps the last of some lanes from its way on.

        Args:
            distance: To the start of that lane.
        """
        graph, row = self.graph, self.graph.row(lanes[-1])
        side: Side = "left" if row.index(end.way_on) < row.index(lanes[-1]) else "right"
        for name in reversed(lanes[:-1]):
            if len(graph.lawful_changes(name, side)) >= end.changes:
                return end._replace(distance=distance)
            distance -= graph.lanes[name].centre.length
        return end._replace(lawful=False)

    def _ways_on(self, name: str, leg: int | None) -> tuple[list[str], str | None]:
        """The successors to search; and, if the lane is a dead end, the nearest one beside it that is not."""
        graph, route = self.graph, self.route
        row = self.usable(graph.row(name))
        onward = [other for lane in row for other in graph.successors[lane]]
        wanted = [other for other in onward if other in route] or onward
        if leg is not None and leg + 1 < len(route.legs):
            wanted = [other for other in wanted if other in route.legs[leg + 1] or other in route.legs[leg]] or wanted
        wanted = self.usable(wanted)
        following = [other for other in graph.successors[name] if other in wanted]
        good = [lane for lane in row if lane in route.goals] if leg == len(route.legs) - 1 else []
        good = good or [lane for lane in row if any(other in wanted for other in graph.successors[lane])]
        if not good or name in good or (following and name not in row):
            return following or self.usable(graph.successors[name]), None
        place = graph.row(name).index
        return following or graph.successors[name], min(good, key=lambda lane: abs(place(lane) - place(name)))

    def _next_leg(self, name: str, leg: int | None) -> int | None:
        if leg is None:
            return self.route.leg_of(name)
        if name in self.route.legs[leg] and not any(name in own for own in self.route.legs[leg + 1 : leg + 2]):
            return leg
        return self.route.leg_of(name, leg + 1)
