"""Who drives behind whom."""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import wrap_angle
from ijp_torch.planning.agents.paths import sight_of
from ijp_torch.planning.bodies import body_at
from ijp_torch.planning.given import Agents, exists, present, walks
from ijp_torch.planning.sizes import sizes

_SAME_DIRECTION = 0.8
"""Two agents whose headings differ by less than this drive the same way [rad]."""
_WELL_IN = 0.5
"""An agent follows the ego once their widths overlap by this [m]."""


class Queues(Table):
    """At present."""

    follows: Array[bool] = fixed("scene agent agent")
    """For each agent, the vehicles that are behind it in its lane."""
    leader: Array[int] = fixed("scene agent")
    leader_rear: Array[float] = fixed("scene agent")
    """The nearest vehicle other than the ego that it follows, or 0; and how far ahead of its centre that one ends."""


@decision
def same_direction(b: int, first: int, second: int) -> bool:
    """Whether two agents drive the same way."""
    return abs(wrap_angle(present(b, second).heading - present(b, first).heading)) < _SAME_DIRECTION


@decision
def in_line(b: int, first: int, second: int) -> tuple[float, bool]:
    """How far the second agent is ahead of the first, and whether it drives in the same lane.

    A chord of a circle is parallel to the mean of the headings at its ends, so this also holds in a curve.
    """
    own, other = present(b, first), present(b, second)
    heading = own.heading + wrap_angle(other.heading - own.heading) / 2.0
    dx, dy, cos, sin = other.x - own.x, other.y - own.y, wp.cos(heading), wp.sin(heading)
    widths = Agents.size[b, first].width + Agents.size[b, second].width
    return cos * dx + sin * dy, same_direction(b, first, second) and abs(cos * dy - sin * dx) < widths / 2.0


@decision
def _has_ego_in_its_lane(b: int, agent: int) -> bool:
    """An ego that changes lane is on no common arc with those behind it, and its nose alone makes them no followers."""
    ego = present(b, 0)
    return sight_of(b, agent, body_at(ego.x, ego.y, ego.speed, present(b, agent).heading)).side_gap < -_WELL_IN


@decision_kernel("scene agent")
def find_followers(b: int, agent: int) -> None:
    """Of one agent."""
    if not exists(b, agent) or walks(b, agent):
        return
    for other in range(sizes.agent):
        if exists(b, other) and not walks(b, other):
            ahead, in_lane = in_line(b, agent, other)
            Queues.follows[b, agent, other] = in_lane and ahead < 0.0 and (agent > 0 or _has_ego_in_its_lane(b, other))
            rear = ahead - Agents.size[b, other].length / 2.0
            is_nearer = Queues.leader[b, agent] == 0 or rear < Queues.leader_rear[b, agent]
            if in_lane and ahead > 0.0 and other > 0 and is_nearer:
                Queues.leader[b, agent] = other
                Queues.leader_rear[b, agent] = rear
