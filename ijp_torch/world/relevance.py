"""Which agents a scene keeps when there are more than it holds.

No single measure of nearness will do, because a crowd that is near by that measure hides everybody else. So the
agents are put in queues, one for each way of mattering to the ego, and the queues take turns. The first of every
queue comes before the second of any, and a crowd lengthens only its own queue.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ijp_torch.world.approaches import POINT_SPACING, approaches_to
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.scene import LaneUse
from ijp_torch.world.waypoints import Waypoints

_FORESIGHT, _LEAST_RANGE = 8.0, 40.0
"""Moving agents matter within this time at speed [s], and this distance more [m]."""
_STANDING_SPEED = 0.5
_MARGIN = 0.3
"""An agent is in a lane if it comes this close to an ego on its centre line [m]."""
_SAME_LANE = 1.0
"""Centre lines this close are one [m]."""
_ONCOMING_WIDTH = 5.0
"""Oncoming traffic matters this far beyond the edge of the carriageway [m]."""
_ON_LANE, _ALIGNED = 2.0, 0.5
"""A vehicle is on a lane within this distance of the centre line [m], and with this cosine of heading."""
_ACCELERATION = 2.0
"""With which anybody may set off towards a conflict [m/s^2]."""
_CLEAR_TIME = 1.5
"""Who passes a place this long before the ego can be there is no conflict [s]."""
_WAY_TIMES = np.linspace(0.0, 5.0, 6)
"""Instants at which a straight way is held against the path [s]."""
_PATH_STRIDE = 2
"""Every so many waypoints are enough for that."""


class Agents(NamedTuple):
    """Road users at one instant, in the file's coordinates."""

    states: np.ndarray
    sizes: np.ndarray
    rides: np.ndarray
    """Which are vehicles or cyclists."""
    walks: np.ndarray


class _Queue(NamedTuple):
    members: np.ndarray
    """Which agents are in it."""
    order: np.ndarray
    """For every agent; the lowest comes first."""
    share: int
    """How many it gets in while a queue with a share of 1 gets one."""


class _Placed(NamedTuple):
    """Agents as seen from the path."""

    along: np.ndarray
    """From the ego's foot point."""
    across: np.ndarray
    half_width: np.ndarray
    """Half of what the box covers across the path."""
    cos: np.ndarray
    """Of the heading against the path's."""


def choose_agents(
    others: Agents, ego: np.ndarray, ego_width: float, path: Waypoints, graph: LaneGraph, duration: float, count: int
) -> np.ndarray:
    """Indices of at most `count` of the others, the nearest first.

    Args:
        ego: Its state.
        duration: Of the plan [s].
    """
    nearness = _closest_approach(others.states, ego, duration).round(4)
    nearest = np.argsort(nearness, kind="stable")
    if len(nearest) <= count:
        return nearest
    line = Polyline(path.pose[::_PATH_STRIDE, :2])
    # The path may come back to where the ego is, so the ego's place is not looked for.
    here = float(np.interp(path.ego_index / _PATH_STRIDE, np.arange(len(line.stations)), line.stations))
    placed = _placed(others, line, here)
    queues = [
        *_in_lanes(others, placed, ego, ego_width, path),
        _Queue(np.ones(len(nearness), bool), nearness, 6),
        *_on_approaches(others, ego, path, graph),
        *_heading_for_path(others, placed, ego, ego_width, line, here),
        _oncoming(others, placed, ego, path),
    ]
    members, order, share = map(np.array, zip(*queues, strict=True))
    place = np.where(members, order.round(4), np.inf).argsort(1, kind="stable").argsort(1)
    # Of queues whose turns coincide, the one that is listed earlier goes first.
    turn = np.where(members, place / share[:, None] + 1e-6 * np.arange(len(queues))[:, None], np.inf).min(0)
    kept = np.lexsort([nearness, turn])[:count]
    return nearest[np.isin(nearest, kept)]


def _closest_approach(others: np.ndarray, ego: np.ndarray, duration: float) -> np.ndarray:
    """How near each agent comes to the ego, all at constant velocity."""
    times = np.linspace(0.0, duration, 7)
    apart = np.linalg.norm(_straight_on(others, times) - _straight_on(ego, times), axis=-1)
    # Many agents come equally near at some time; the present distance orders those.
    return np.asarray(apart.min(1) + 0.2 * apart[:, 0])


def _straight_on(states: np.ndarray, times: np.ndarray) -> np.ndarray:
    velocity = states[..., 2:3] * np.stack([np.cos(states[..., 3]), np.sin(states[..., 3])], -1)
    return np.asarray(states[..., None, :2] + times[:, None] * velocity[..., None, :])


def _placed(others: Agents, line: Polyline, here: float) -> _Placed:
    station, across = line.project(others.states[:, :2])
    turn = others.states[:, 3] - line.heading(station)
    length, width = others.sizes.T
    return _Placed(station - here, across, (length * abs(np.sin(turn)) + width * abs(np.cos(turn))) / 2, np.cos(turn))


def _range(speed: np.ndarray | float) -> np.ndarray:
    return np.asarray(_LEAST_RANGE + _FORESIGHT * np.maximum(speed, 0.0))


def _earliest_arrival(distance: np.ndarray | float, speed: np.ndarray | float) -> np.ndarray:
    speed = np.maximum(speed, 0.0)
    return np.asarray((np.sqrt(speed**2 + 2 * _ACCELERATION * np.maximum(distance, 0.0)) - speed) / _ACCELERATION)


