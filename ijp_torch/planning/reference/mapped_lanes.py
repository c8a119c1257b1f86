"""The ego's present lane and those beside it, as the map has them."""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.language import decision
from ijp_torch.kernels.maths import clamp
from ijp_torch.planning.given import Map
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes
from ijp_torch.world.scene import LaneUse

PRESENT, LEFT, RIGHT = range(3)


@dataclass
class MappedLane:
    """As in `RouteRules`."""

    centre: float
    use: int
    reach: float


@decision
def mapped_lane(b: int, lane: int) -> MappedLane:
    """An ego that has borrowed the oncoming lane still has the lane that it came from as its present one."""
    if not sizes.has_rules:
        return _assumed_lane(b, lane)
    came_from = PRESENT
    if Map.lane_use[b, PRESENT] == LaneUse.ONCOMING and Map.lane_use[b, RIGHT] == LaneUse.OWN:
        came_from = RIGHT
    elif Map.lane_use[b, PRESENT] == LaneUse.ONCOMING and Map.lane_use[b, LEFT] == LaneUse.OWN:
        came_from = LEFT
    if came_from == PRESENT:
        return _listed_lane(b, lane)
    own = _listed_lane(b, came_from)
    if lane == came_from:  # what lies beyond it is not known
        return MappedLane(own.centre, LaneUse.ABSENT, own.reach)
    return own if lane == PRESENT else _listed_lane(b, PRESENT)


@decision
def _listed_lane(b: int, lane: int) -> MappedLane:
    return MappedLane(Map.lane_offset[b, lane], Map.lane_use[b, lane], Map.lane_reach[b, lane])


@decision
def _assumed_lane(b: int, lane: int) -> MappedLane:
    """A scene without rules gets lanes of one width."""
    centre = _assumed_centre(b, lane)
    is_apart = abs(centre - _assumed_centre(b, PRESENT)) > config.reference.lane_width / 2.0
    return MappedLane(centre, LaneUse.OWN if is_apart else LaneUse.ABSENT, FAR)


@decision
def _assumed_centre(b: int, lane: int) -> float:
    width, room = config.reference.lane_width, Map.room[b, sizes.ego_index]
    number = wp.rint(Places.boxes[b, 0, 0].offset / width) + side_of(lane)
    return clamp(width * number, -_outermost_centre(room.right), _outermost_centre(room.left))


@decision
def _outermost_centre(room: float) -> float:
    half = config.reference.lane_width / 2.0
    return room - half if room < math.inf and room - half > half else 0.0


@decision
def side_of(lane: int) -> float:
    """1 for the left lane, -1 for the right one, and 0 for the present one."""
    if lane == PRESENT:
        return 0.0
    return 1.0 if lane == LEFT else -1.0
