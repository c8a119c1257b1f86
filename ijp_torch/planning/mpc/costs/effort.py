"""The cost of the inputs: the ego's comfort, and the price of the braking that it imposes."""

import torch
from torch import Tensor

from ijp_torch.planning.learned.weights import EFFORT
from ijp_torch.planning.mpc.constraints.margins import SPEED
from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory


def effort(trajectory: InteractiveTrajectory) -> Residuals:
    """Acceleration [m/s^2], and yaw rate beyond that of the path's curve [rad/s]."""
    problem, value = trajectory.problem, trajectory.effort()

    def jacobian() -> Tensor:
        curvature = trajectory.path_heading[1][:, 1:, :, None, None]
        by_speed = torch.nn.functional.pad(-curvature, (SPEED, 5 - SPEED, 1, 0, 0, problem.planned - problem.egos))
        return by_speed + torch.eye(6, dtype=value.dtype, device=value.device)[4:]

    return Residuals(value, problem.clock.share[:, None, None] * problem.weights[:, None, :, EFFORT], jacobian)
