"""Keeping the ego between the edges of the carriageway."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.reference.path import OPEN_ROOM
from ijp_torch.guided.terms.margins import HEADING, Jacobian, Margins, X, Y, on_bodies
from ijp_torch.planning.config import PlannerConfig

_CORNERS = [(1.0, 1.0), (-1.0, 1.0), (1.0, -1.0), (-1.0, -1.0)]
"""Points of the ego's outline, in half lengths ahead of its centre and half widths to the left."""
_WELL_OFF, _EASING, _MORE = 0.35, 5.0, 1.5
"""Beyond the first distance off the road, the edges give way at this rate, to at most the last beyond the ego [m]."""


def road(trajectory: Trajectory, config: PlannerConfig) -> Margins:
    """Distance from each of the ego's four corners to the edge on its side [m].

    An ego that is already well off the road may stay as far off, and a little more, while it steers
    back. Otherwise it would swerve at the limit, or stand for good because moving makes matters worse at first.
    """
    problem = trajectory.problem
    x, y, _, heading = trajectory.bodies[:, :, :1].split(1, -1)
    end, side = constant(_CORNERS, x).T
    along, across = end * problem.size[:, :1, None, :1] / 2, side * problem.size[:, :1, None, 1:] / 2
    cos, sin = heading.cos(), heading.sin()
    arm_x, arm_y = cos * along - sin * across, sin * along + cos * across
    where = problem.road.locate(torch.stack([x + arm_x, y + arm_y], -1))
    now, room = where.room[..., 0].where(side > 0, where.room[..., 1]).split([1, x.shape[1] - 1], 1)
    outside = -now.amin(-1, keepdim=True)
    value = room + torch.minimum(_EASING * (outside - _WELL_OFF), outside + _MORE).clamp(min=0)
    value, blocks = value.flatten(2), on_bodies(0, 1, len(end), value)

    def jacobian() -> Jacobian:
        widening = where.widening[..., 0].where(side > 0, where.widening[..., 1])
        tangent_x, tangent_y = where.tangent.unbind(-1)
        by_x, by_y = widening * tangent_x + side * tangent_y, widening * tangent_y - side * tangent_x
        parts = {X: by_x, Y: by_y, HEADING: by_y * arm_x - by_x * arm_y}
        return {(0, variable): part[:, 1:].flatten(2) for variable, part in parts.items()}

    on, penalty = value < OPEN_ROOM / 2, config.safety.road_penalty
    return Margins(value, on, blocks, penalty, 0.03, jacobian, reported=room.flatten(2))
