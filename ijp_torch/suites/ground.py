"""Whether a box is on the road, and clear of others."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from ijp_torch.simulators.sumo.poses import State
from ijp_torch.suites.episode import EGO, Body, Frame
from ijp_torch.world.lanes import Lane

_VERGE = 0.3
"""A corner this near to the road is on it, as in nuPlan's score [m]."""
_UNIT_CORNERS = np.array([(0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)])


def ground_of(lanes: Mapping[str, Lane], areas: Sequence[np.ndarray] = ()) -> shapely.STRtree:
    """Where a car may be."""
    outlines = [*(lane.outline for lane in lanes.values() if lane.drivable), *areas]
    return shapely.STRtree(shapely.make_valid([*map(shapely.Polygon, outlines)]))


def is_on(ground: shapely.STRtree, state: State, body: Body) -> bool:
    """Whether all four corners are."""
    corners, _ = ground.query(shapely.points(_corners(state, body)), predicate="dwithin", distance=_VERGE)
    return len(set(corners.tolist())) == len(_UNIT_CORNERS)


def touched_by_ego(frame: Frame, bodies: Mapping[str, Body]) -> list[str]:
    """Those whose box overlaps the ego's."""
    box, reach = shapely.Polygon(_corners(frame[EGO], bodies[EGO])), math.hypot(*bodies[EGO][1:]) / 2
    return [
        name
        for name, state in frame.items()
        if name != EGO
        and math.dist(state[:2], frame[EGO][:2]) <= reach + math.hypot(*bodies[name][1:]) / 2
        and box.intersects(shapely.Polygon(_corners(state, bodies[name])))
    ]


def _corners(state: State, body: Body) -> np.ndarray:
    x, y, _, heading = state
    cos, sin = math.cos(heading), math.sin(heading)
    return (_UNIT_CORNERS * (body.length, body.width)) @ np.array([[cos, sin], [-sin, cos]]) + (x, y)
