"""Moving the ego aside for what reaches into its lane: things that stand, and anyone who comes towards it."""

from ijp_torch.kernels.language import decision
from ijp_torch.planning.given import Agents, exists, present, walks
from ijp_torch.planning.reference.path import OWN, nearest_segment, project, room_around
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes

_LOOK_TIME, _LOOK_DISTANCE = 4.0, 25.0
_STANDING_SPEED = 0.5
_SPARE = 0.25
"""Beyond the side margin, so that the obstacle is not taken for a leader while the ego is still moving over [m]."""
_AT_THE_SIDE = 0.8
"""Something nearer than this to a lane's centre stands in the lane, perhaps in a queue, and is not passed [m]."""
_TOWARDS = -0.95
"""The cosine of a heading to the path's, below which an agent comes towards the ego and does not cross its way."""
_OFF_THE_KERB = 0.1
"""What the ego leaves of its room when it makes way [m]."""


@decision
def nudged(b: int, centre: float) -> float:
    """An offset from the path, moved by at most `reference.nudge` and no further than the carriageway allows."""
    to_left, to_right = 0.0, 0.0
    for agent in range(1, sizes.agent):
        if exists(b, agent):
            shift = _shift_for(b, agent, centre)
            to_left, to_right = max(to_left, shift), min(to_right, shift)
    return centre + to_left + to_right


@decision
def _shift_for(b: int, agent: int, centre: float) -> float:
    """Who comes towards the ego is taken to hold their line, whatever is predicted."""
    place, own, speed = Places.boxes[b, agent, 0], Agents.size[b, 0], abs(present(b, agent).speed)
    stands, beside = speed < _STANDING_SPEED and not walks(b, agent), centre - place.offset
    comes = speed >= _STANDING_SPEED and place.speed < _TOWARDS * speed
    look = max(_LOOK_TIME * (present(b, 0).speed + (speed if comes else 0.0)), _LOOK_DISTANCE)
    is_near = place.station + place.along > -own.length / 2.0 and place.station - place.along < look
    if not (is_near and (stands or comes)):
        return 0.0
    room, touching = _room_away_from(b, agent, beside), place.across + own.width / 2.0 - abs(beside)
    can_pass = touching + config.reference.side_margin <= room
    is_at_the_side, shift = abs(beside) > _AT_THE_SIDE, 0.0
    if stands and can_pass and is_at_the_side:
        shift = min(touching + config.reference.side_margin + _SPARE, room)
    elif comes and (can_pass or is_at_the_side):  # even too little room helps one who can move over as well
        margin = config.reference.pedestrian_margin if walks(b, agent) else config.reference.crossing_margin
        shift = min(touching + margin + _SPARE, room - _OFF_THE_KERB)
    return max(shift, 0.0) if beside > 0.0 else -max(shift, 0.0)


@decision
def _room_away_from(b: int, agent: int, beside: float) -> float:
    """How far the ego could move, if it were abreast of an agent and so far to its left."""
    state = present(b, agent)
    segment = nearest_segment(b, state.x, state.y)
    to_edges = room_around(b, OWN, segment, project(b, segment, state.x, state.y))
    room = (to_edges.left if beside > 0.0 else to_edges.right) - abs(beside) - Agents.size[b, 0].width / 2.0
    return min(room, config.reference.nudge)
