"""Who drives behind whom."""

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import wrap_angle
from ijp_torch.planning.given import Agents, exists, present, walks
from ijp_torch.planning.sizes import sizes

_SAME_DIRECTION = 0.8
"""Two agents whose headings differ by less than this drive the same way [rad]."""


class Queues(Table):
    """At present."""

    follows: Array[bool] = fixed("scene agent agent")
    """For each agent, the vehicles that are behind it in its lane."""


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


@decision_kernel("scene agent")
def find_followers(b: int, agent: int) -> None:
    """Of one agent."""
    if not exists(b, agent) or walks(b, agent):
        return
    for other in range(sizes.agent):
        if exists(b, other) and not walks(b, other):
            ahead, in_lane = in_line(b, agent, other)
            Queues.follows[b, agent, other] = in_lane and ahead < 0.0
