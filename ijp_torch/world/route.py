"""Routes: the road blocks that a vehicle is to pass, as an unordered set of lanes.

A route always holds all the parallel lanes of a block, so it tells which way to go at a junction, but not
which lane a recorded driver took.
"""

from collections import deque
from collections.abc import Collection, Iterable

import numpy as np

from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import Track

_MATCH_RADIUS = 3.0
_MATCH_SPACING = 5.0
"""Metres driven between the poses of a track that are matched to lanes."""
_CLEAR_LEAD = 1.0
"""A pose names a block only if every lane outside it fits worse by this much [m]."""
_LONGEST_GAP = 8
"""Lanes that a repair may put between two parts of a route."""


class Route(frozenset[str]):
    """Lane ids that have been through `repair_route`."""


def route_of(scenario: Scenario, ego: str) -> Route:
    """The blocks that a recorded vehicle passed or was to pass, or those on the way to a planning problem's goal."""
    graph = scenario.graph
    if ego in scenario.tracks:
        return repair_route(graph, [*scenario.routes.get(ego, ()), *_passed_lanes(graph, scenario.tracks[ego])])
    problem = scenario.problems[ego]
    goals = problem.goal_lanes or (() if problem.goal_point is None else graph.lanes_at(problem.goal_point))
    x, y, _, heading = problem.start.states[0]
    starts = [match.lane for match in graph.matches(np.array([x, y]), heading, _MATCH_RADIUS)]
    return repair_route(graph, _shortest_way(graph, starts, set(goals), len(graph.lanes)))


def repair_route(graph: LaneGraph, lanes: Iterable[str]) -> Route:
    """Drop unknown lanes, bridge gaps, and add all parallel lanes. The order of `lanes` does not matter."""
    if isinstance(lanes, Route):
        return lanes
    route = _with_parallels(graph, (name for name in lanes if name in graph.lanes))
    for name in sorted(route):
        block = graph.block(name)
        if not any(other in route for lane in block for other in graph.successors[lane]):
            bridge = _shortest_way(graph, block, route - _connected(graph, name, route), _LONGEST_GAP)
            route |= _with_parallels(graph, bridge)
    return Route(route)


def _passed_lanes(graph: LaneGraph, track: Track) -> list[str]:
    driven = np.concatenate([[0.0], np.hypot(*np.diff(track.states[:, :2], axis=0).T).cumsum()])
    _, samples = np.unique(driven // _MATCH_SPACING, return_index=True)
    passed = []
    for index in [*samples, len(driven) - 1]:
        found = graph.matches(track.states[index, :2], track.states[index, 3], _MATCH_RADIUS)
        if found:
            # Lanes overlap in junctions. There the poses before and after decide, through the repair.
            block = graph.block(found[0].lane)
            if all(other.lane in block or other.cost > found[0].cost + _CLEAR_LEAD for other in found):
                passed.append(found[0].lane)
    return passed


def _with_parallels(graph: LaneGraph, lanes: Iterable[str]) -> set[str]:
    """Add neighbours, and the lanes that join the same two blocks, as those in a junction do."""
    route = {other for name in lanes for other in graph.block(name)}
    for name in list(route):
        before = {other for lane in graph.predecessors[name] for other in graph.block(lane)}
        after = {other for lane in graph.successors[name] for other in graph.block(lane)}
        twins = (twin for lane in before for twin in graph.successors[lane])
        route.update(twin for twin in twins if after.intersection(graph.successors[twin]))
    return route


def _connected(graph: LaneGraph, name: str, route: set[str]) -> set[str]:
    found, waiting = {name}, [name]
    while waiting:
        lane = waiting.pop()
        fresh = route.intersection([*graph.block(lane), *graph.successors[lane], *graph.predecessors[lane]]) - found
        found |= fresh
        waiting += fresh
    return found


def _shortest_way(graph: LaneGraph, starts: Iterable[str], goals: Collection[str], depth: int) -> list[str]:
    """The fewest lanes from a start to a goal, with free lane changes; empty if there is no such way."""
    queue, seen = deque([name] for name in starts), set()
    while queue and goals:
        way = queue.popleft()
        if way[-1] in seen or len(way) > depth + 2:
            continue
        block = graph.block(way[-1])
        seen.update(block)
        if any(lane in goals for lane in block):
            return way
        queue.extend([*way, other] for lane in block for other in graph.successors[lane])
    return []
