"""The ego's distance from its guide, and the agents' from their predictions; and everyone's effort."""

import torch
from torch import Tensor

from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.residuals import Residuals
from ijp_torch.planning.learned.weights import EFFORT, TRACKING


def tracking(trajectory: Trajectory) -> Residuals:
    """Errors along and across the target's heading [m], in speed [m/s] and in heading [rad].

    The target's headings are continuous with the start's, so the error needs no wrapping.
    """
    problem = trajectory.problem
    heading = problem.target[..., 3] * ~problem.walks[:, None, : problem.planned]
    cos, sin = heading.cos(), heading.sin()
    dx, dy, speed, turn = (trajectory.states - problem.target).unbind(-1)
    value = torch.stack([cos * dx + sin * dy, cos * dy - sin * dx, speed, turn], -1)

    def jacobian() -> Tensor:
        turning = torch.stack([cos - 1, sin, -sin, cos - 1], -1).unflatten(-1, (2, 2))
        return torch.nn.functional.pad(turning, (0, 4, 0, 2)) + torch.eye(4, 6, dtype=cos.dtype, device=cos.device)

    return Residuals(value, problem.weights[:, None, :, TRACKING], jacobian)


def effort(trajectory: Trajectory) -> Residuals:
    """Inputs beyond those that are free: acceleration [m/s^2] and yaw rate [rad/s]."""
    problem = trajectory.problem
    value = trajectory.effort()
    return Residuals(
        value, problem.weights[:, None, :, EFFORT], lambda: torch.eye(6, dtype=value.dtype, device=value.device)[4:]
    )
