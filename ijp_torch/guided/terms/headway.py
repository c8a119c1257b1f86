"""Distance to the vehicle in front, which matters because the horizon is shorter than a stop from speed."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.in_line import in_line, same_direction
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import SPEED, Jacobian, Margins, X, Y, on_ego
from ijp_torch.planning.config import PlannerConfig, Safety

_STANDING_SPEED = 0.5
"""Slower agents are in the way whichever way they face [m/s]."""


def headway(trajectory: Trajectory, config: PlannerConfig) -> Margins | None:
    """Two rows a step, each for the leader that presses most, with v the ego's speed and u the leader's [m].

    gap >= standstill gap + time gap * v, which is cheap to break, and
    gap >= standstill gap / 2 + max(v^2 - u^2, 0) / (2 * stopping braking), which is not.

    The Jacobian leaves the leader out, so these rows never push it. A follower is no leader, even if its
    prediction drives through the ego.
    """
    problem = trajectory.problem
    if not config.safety.headway or problem.valid.shape[1] == 1:
        return None
    follows = torch.nn.functional.pad(problem.pairs.follows[:, : problem.valid.shape[1] - 1], (1, 0))
    return headway_margins(
        trajectory.bodies[:, 1:], problem.size, problem.valid & ~problem.walks & ~follows, config.safety
    )


def headway_margins(
    bodies: Float[Tensor, "problem time body 4"],
    size: Float[Tensor, "problem body 2"],
    counts: Bool[Tensor, "problem body"],
    safety: Safety,
) -> Margins:
    """The rows of `headway` for given states of the ego (body 0) and those others that count."""
    ego, others = bodies[:, :, :1], bodies[:, :, 1:]
    along, across, turn = in_line(ego, others)
    aligned = same_direction(turn)
    cos, sin = turn.cos().where(~aligned, 1.0), turn.sin().abs() * ~aligned
    heading = others[..., 3].where(aligned, ego[..., 3])
    (own_length, own_width), (length, width) = ((size[:, None, :1] / 2).unbind(-1), (size[:, None, 1:] / 2).unbind(-1))
    leads = counts[:, None, 1:] & (along > 0) & (across.abs() < own_width + width * cos.abs() + length * sin)
    leads &= aligned | (others[..., 2].abs() < _STANDING_SPEED)
    distance = (others[..., 0] - ego[..., 0]) * heading.cos() + (others[..., 1] - ego[..., 1]) * heading.sin()
    gap = distance - own_length - length * cos.abs() - width * sin

    speed = ego[..., 2]
    leader_speed = (others[..., 2] * cos).clamp(min=0)
    overrun = (speed.square() - leader_speed.square()).clamp(min=0) / (2 * safety.stopping_braking)
    time_gap_margin = gap - safety.standstill_gap - safety.time_gap * speed
    stopping_margin = gap - safety.standstill_gap / 2 - overrun
    both = torch.stack([time_gap_margin, stopping_margin], 2)
    leader = both.detach().where(leads[:, :, None], torch.inf).min(-1).indices
    value = both.gather(-1, leader[..., None])[..., 0]

    def jacobian() -> Jacobian:
        direction = heading.gather(-1, leader)
        stopping = speed / safety.stopping_braking * (overrun.gather(-1, leader[..., 1:]) > 0)
        by_speed = torch.cat([torch.full_like(speed, safety.time_gap), stopping], -1)
        return {(0, X): -direction.cos(), (0, Y): -direction.sin(), (0, SPEED): -by_speed}

    penalty = constant([[safety.time_gap_penalty, safety.stopping_penalty]], value)
    return Margins(value, leads.any(-1, keepdim=True), on_ego(value), penalty, tolerance=0.05, jacobian=jacobian)
