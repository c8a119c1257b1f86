"""Moving the ego aside for parked cars and other standing things that reach into its lane."""

from ijp_torch.kernels.language import decision
from ijp_torch.kernels.maths import soft_norm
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


@decision
def nudged(b: int, centre: float) -> float:
    """An offset from the path, moved by at most `reference.nudge` and no further than the carriageway allows."""
    to_left, to_right = 0.0, 0.0
    for agent in range(1, sizes.agent):
        if exists(b, agent) and not walks(b, agent) and abs(present(b, agent).speed) < _STANDING_SPEED:
            shift = _shift_for(b, agent, centre)
            to_left, to_right = max(to_left, shift), min(to_right, shift)
    return centre + to_left + to_right


@decision
def _shift_for(b: int, agent: int, centre: float) -> float:
    place, size, own = Places.boxes[b, agent, 0], Agents.size[b, agent], Agents.size[b, 0]
    cos, sin, beside = abs(place.cos), soft_norm(place.sin, 0.0, 0.01), centre - place.offset
    along, across = (size.length * cos + size.width * sin) / 2.0, (size.width * cos + size.length * sin) / 2.0
    look = max(_LOOK_TIME * present(b, 0).speed, _LOOK_DISTANCE)
    if place.station + along <= -own.length / 2.0 or place.station - along >= look or abs(beside) <= _AT_THE_SIDE:
        return 0.0
    state = present(b, agent)
    segment = nearest_segment(b, state.x, state.y)
    to_edges = room_around(b, OWN, segment, project(b, segment, state.x, state.y))
    room = (to_edges.left if beside > 0.0 else to_edges.right) - abs(beside) - own.width / 2.0
    room = min(room, config.reference.nudge)
    needed = across + own.width / 2.0 + config.reference.side_margin - abs(beside)
    if needed > room:
        return 0.0
    shift = max(min(needed + _SPARE, room), 0.0)
    return shift if beside > 0.0 else -shift
