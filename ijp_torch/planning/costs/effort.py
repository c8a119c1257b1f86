"""The cost of accelerating and turning."""

import torch

from ijp_torch.planning.costs.residuals import Expansion, Residuals
from ijp_torch.planning.problem import Trajectory


def effort(trajectory: Trajectory) -> Residuals:
    """Inputs beyond those that are free: acceleration [m/s^2] and yaw rate [rad/s]."""
    problem = trajectory.problem
    value, weight = trajectory.inputs - problem.target_input, problem.weights[:, None, :, 4:6]

    def expand() -> Expansion:
        pad = torch.nn.functional.pad
        return Expansion(pad(2 * weight * value, (4, 0)), torch.diag_embed(pad(2 * weight, (4, 0))))

    return Residuals(value, weight, expand)
