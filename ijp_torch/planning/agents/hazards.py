"""Who could take the ego's right of way, though no prediction says so. The fallback keeps ready for that.

Such a road user is ahead, beside the ego's way, and has a reason: a person who faces the road, a slow oncoming
car at a junction, or a car that is held up in the next lane. It would move across into the ego's lane, and stay there.
"""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, sign, smaller
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.bodies import Body, body_at
from ijp_torch.planning.given import Agents, Map, present, walks
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.plan import Role
from ijp_torch.planning.reference.path import path_heading
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config

_ALIGNED = 0.7
"""The cosine within which someone faces along the path, against it, or towards it."""
_SLOWEST_TURN, _FASTEST_TURN = 1.5, 7.5
"""A slower oncoming car is waiting, and a faster one could not turn [m/s]."""
_UNDER_WAY = 0.25
"""A speed towards the ego's lane that is no noise [m/s]."""
_AT_THE_JUNCTION, _HELD_UP = 10.0, 15.0
"""From the junction's ends; from a car to its leader [m]."""


class Hazards(Table):
    """Of each agent."""

    speed: Array[float] = fixed("scene agent")
    """At which it would move across, beyond its prediction [m/s]; 0 if it is no hazard."""


@decision_kernel("scene agent")
def find_hazards(b: int, agent: int) -> None:
    """Nobody is expected to get in the way of a car that is all but there, unless it is already under way."""
    place, own, size = Places.boxes[b, agent, 0], Places.boxes[b, 0, 0], Agents.size[b, 0]
    ahead = place.station - place.along - size.length / 2.0
    beside = abs(place.offset - own.offset) - place.across - size.width / 2.0
    settings_on = config.contingency.enabled and config.contingency.hazard_penalty > 0.0
    is_under_way = sign(own.offset - place.offset) * place.sin * present(b, agent).speed > _UNDER_WAY
    if not (settings_on and is_other(b, agent) and ahead > (0.0 if is_under_way else config.contingency.hazard_ahead)):
        return
    if beside < 0.0 or beside > config.contingency.hazard_beside:
        return
    is_held_up = Queues.leader[b, agent] > 0 and Queues.leader_rear[b, agent] < _HELD_UP
    if walks(b, agent):
        if sign(own.offset - place.offset) * place.sin > _ALIGNED:
            Hazards.speed[b, agent] = max(config.contingency.hazard_crossing - present(b, agent).speed, 0.0)
    elif _may_turn_across(b, agent):
        Hazards.speed[b, agent] = config.contingency.hazard_crossing
    elif Roles.role[b, agent] == Role.NEIGHBOUR and is_held_up:
        Hazards.speed[b, agent] = config.contingency.hazard_cutting_in


@decision
def _may_turn_across(b: int, agent: int) -> bool:
    place, speed = Places.boxes[b, agent, 0], present(b, agent).speed
    is_there = Map.junction[b, 0] < place.station and place.station < Map.junction[b, 1] + _AT_THE_JUNCTION
    has_priority = Map.give_way[b, 0] > Map.junction[b, 1] or Map.give_way[b, 0] > place.station
    return place.cos < -_ALIGNED and is_there and has_priority and speed > _SLOWEST_TURN and speed < _FASTEST_TURN


@function
def hazardous_future(b: int, agent: int, instant: int) -> Body:
    """It has been under way for some time before the ego could tell that from noise."""
    body, place = Futures.bodies[b, agent, instant], Places.boxes[b, agent, instant]
    if instant == 0:
        return body
    side = sign(Places.boxes[b, 0, 0].offset - Places.boxes[b, agent, 0].offset)
    to_the_lane = at_least(side * (Places.boxes[b, 0, 0].offset - place.offset), 0.0)
    under_way = Clock.times[instant] + config.contingency.hazard_unseen
    moved = side * smaller(Hazards.speed[b, agent] * under_way, to_the_lane)
    heading = path_heading(b, place.station)
    return body_at(body.x - moved * wp.sin(heading), body.y + moved * wp.cos(heading), body.speed, body.heading)
