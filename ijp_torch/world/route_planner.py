"""The paper's route planner: a depth-first search for the lane sequence to follow from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.core.checks import require_non_negative, require_positive
from ijp_torch.world.lane_graph import LaneGraph, Match
from ijp_torch.world.route import Route

_SEARCH_RADII = (4.0, 30.0)
"""Where to look for a lane, and where to look if the ego is off the road [m]."""
_RIVAL_MARGIN = 1.5
"""Lanes that fit the ego within this of the best may start a sequence, with their neighbours [m]."""
_SEARCH_BUDGET = 500
"""Lanes visited from one start. It bounds the search on maps of many short lanes."""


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


class LaneSequence(NamedTuple):
    """Lanes that follow each other."""

    lanes: tuple[str, ...]
    station: float
    """Where the ego is, along the first."""
    cost: float


def plan_route(
    graph: LaneGraph, route: Route, position: np.ndarray, heading: float, config: RouteConfig
) -> LaneSequence | None:
    """The best sequence, or None if no lane near the ego runs its way.

    An ego that has left its route follows the road it is on, and rejoins the route where it can.
    """
    near = next((found for r in _SEARCH_RADII if (found := graph.matches(position, heading, r))), None)
    if near is None:
        return None
    known = {match.lane: match for match in near}
    rivals = [match.lane for match in near if match.cost <= near[0].cost + _RIVAL_MARGIN]
    best = None
    for name in dict.fromkeys(other for rival in rivals for other in graph.block(rival)):
        start = known.get(name) or graph.match(name, position, heading)
        least_cost = config.distance_weight * start.cost - config.length_weight * config.ahead
        if start.cost < np.inf and (best is None or least_cost < best.cost):
            on_route = name in route or route.isdisjoint(rivals)
            sequence = _search(graph, route, start, on_route, config)
            if best is None or sequence.cost < best.cost - 1e-4:
                best = sequence
    return best


def _search(graph: LaneGraph, route: Route, start: Match, on_route: bool, config: RouteConfig) -> LaneSequence:
    best = LaneSequence((start.lane,), start.station, np.inf)
    # Each entry: the lanes, their length and turning before the last, and where the sequence stopped earning.
    stack: list[tuple[tuple[str, ...], float, float, float]] = [
        ((start.lane,), -start.station, 0.0, config.ahead if on_route else 0.0)
    ]
    budget = _SEARCH_BUDGET
    while stack and budget >= 0:
        lanes, length, turning, earning = stack.pop()
        last, budget = lanes[-1], budget - 1
        own_length = graph.lanes[last].centre.length
        length += own_length
        turning += graph.turning(last) * min(max(length / own_length, 0.0), 1.0)
        of_block = [other for lane in graph.block(last) for other in graph.successors[lane]]
        wanted = route.intersection(of_block) or set(of_block)
        following = [other for other in graph.successors[last] if other in wanted]
        if wanted and not following:
            earning, following = min(earning, max(length, 0.0)), graph.successors[last]
        if following and length < config.ahead and budget > 0:
            straightest_last = sorted(following, key=lambda name: -round(graph.turning(name), 4))
            stack += [((*lanes, other), length, turning, earning) for other in straightest_last]
            continue
        # Where the map simply ends, the road is open, so that the sequence earns the full length.
        cost = config.distance_weight * start.cost - config.length_weight * earning + config.curvature_weight * turning
        if cost < best.cost - 1e-4:
            best = LaneSequence(lanes, start.station, cost)
    return best
