"""The cost of accelerating and turning."""

import torch

from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.problem import Trajectory


def effort(trajectory: Trajectory) -> Residuals:
    """Inputs beyond those that are free: acceleration [m/s^2] and yaw rate [rad/s]."""
    problem = trajectory.problem
    value = trajectory.inputs - problem.target_input
    return Residuals(
        value, problem.weights[:, None, :, 4:6], lambda: torch.eye(6, dtype=value.dtype, device=value.device)[4:]
    )
