"""More room on the outside of a bend that is too tight for a car to take within its lane.

Maps draw a turn as a line, often with a radius that no car has. A driver then swings wide, over the rest of the
junction or over the oncoming lane. So may the ego, as far as the map has any lane for cars there.
"""

import numpy as np
import shapely

from ijp_torch.world.lane_graph import LaneGraph, on_other_levels
from ijp_torch.world.polyline import Polyline, wrap

_TURNING_RADIUS, _AXLE_TO_NOSE, _WIDTH = 6.0, 3.9, 2.0
"""Of a large car, at its rear axle [m]."""
_SPAN = 6.0
"""A bend's radius is measured over this length, since maps have kinks [m]."""
_GENEROSITY, _MOST = 2.0, 4.5
"""A car seldom enters a bend on the best line, so it gets this many times the width that it lacks, up to this [m]."""
_RUN_OUT, _FADING = 6.0, 0.4
"""That lasts this far beyond the bend, where the nose is furthest out [m], and then fades at this slope."""
_PROBE, _SEAM = 0.25, 0.3
"""The ground is tried at this spacing, and a point this near to a lane is on it [m]."""


def swinging_room(
    graph: LaneGraph, line: Polyline, stations: np.ndarray, room: np.ndarray, elevation: np.ndarray
) -> np.ndarray:
    """What to add to the room on the left and on the right of some stations of a line."""
    turn = wrap(line.heading(stations + _SPAN / 2, 1.0) - line.heading(stations - _SPAN / 2, 1.0))
    lacking = (_GENEROSITY * (_swept_width(_SPAN / np.abs(turn).clip(1e-6)) - room.sum(1))).clip(0, _MOST)
    added = np.zeros_like(room)
    for side, sign in enumerate((1, -1)):
        bends = np.flatnonzero((lacking > 0) & (sign * turn < 0))
        if len(bends):
            after = stations[:, None] - stations[bends]
            wanted = (lacking[bends] - _FADING * np.maximum(-after, after - _RUN_OUT).clip(0)).max(1)
            rows = np.flatnonzero(wanted > 0)
            heading = line.heading(stations[rows])
            outwards = sign * np.column_stack([-np.sin(heading), np.cos(heading)])
            edge = line.at(stations[rows]) + room[rows, side, None] * outwards
            added[rows, side] = np.minimum(wanted[rows], _paved(graph, edge, outwards, elevation[rows]))
    return added


def _swept_width(radius: np.ndarray) -> np.ndarray:
    """The car's own, what its nose swings out, and what it runs wide by if it cannot turn as tightly as the line."""
    outer_side = np.maximum(radius, _TURNING_RADIUS) + _WIDTH / 2
    return np.asarray(_WIDTH + np.hypot(outer_side, _AXLE_TO_NOSE) - outer_side + (_TURNING_RADIUS - radius).clip(0))


def _paved(graph: LaneGraph, edge: np.ndarray, outwards: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """How far lanes for cars go on without a gap, from points of an edge."""
    distances = np.arange(_PROBE, _MOST + _SEAM + _PROBE, _PROBE)
    probes = edge[:, None] + distances[:, None] * outwards[:, None]
    points, is_on = shapely.points(probes), np.zeros(probes.shape[:2], bool)
    for name in graph.near(shapely.MultiPoint(edge), 2 * _MOST):
        lane = graph.lanes[name]
        if not lane.bike_lane:
            level = ~on_other_levels(lane.elevation_at(lane.centre.project(edge)[0]) - elevation)
            is_on |= shapely.dwithin(shapely.Polygon(lane.outline), points, _SEAM) & level[:, None]
    return np.asarray((_PROBE * is_on.cumprod(1).sum(1) - _SEAM).clip(0))
