"""Holding a class to its mode vector."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import Jacobian, Margins, X, Y
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.mode_vectors import mode_interval, swept_angle


def homotopy(trajectory: Trajectory, config: PlannerConfig) -> Margins | None:
    """Distance of each swept angle from the two ends of its mode's interval [rad].

    A swept angle changes only with the final positions, so the rows are on at the plan's last step alone.
    """
    if not config.safety.homotopy:
        return None
    problem = trajectory.problem
    agents, steps = slice(1, 1 + problem.modes.shape[1]), trajectory.inputs.shape[1]
    positions = trajectory.bodies[..., :2].transpose(1, 2)
    angle = swept_angle(positions[:, :1], positions[:, agents])
    least, greatest = mode_interval(problem.modes, config.mode_threshold)
    value = torch.stack([angle - least, greatest - angle], -1).flatten(1)[:, None].expand(-1, steps, -1)
    last = torch.arange(steps, device=value.device) == steps - 1
    on = problem.valid[:, None, agents].repeat_interleave(2, -1) & last[:, None]
    other = torch.arange(agents.start, agents.stop, device=value.device).repeat_interleave(2)
    moves = other < problem.planned

    def jacobian() -> Jacobian:
        dx, dy = (positions[:, :1, -1] - positions[:, agents, -1]).split(1, -1)
        scale = constant([1.0, -1.0], dx) / (dx.square() + dy.square()).clamp(min=1e-2)
        by_x, by_y = (-dy * scale).flatten(1)[:, None], (dx * scale).flatten(1)[:, None]
        return {(0, X): by_x, (0, Y): by_y, (1, X): -by_x * moves, (1, Y): -by_y * moves}

    blocks = torch.stack([torch.zeros_like(other), other * moves], -1)[None]
    return Margins(value, on, blocks, config.safety.homotopy_penalty, 0.01, jacobian)
