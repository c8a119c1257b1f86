"""Routes: the road blocks that a vehicle is to pass, and their order where it is known.

A route always holds all the parallel lanes of a block, so it tells which way to go at a junction, but not
which lane a recorded driver took.
"""

from collections import deque
from collections.abc import Collection, Iterable, Sequence, Set
from itertools import pairwise

import numpy as np

from ijp_torch.world.lane_graph import LaneGraph, Match
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Kind, Track

Leg = frozenset[str]
"""The parallel lanes of one road block."""

_MATCH_RADIUS = 3.0
_MATCH_SPACING = 5.0
"""Metres driven between the poses of a track that are matched to lanes."""
_CLEAR_LEAD = 1.0
"""A pose names a block only if every lane outside it fits worse by this much [m]."""
_LONGEST_GAP = 8
"""Lanes that a repair may put between two parts of a route."""


class Route(frozenset[str]):
    """Lane ids that have been through `repair_route`."""

    legs: tuple[Leg, ...] = ()
    """The blocks in the order of passing, as far as that is known."""
    goals: frozenset[str] = frozenset()
    """The lanes in which it must end; empty if any lane of its last block will do."""
    loops: bool = False
    """Whether it comes back to a place, so that where a vehicle is does not tell how far it has come."""
    progress: int | None = None
    """On a route that loops, the leg on which the latest scene found the ego."""

    def leg_of(self, lane: str, earliest: int = 0) -> int | None:
        """The first leg from `earliest` on that holds a lane."""
        return next((leg for leg in range(earliest, len(self.legs)) if lane in self.legs[leg]), None)


def route_of(scenario: Scenario, ego: str) -> Route:
    """The blocks that a recorded vehicle passed and was to pass, or those on the way to a planning problem's goal."""
    graph, track = scenario.graph, scenario.track(ego)
    if ego in scenario.tracks:
        given = scenario.routes.get(ego, ())
        if isinstance(given, Route):
            return given
        route = _recorded_route(graph, _passed_lanes(graph, track), given)
        route.goals = route.legs[-1].intersection(scenario.goals.get(ego, ())) if route.legs else frozenset()
        return route
    problem = scenario.problems[ego]
    goals = problem.goal_lanes or (() if problem.goal_point is None else graph.lanes_at(problem.goal_point))
    starts = [match.lane for match in _fitting(graph, track, 0)]
    way = _shortest_way(graph, starts, set(goals), len(graph.lanes))
    return _route(graph, _legs(graph, way), goals=graph.lanes.keys() & goals if way else ())


def route_along(graph: LaneGraph, track: Track) -> Route:
    """The blocks that a track passes."""
    return _recorded_route(graph, _passed_lanes(graph, track), ())


def repair_route(graph: LaneGraph, lanes: Iterable[str]) -> Route:
    """Drop unknown lanes, bridge gaps, and add all parallel lanes.

    Lanes that can be driven in the order given are followed in that order. Others count as a set.
    """
    if isinstance(lanes, Route):
        return lanes
    known = [name for name in lanes if name in graph.lanes]
    legs = None if isinstance(lanes, Set) else _in_order(graph, known)
    if not legs:
        return _route(graph, [], _bridged_set(graph, known))
    names_one_lane = len(known) == 1 or known[-2] not in legs[-1] or known[-2] == known[-1]
    return _route(graph, legs, goals=_same_destination(graph, known[-1]) if names_one_lane else ())


def way_between(graph: LaneGraph, start: str, end: str) -> list[str]:
    """The lanes from one to the block of another; empty if that takes more than a repair may add."""
    return _shortest_way(graph, [start], {end}, _LONGEST_GAP)


def progress_along(graph: LaneGraph, route: Route, past: np.ndarray, start: int = 0) -> int:
    """The leg that a vehicle has come to, from leg `start`, by its states up to now. Needed only where routes loop."""
    leg = start
    for state in past[_spaced(past)]:
        found = graph.matches(state[:2], state[3], 2 * _MATCH_RADIUS)
        near = [match.lane for match in found if match.cost <= found[0].cost + _CLEAR_LEAD]
        # A vehicle that is nowhere on the rest of the route has begun it anew, or has left it.
        for earliest in (leg, 0):
            if legs := [own for name in near if (own := route.leg_of(name, earliest)) is not None]:
                leg = min(legs)
                break
    return leg


def _route(graph: LaneGraph, legs: Sequence[Leg], others: Iterable[str] = (), goals: Iterable[str] = ()) -> Route:
    route = Route(frozenset(others).union(*legs))
    route.legs, route.goals = tuple(legs), frozenset(goals)
    ordered = frozenset().union(*legs)
    strays = ((_after(graph, leg) & ordered) - leg - following for leg, following in pairwise(legs))
    route.loops = len(set(legs)) < len(legs) or any(strays)
    return route


