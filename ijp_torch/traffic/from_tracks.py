"""Turning a recorded vehicle into a driver who follows the recorded path at its own pace."""

import numpy as np

from ijp_torch.traffic.actors import Actor, Signal
from ijp_torch.traffic.idm import Driver
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.polyline import Polyline, thinned
from ijp_torch.world.tracks import Kind, Track
from ijp_torch.world.waypoints import turn_after

_POINT_SPACING = 3.0
_STOPPED_SPEED = 0.5
_HEADWAY, _STANDSTILL_GAP = 1.0, 1.5
"""Short, as in dense recorded traffic: longer ones would start every episode with a wave of braking."""


def actor_for(track: Track, graph: LaneGraph, start: float) -> tuple[Actor, bool]:
    """The actor from time `start` on, and whether it can drive. Those that cannot are to be replayed.

    A vehicle can if it moves a few metres in the recording. It wants the highest speed that it had.
    """
    states = track.states[min(int(np.searchsorted(track.times, start - 1e-6)), len(track.times) - 1) :]
    points = thinned(states[:, :2], _POINT_SPACING)
    drives = track.kind in (Kind.VEHICLE, Kind.CYCLIST) and len(points) > 1 and states[:, 2].min() > -_STOPPED_SPEED
    path = Polyline(points if drives else points[0] + np.array([[0.0, 0.0], [1.0, 0.0]]))
    driver = Driver(float(track.states[:, 2].max()), _HEADWAY, _STANDSTILL_GAP)
    end = float(path.project(states[-1, :2])[0]) if states[-1, 2] < _STOPPED_SPEED else np.inf
    signals = signals_on(path, graph) if drives else ()
    speed = max(float(states[0, 2]), 0.0)
    return Actor(track.kind, track.length, track.width, path, 0.0, speed, driver, signals=signals, halts_at=end), drives


def signals_on(path: Polyline, graph: LaneGraph) -> tuple[Signal, ...]:
    """The stop lines that a path crosses, in its order."""
    found = []
    for lane in graph.signalled.values():
        station, offset = map(float, path.project(lane.centre.at(lane.stop_station)))
        aligned = np.cos(path.heading(station) - lane.centre.heading(lane.stop_station)) > 0.7
        if aligned and abs(offset) < np.hypot(*(lane.left[-1] - lane.right[-1])) / 2:
            found.append(Signal(station, lane, turn_after(path, station)))
    return tuple(sorted(found, key=lambda signal: signal.station))
