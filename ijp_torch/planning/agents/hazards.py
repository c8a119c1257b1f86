"""Who could take the ego's right of way, though no prediction says so. The fallback keeps ready for that.

Such a road user is ahead, beside the ego's way, and has a reason: a person who faces the road, a slow oncoming
car at a junction, or a car that is held up in the next lane or pulls out of it.
It would move across into the ego's lane, and stay there.
"""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, sign, smaller, square
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.bodies import Body, body_at
from ijp_torch.planning.given import Agents, Map, present, walks
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.path import path_heading
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes

_ALIGNED = 0.7
"""The cosine within which someone faces along the path, against it, or towards it."""
_SLOWEST_TURN, _FASTEST_TURN = 1.5, 7.5
"""A slower oncoming car is waiting, and a faster one could not turn [m/s]."""
_UNDER_WAY, _TURNED = 0.25, 0.07
"""A speed towards the ego's lane [m/s], and an angle to the path [rad], that are no noise."""
_CUTTING_THE_CORNER, _HELD_UP = 3.0, 15.0
"""A turn may begin the first before the junction, and a car is held up within the second of its leader [m]."""


class Hazards(Table):
    """Of each agent."""

    speed: Array[float] = fixed("scene agent")
    """At which it would move across, beyond its prediction [m/s]; 0 if it is no hazard."""
    turns: Array[bool] = fixed("scene agent")
    """Whether it would do so only in the junction, and come no further than its middle."""


@decision_kernel("scene agent")
def find_hazards(b: int, agent: int) -> None:
    """Nobody is expected to get in the way of a car that is all but there, unless it is already under way."""
    place, own, size = Places.boxes[b, agent, 0], Places.boxes[b, 0, 0], Agents.size[b, 0]
    ahead = place.station - place.along - size.length / 2.0
    beside = abs(place.offset - own.offset) - place.across - size.width / 2.0
    settings_on = config.contingency.enabled and config.contingency.hazard_penalty > 0.0
    coming = sign(own.offset - place.offset) * place.sin * present(b, agent).speed
    nearest = 0.0 if coming > _UNDER_WAY else config.contingency.hazard_ahead
    if not (settings_on and is_other(b, agent) and ahead > nearest):
        return
    if beside < 0.0 or beside > config.contingency.hazard_beside:
        return
    is_held_up = Queues.leader[b, agent] > 0 and Queues.leader_rear[b, agent] < _HELD_UP
    pulls_out = coming > _UNDER_WAY and abs(place.sin) > _TURNED
    if walks(b, agent):
        if sign(own.offset - place.offset) * place.sin > _ALIGNED:
            Hazards.speed[b, agent] = max(config.contingency.hazard_crossing - present(b, agent).speed, 0.0)
    elif _may_turn_across(b, agent):
        Hazards.speed[b, agent] = config.contingency.hazard_crossing
        Hazards.turns[b, agent] = True
    elif Roles.role[b, agent] == Role.NEIGHBOUR and (is_held_up or pulls_out):
        Hazards.speed[b, agent] = config.contingency.hazard_cutting_in + (coming if coming > _UNDER_WAY else 0.0)


@decision
def _may_turn_across(b: int, agent: int) -> bool:
    """Its speed counts as it will be at the junction, if it goes on slowing as it is predicted to at first."""
    place, speed = Places.boxes[b, agent, 0], present(b, agent).speed
    way = max(place.station - Map.junction[b, 1], 0.0)
    slowing = max(speed - Futures.bodies[b, agent, 1].speed, 0.0) / Clock.steps[0].duration
    is_slow = speed > _SLOWEST_TURN and square(speed) - 2.0 * slowing * way < square(_FASTEST_TURN)
    is_there = Map.junction[b, 0] < place.station and way < speed * Clock.times[sizes.plan]
    has_priority = Map.give_way[b, 0] > Map.junction[b, 1] or Map.give_way[b, 0] > place.station
    return place.cos < -_ALIGNED and is_there and has_priority and is_slow


@function
def hazardous_future(b: int, agent: int, instant: int) -> Body:
    """It has been under way for some time before the ego could tell that from noise."""
    body, place = Futures.bodies[b, agent, instant], Places.boxes[b, agent, instant]
    if instant == 0:
        return body
    side = sign(Places.boxes[b, 0, 0].offset - Places.boxes[b, agent, 0].offset)
    to_the_lane = at_least(side * (Places.boxes[b, 0, 0].offset - place.offset), 0.0)
    under_way, held_back = Clock.times[instant] + config.contingency.hazard_unseen, 0.0
    if Hazards.turns[b, agent]:
        start, end = Map.junction[b, 0], Map.junction[b, 1]
        way = at_least(Places.boxes[b, agent, 0].station - end - _CUTTING_THE_CORNER, 0.0)
        under_way = at_least(under_way - way / at_least(present(b, agent).speed, _SLOWEST_TURN), 0.0)
        held_back = at_least(smaller((start + end) / 2.0, Places.boxes[b, agent, 0].station) - place.station, 0.0)
    moved = side * smaller(Hazards.speed[b, agent] * under_way, to_the_lane)
    heading = path_heading(b, place.station)
    x = body.x + held_back * wp.cos(heading) - moved * wp.sin(heading)
    y = body.y + held_back * wp.sin(heading) + moved * wp.cos(heading)
    return body_at(x, y, body.speed, body.heading)
