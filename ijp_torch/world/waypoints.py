"""Sampling a lane sequence into the evenly spaced path that the planner follows."""

from typing import NamedTuple

import numpy as np

from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lanes import Turn
from ijp_torch.world.polyline import Polyline, wrap
from ijp_torch.world.route_planner import LaneSequence, RouteConfig

_HEADING_WINDOW = 4.0
_TURN_LENGTH, _TURN_ANGLE = 25.0, 0.6
"""A path turns at a light if its heading changes by this angle within this length after the line."""
_MOST_LANES_BEHIND = 20


class Waypoints(NamedTuple):
    """The path in the file's coordinates. The fields are those of `RoutePath`."""

    pose: np.ndarray
    room: np.ndarray
    speed_limit: np.ndarray
    stop_distance: np.ndarray


def waypoint_stations(config: RouteConfig) -> np.ndarray:
    """Arc lengths of the waypoints, from the ego's foot point."""
    behind, ahead = (int(np.ceil(length / config.spacing)) for length in (config.behind, config.ahead))
    return np.arange(-behind, ahead + 1) * config.spacing


def straight_ahead(position: np.ndarray, heading: float, config: RouteConfig) -> Waypoints:
    """The path where there is no lane: no edges, no limit, no light."""
    stations = waypoint_stations(config)[:, None]
    pose = np.array([*position, heading]) + stations * np.array([np.cos(heading), np.sin(heading), 0.0])
    return Waypoints(pose, np.full((len(pose), 2), np.inf), np.full(len(pose), np.inf), np.full(2, np.inf))


def follow(graph: LaneGraph, sequence: LaneSequence, time: float, config: RouteConfig) -> Waypoints:
    """The path along a lane sequence. Beyond the end of the map it runs straight on, as wide as it was."""
    lanes, start = list(sequence.lanes), sequence.station
    for _ in range(_MOST_LANES_BEHIND):
        if start >= config.behind or not graph.predecessors[lanes[0]]:
            break
        lanes.insert(0, min(graph.predecessors[lanes[0]], key=lambda name: round(graph.turning(name), 4)))
        start += graph.lanes[lanes[0]].centre.length
    first = len(lanes) - len(sequence.lanes)
    # Where two lanes meet, the point is the later one's: ends that miss each other then make no zigzag.
    profiles = [graph.profile(name)[:-1] for name in lanes[:-1]] + [graph.profile(lanes[-1])]
    rows = np.concatenate(profiles)
    line = Polyline(rows[:, :2])
    row_stations = line.stations[line.kept.cumsum() - 1]
    lane_starts = row_stations[np.cumsum([0] + [len(profile) for profile in profiles[:-1]])]
    here = lane_starts[first] + sequence.station

    stations = here + waypoint_stations(config)
    pose = np.column_stack([line.at(stations), np.unwrap(line.heading(stations, _HEADING_WINDOW))])
    room = np.stack([np.interp(stations, row_stations, rows[:, column]) for column in (2, 3)], 1)
    taper = config.edge_slope * np.abs(stations[:, None] - stations)
    room = (room + taper[..., None]).min(1)
    # A sign holds until the next one.
    signed = np.maximum.accumulate(np.where(np.isfinite(rows[:, 4]), np.arange(len(rows)), 0))
    speed_limit = rows[signed[np.searchsorted(row_stations[1:], stations, side="right")], 4]

    stops = {"red": np.inf, "yellow": np.inf}
    for name, lane_start in zip(lanes[first:], lane_starts[first:], strict=True):
        lane = graph.lanes[name]
        if lane.lights and (line_station := lane_start + lane.stop_station) > here:
            colour = lane.signal(time, frozenset([turn_after(line, line_station)]))
            if colour in stops:
                stops[colour] = min(stops[colour], line_station - here)
    return Waypoints(pose, room, speed_limit, np.array(list(stops.values())))


def turn_after(line: Polyline, station: float) -> Turn:
    """Which way a path goes after a stop line."""
    change = float(wrap(line.heading(station + _TURN_LENGTH) - line.heading(station)))
    return "left" if change > _TURN_ANGLE else "right" if change < -_TURN_ANGLE else "straight"
