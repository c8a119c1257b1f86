"""The distance that other drivers like to keep behind the ego."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.guided.in_line import in_line, same_direction
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import SPEED, Jacobian, Margins, X, Y
from ijp_torch.planning.config import PlannerConfig

_SIDE_MARGIN = 0.5
"""A driver reacts to an ego that comes nearer than this to its side [m]."""


def following(trajectory: Trajectory, config: PlannerConfig) -> Margins | None:
    """gap >= standstill gap + time gap * speed, for each EC vehicle while the ego is in front of it [m].

    A driver who follows more closely at present wants only to keep that. The row is cheap to break, so the agent's
    eta_o decides how far it drops back.
    """
    problem, yielding = trajectory.problem, config.yielding
    planned = problem.planned
    if planned == 1 or not problem.ego_given:
        return None
    ego, agents = trajectory.bodies[:, :, :1], trajectory.bodies[:, :, 1:planned]
    _, across, turn = in_line(agents, ego)
    cos, sin = problem.predicted[:, :, 1:planned, 3].cos(), problem.predicted[:, :, 1:planned, 3].sin()
    along = (ego[..., 0] - agents[..., 0]) * cos + (ego[..., 1] - agents[..., 1]) * sin
    length, width = ((problem.size[:, None, :1] + problem.size[:, None, 1:planned]) / 2).unbind(-1)
    in_way = (across.abs() < width + _SIDE_MARGIN) & same_direction(turn)
    # Whoever was behind when the ego got in its way stays a follower, even if an iterate drives through the ego.
    behind = in_way & ((in_way.cumsum(1) == 1) & in_way & (along > 0)).any(1, keepdim=True)
    spare = along - length - yielding.standstill_gap - yielding.time_gap * agents[..., 2]
    value = spare[:, 1:] - spare[:, :1].clamp(max=0) * behind[:, :1]
    on = behind[:, 1:] & (problem.valid & ~problem.walks)[:, None, 1:planned]

    def jacobian() -> Jacobian:
        by_x, by_y, by_speed = cos[:, 1:], sin[:, 1:], constant(-yielding.time_gap, value)
        return {(0, X): -by_x, (0, Y): -by_y, (0, SPEED): by_speed, (1, X): by_x, (1, Y): by_y}

    followers = torch.arange(1, planned, device=value.device)
    blocks = torch.stack([followers, torch.zeros_like(followers)], -1)[None]
    return Margins(value, on, blocks, yielding.gap_penalty, tolerance=0.0, jacobian=jacobian)
