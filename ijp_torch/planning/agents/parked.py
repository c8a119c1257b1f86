"""Telling what is parked, and may be driven around, from what only waits."""

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import square
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.given import Agents, Map, present
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.mapped_lanes import LEFT, PRESENT, RIGHT, mapped_lane
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes
from ijp_torch.world.scene import LaneUse
from ijp_torch.world.tracks import Kind

_AT_THE_KERB = 0.5
"""A car that stands this far off the centre of its lane is not in a queue [m]."""
_QUEUE_GAP, _SAME_LANE = 12.0, 2.5
"""A car is in a queue if another stands behind it, or anyone is in front, this near along and across [m]."""
_LIGHT_REACH, _JUNCTION_REACH = 80.0, 20.0
"""It also waits for a red or yellow light, or for a junction, that is this far ahead at most [m]."""
_STANDING_SPEED = 0.3
_BRAKES_BITE = 0.2
"""Brakes take this long to act [s]."""
_SWERVING_SPEED = 10.0
"""A slower ego stops in less room than it needs to steer around anything [m/s]."""


class Parked(Table):
    """Static obstacles; and on a street with one lane each way, vehicles that stand for no visible reason, and anyone
    who stands so near that the ego could not stop.

    Where there is a second lane, a standing vehicle is passed like any slow one, so there is no need to know.
    """

    evidently: Array[bool] = fixed("scene agent")


@decision_kernel("scene agent")
def find_parked(b: int, agent: int) -> None:
    """Judge one agent."""
    if not is_other(b, agent):
        return
    left, right = mapped_lane(b, LEFT).use, mapped_lane(b, RIGHT).use
    two_way = (left == LaneUse.ONCOMING or right == LaneUse.ONCOMING) and left != LaneUse.OWN and right != LaneUse.OWN
    if Agents.kind[b, agent] == Kind.STATIC or (two_way and _stands_too_near(b, agent)):
        Parked.evidently[b, agent] = True
    elif two_way and Roles.role[b, agent] == Role.PARKED and _has_stood(b, agent):
        away_from_oncoming = -1.0 if left == LaneUse.ONCOMING else 1.0
        off_centre = Places.boxes[b, agent, 0].offset - mapped_lane(b, PRESENT).centre
        Parked.evidently[b, agent] = away_from_oncoming * off_centre > _AT_THE_KERB or not _waits(b, agent)


@decision
def _stands_too_near(b: int, agent: int) -> bool:
    """If it were waited for, no class could borrow the oncoming lane, and the verge would be the only way past."""
    place, stopping = Places.boxes[b, agent, 0], square(present(b, 0).speed) / (2.0 * config.limits.max_braking)
    gap = place.station - place.along - Agents.size[b, 0].length / 2.0 - config.safety.clearance_along
    ahead = place.station > 0.0 and gap < stopping + _BRAKES_BITE * present(b, 0).speed
    return ahead and present(b, 0).speed > _SWERVING_SPEED and abs(present(b, agent).speed) < _STANDING_SPEED


@decision
def _has_stood(b: int, agent: int) -> bool:
    for past in range(sizes.past):
        if Agents.history_valid[b, agent, past] and abs(Agents.history[b, agent, past].speed) >= _STANDING_SPEED:
            return False
    return True


@decision
def _waits(b: int, agent: int) -> bool:
    for other in range(sizes.agent):
        if is_other(b, other) and _queues_behind(b, agent, other):
            return True
        if Roles.role[b, other] == Role.PARKED and _queues_behind(b, other, agent):
            return True
    station = Places.boxes[b, agent, 0].station
    for line in range(2):
        if _is_within(Map.stop_distance[b, line] - station, _LIGHT_REACH):
            return True
        if _is_within(Map.give_way[b, line] - station, _JUNCTION_REACH):
            return True
        if _is_within(Map.junction[b, line] - station, _JUNCTION_REACH):
            return True
    return _is_within(Map.stop_sign[b] - station, _JUNCTION_REACH)


@decision
def _queues_behind(b: int, agent: int, leader: int) -> bool:
    own, other = Places.boxes[b, agent, 0], Places.boxes[b, leader, 0]
    gap = (other.station - other.along) - (own.station + own.along)
    return other.station > own.station and gap < _QUEUE_GAP and abs(other.offset - own.offset) < _SAME_LANE


@decision
def _is_within(distance: float, reach: float) -> bool:
    return distance > 0.0 and distance < reach
