"""The rows of an EC agent: the gap that it keeps behind the ego, and what its yielding rests on."""

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import HEADING, SPEED, Jacobian, Margins, X, Y, on_ego
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory

_NOTICE_PENALTY, _QUEUE_PENALTY = 200.0, 2.0
_PLAINLY = 0.05
"""The ego shows itself by this much more than it must [m]."""
_PLAY = 0.02
"""Keeps the rows of an undisturbed agent inactive."""


def following(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """gap >= standstill gap + time gap * u + max(u - v, 0)^2 / (2 * closing braking) while the ego is in front [m].

    The gap, the agent's speed u and the ego's speed v are along the agent's path.
    The row moves both: the agent drops back, or the ego pays for cutting in so close. A driver who follows the ego
    more closely at present wants only to keep that.
    """
    problem, yielding, sight = trajectory.problem, config.yielding, trajectory.sight
    yielders, (lag, speed_change) = problem.yielders, trajectory.delays
    paths, share = yielders.paths, config.interaction.accepted_share
    gap = sight.rear - (paths.travelled + lag + paths.size[..., :1] / 2)
    speed, ego = paths.states[..., 2] + speed_change, trajectory.bodies[:, None, :, 0]
    alignment, braking = (ego[..., 3] - sight.heading).cos(), config.interaction.closing_braking
    closing = (speed - alignment * ego[..., 2]).clamp(min=0)
    spare = gap - yielding.standstill_gap - share * yielding.time_gap * speed - closing.square() / (2 * braking)
    in_path = (sight.side_gap < 0) & yielders.cut_off[..., None]
    value = (spare[..., 1:] - spare[..., :1].clamp(max=0) * in_path[..., :1]).mT
    moves = yielders.gate[..., -1] > 0

    def jacobian() -> Jacobian:
        ego_x, ego_y = (part[..., 1:].mT for part in (sight.heading.cos(), sight.heading.sin()))
        own_x, own_y = (part * moves[:, None] for part in trajectory.agent_facing)
        by_speed = -(share * yielding.time_gap + closing[..., 1:].mT / braking) * moves[:, None]
        of_ego = {(1, X): ego_x, (1, Y): ego_y, (1, SPEED): (alignment * closing / braking)[..., 1:].mT}
        return {(0, X): -own_x, (0, Y): -own_y, (0, SPEED): by_speed, **of_ego}

    blocks = torch.nn.functional.pad((_agents(trajectory) * moves)[..., None], (0, 1))
    on, factor = in_path[..., 1:].mT, problem.clock.share[:, None]
    return Margins(value, on, blocks, yielders.gap_penalty, 0.0, jacobian, factor=factor)


def notice(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins | None:
    """The ego is near an agent's path and ahead of its bumper, by the instant from which that agent reacts [m]."""
    problem, settings, sight = trajectory.problem, config.interaction, trajectory.sight
    if not settings.causal:
        return None
    paths, instants = problem.yielders.paths, torch.arange(1, len(problem.steps) + 1, device=sight.side.device)
    ahead = sight.front - paths.travelled - paths.size[..., :1] / 2 - settings.sight_lead
    value = torch.cat([settings.sight_margin - sight.side_gap, ahead], 1)[..., 1:].mT - _PLAINLY

    def jacobian() -> Jacobian:
        cos, sin, turn = sight.heading.cos(), sight.heading.sin(), trajectory.bodies[:, None, :, 0, 3] - sight.heading
        swing = problem.size[:, :1, :1] / 2 * turn.cos() * (-sight.side)
        parts = {
            X: (sight.side * sin, cos),
            Y: (-sight.side * cos, sin),
            HEADING: (swing * (swing * turn.sin() > 0), 0 * swing),
        }
        return {(0, variable): torch.cat(rows, 1)[..., 1:].mT for variable, rows in parts.items()}

    on = problem.yielders.noticed.repeat(1, 2)[:, None] == instants[:, None]
    return Margins(value, on, on_ego(value), _NOTICE_PENALTY, 0.05, jacobian)


def no_reversing(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """An agent's braking ends at a standstill [m/s]."""
    problem, (_, speed_change) = trajectory.problem, trajectory.delays
    value = (problem.yielders.paths.states[..., 2].clamp(min=0) + speed_change + _PLAY)[..., 1:].mT
    blocks, penalty = _agents(trajectory)[..., None], config.limits.penalty
    return Margins(value, problem.yielders.gate.mT > 0, blocks, penalty, 0.01, lambda: {(0, SPEED): constant(1, value)})


def queue(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """An agent in line behind one that yields keeps the standstill gap to it, or the gap that it was to have [m]."""
    problem, (lag, _) = trajectory.problem, trajectory.delays
    leader = problem.yielders.leader

    def of_leader(tensor: Tensor) -> Tensor:
        return tensor.gather(1, leader[..., None].expand_as(tensor))

    value = (problem.yielders.room_in_queue.clamp(min=_PLAY) + of_leader(lag) - lag)[..., 1:].mT

    def jacobian() -> Jacobian:
        own_x, own_y = trajectory.agent_facing
        return {(0, X): -own_x, (0, Y): -own_y, (1, X): of_leader(own_x.mT).mT, (1, Y): of_leader(own_y.mT).mT}

    agents = _agents(trajectory).expand_as(leader)
    blocks = torch.stack([agents, leader + problem.egos], -1)
    on = (blocks[..., 0] != blocks[..., 1])[:, None]
    return Margins(value, on, blocks, _QUEUE_PENALTY, 0.0, jacobian)


def _agents(trajectory: InteractiveTrajectory) -> Tensor:
    problem = trajectory.problem
    return torch.arange(problem.egos, problem.planned, device=problem.start.device)[None]