def _recorded_route(graph: LaneGraph, passed: list[str], given: Sequence[str]) -> Route:
    """The way that was driven, and then the file's route from where that way ends on it."""
    driven: list[Leg] = []
    for leg in _legs(graph, passed):
        if leg not in driven[-2:] or _after(graph, driven[-1]) & leg:  # else a pose has fallen back over a seam
            if driven:
                driven += _bridge(graph, driven[-1], leg) or []
            driven.append(leg)
    known = [name for name in given if name in graph.lanes]
    planned = _in_order(graph, known)
    if planned is None:
        return _route(graph, driven, _bridged_set(graph, [*known, *passed]))
    if not driven:
        return _route(graph, planned)
    reached = -1
    for leg in driven:
        reached = next((i for i in range(reached + 1, len(planned)) if planned[i] & leg), reached)
    rest = planned[reached + 1 :]
    for skipped, leg in enumerate(rest[:_LONGEST_GAP]):
        if (bridge := _bridge(graph, driven[-1], leg)) is not None and not set(bridge) & set(driven):
            return _route(graph, [*driven, *bridge, *rest[skipped:]])
    return _route(graph, driven)


def _passed_lanes(graph: LaneGraph, track: Track) -> list[str]:
    passed = []
    for frame in _spaced(track.states).tolist():
        if found := _fitting(graph, track, frame):
            # Lanes overlap in junctions. There the poses before and after decide, through the repair.
            block = graph.block(found[0].lane)
            if all(other.lane in block or other.cost > found[0].cost + _CLEAR_LEAD for other in found):
                passed.append(found[0].lane)
    return passed


def _spaced(states: np.ndarray) -> np.ndarray:
    """The indices of those that are matched to lanes."""
    driven = np.concatenate([[0.0], np.hypot(*np.diff(states[:, :2], axis=0).T).cumsum()])
    _, samples = np.unique(driven // _MATCH_SPACING, return_index=True)
    return np.union1d(samples, [len(states) - 1])


def _fitting(graph: LaneGraph, track: Track, frame: int) -> list[Match]:
    state, cyclist = track.states[frame], track.kind == Kind.CYCLIST
    found = graph.matches(state[:2], state[3], _MATCH_RADIUS, track.elevation_at(track.times[frame]))
    return [match for match in found if cyclist or not graph.lanes[match.lane].bike_lane] or found


def _legs(graph: LaneGraph, lanes: Iterable[str]) -> list[Leg]:
    legs: list[Leg] = []
    for name in lanes:
        if not legs or name not in legs[-1]:
            legs.append(graph.parallels(name))
    return legs


def _in_order(graph: LaneGraph, lanes: list[str]) -> list[Leg] | None:
    """The legs with their gaps bridged; None if the lanes do not look like a sequence.

    Where roads form loops, any shuffled list can be driven somehow. A gap gives it away if the list itself joins
    its two ends, if its bridge passes lanes that are listed elsewhere, or if the way back is the shorter one.
    """
    named = _legs(graph, lanes)
    listed, repeats = set().union(*named), len(set(named)) < len(named)
    legs = named[:1]
    for leg, following in pairwise(named):
        bridge = _bridge(graph, leg, following)
        if bridge is None:
            return None
        if bridge:
            back = _bridge(graph, following, leg)
            if back is not None and len(back) < len(bridge):
                return None
            joined = following & connected(graph, min(leg), listed)
            if not repeats and (joined or any(part & listed for part in bridge)):
                return None
        legs += [*bridge, following]
    return legs


def _bridge(graph: LaneGraph, start: Leg, end: Leg) -> list[Leg] | None:
    """The legs between two others; None if there is no short way."""
    if _after(graph, start) & end:
        return []
    way = _shortest_way(graph, sorted(start), end, _LONGEST_GAP)
    return _legs(graph, way[1:-1]) if way else None


def _after(graph: LaneGraph, lanes: Iterable[str]) -> set[str]:
    return {other for name in lanes for other in graph.successors[name]}


def _same_destination(graph: LaneGraph, name: str) -> set[str]:
    """The lanes of a block that lead where one of them does; empty if it makes no difference which is taken."""
    onward = {other for following in graph.successors[name] for other in graph.parallels(following)}
    going_on = {lane for lane in graph.block(name) if graph.successors[lane]}
    alike = {lane for lane in going_on if onward.intersection(graph.successors[lane])}
    return alike if alike != going_on else set()


def _bridged_set(graph: LaneGraph, lanes: Iterable[str]) -> set[str]:
    route = set().union(*map(graph.parallels, lanes))
    for name in sorted(route):
        block = graph.block(name)
        if route.isdisjoint(_after(graph, block)):
            bridge = _shortest_way(graph, block, route - connected(graph, name, route), _LONGEST_GAP)
            route.update(*map(graph.parallels, bridge))
    return route


def connected(graph: LaneGraph, name: str, route: set[str]) -> set[str]:
    """The lanes of a route that hang together with one of them."""
    found, waiting = {name}, [name]
    while waiting:
        lane = waiting.pop()
        fresh = route.intersection([*graph.block(lane), *graph.successors[lane], *graph.predecessors[lane]]) - found
        found |= fresh
        waiting += fresh
    return found


def _shortest_way(graph: LaneGraph, starts: Sequence[str], goals: Collection[str], depth: int) -> list[str]:
    """The fewest lanes from a start to a goal, with free lane changes; empty if there is no such way.

    It takes a bike lane only where there is no other way.
    """
    for by_bike in (False, True):
        queue, seen = deque([name] for name in starts), set()
        while queue and goals:
            way = queue.popleft()
            if way[-1] in seen or len(way) > depth + 2:
                continue
            block = graph.block(way[-1])
            seen.update(block)
            if any(lane in goals for lane in block):
                return way
            following = (other for lane in block for other in graph.successors[lane])
            queue.extend([*way, other] for other in following if by_bike or not graph.lanes[other].bike_lane)
    return []