def _in_lanes(others: Agents, placed: _Placed, ego: np.ndarray, ego_width: float, path: Waypoints) -> Iterator[_Queue]:
    """Those ahead and behind: on the path, in the ego's lane, and in the lanes to both sides of that."""
    speed, along, rides, walks = others.states[:, 2], placed.along, others.rides, others.walks
    stands = (abs(speed) < _STANDING_SPEED) & ~walks
    ahead = (along >= 0) & (along < _range(ego[2] - np.minimum(speed * placed.cos, 0.0)))
    follows = (along < 0) & (-along < _range(speed)) & (placed.cos > 0)
    # What stands squarely on the path is not hidden by a row of things that only reach into its lane.
    yield _Queue((abs(placed.across) < placed.half_width + _MARGIN) & stands & (along >= 0), along, 1)
    own = float(path.lanes.offset[0])
    centres: list[float] = []
    for centre in (own, 0.0, *path.lanes.offset[path.lanes.use != LaneUse.ABSENT]):
        if any(abs(centre - other) < _SAME_LANE for other in centres):
            continue
        centres.append(centre)
        inside = abs(placed.across - centre) < placed.half_width + ego_width / 2 + _MARGIN
        driven = centre in (own, 0.0)
        target = driven and centre != own
        yield _Queue(inside & rides & ahead, along, 4 if target else 3)
        yield _Queue(inside & stands & (along >= 0), along, 2 if driven else 1)
        yield _Queue(inside & walks & ahead, along, 3 if driven else 1)
        yield _Queue(inside & rides & follows, -along, 4 if target else 2 if driven else 3)


def _on_approaches(others: Agents, ego: np.ndarray, path: Waypoints, graph: LaneGraph) -> Iterator[_Queue]:
    """For each lane that crosses or joins the path, those who come along it, however it bends."""
    if path.course is None:
        return
    riders = np.flatnonzero(others.rides)
    x, y, speed, heading = others.states[riders].T
    names, reach = path.course.lanes, _range(ego[2])
    for index, name in enumerate(names):
        if path.course.station(index, 0.0) - path.station > reach or not len(riders):
            return
        if path.course.station(index, graph.lanes[name].centre.length) < path.station - _ON_LANE:
            continue
        for approach in graph.derived(approaches_to, name, names[index - 1] if index else None):
            distance = path.course.station(index, approach.station) - path.station
            if not -_ON_LANE < distance < reach:
                continue
            apart = (x[:, None] - approach.pose[:, 0]) ** 2 + (y[:, None] - approach.pose[:, 1]) ** 2
            point = apart.argmin(1)
            comes = apart.min(1) < _ON_LANE**2 + (POINT_SPACING / 2) ** 2
            comes &= np.cos(heading - approach.pose[point, 2]) > _ALIGNED
            remaining, ego_arrival = approach.remaining[point], _earliest_arrival(distance, ego[2])
            comes &= remaining + others.sizes[riders, 0] > speed * (ego_arrival - _CLEAR_TIME)
            comes &= _earliest_arrival(remaining, speed) < ego_arrival + _FORESIGHT
            order = np.full(len(others.states), np.inf)
            order[riders[comes]] = remaining[comes]
            yield _Queue(np.isfinite(order), order, 3 if (speed[comes] > _STANDING_SPEED).any() else 1)


def _heading_for_path(
    others: Agents, placed: _Placed, ego: np.ndarray, ego_width: float, line: Polyline, here: float
) -> Iterator[_Queue]:
    """Walkers, and then riders, who are beside the path and get onto it if they go straight on. It needs no map."""
    half_width = placed.half_width + ego_width / 2 + _MARGIN
    moving = np.flatnonzero((abs(others.states[:, 2]) >= _STANDING_SPEED) & (abs(placed.across) >= half_width))
    station, across = line.project(_straight_on(others.states[moving], _WAY_TIMES))
    # How far each still has to go. It turns negative also for one who crosses between two instants.
    outside = across * np.sign(across[:, :1]) - half_width[moving, None]
    entered = (outside < 0).argmax(1)
    rows, before = np.arange(len(moving)), np.maximum(entered - 1, 0)
    share = outside[rows, before] / np.maximum(outside[rows, before] - outside[rows, entered], 1e-9)
    along = station[rows, before] + share * (station[rows, entered] - station[rows, before]) - here
    time = _WAY_TIMES[before] + share * _WAY_TIMES[1]
    meets = (entered > 0) & (along > -_ON_LANE) & (along < _range(ego[2]))
    ego_arrival = _earliest_arrival(along, ego[2])
    order = np.full(len(others.states), np.inf)
    order[moving[meets]] = (ego_arrival + abs(time - ego_arrival))[meets]
    yield _Queue(np.isfinite(order) & others.walks, order, 3)
    yield _Queue(np.isfinite(order) & others.rides, order, 3)


def _oncoming(others: Agents, placed: _Placed, ego: np.ndarray, path: Waypoints) -> _Queue:
    """Those who come the other way, whether or not their lane may be borrowed here."""
    speed = others.states[:, 2]
    left, right = np.nan_to_num(path.room[path.ego_index], posinf=0.0) + _ONCOMING_WIDTH
    comes = others.rides & (speed >= _STANDING_SPEED) & (placed.cos < -_ALIGNED)
    comes &= (placed.along > 0) & (placed.along < _range(ego[2] + speed))
    return _Queue(comes & (-right < placed.across) & (placed.across < left), placed.along, 2)
