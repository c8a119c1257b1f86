"""The cost of changing the inputs."""

import torch

from ijp_torch.planning.costs.residuals import Expansion, Residuals
from ijp_torch.planning.problem import Trajectory


def jerk(trajectory: Trajectory) -> Residuals:
    """The change of the effort's residuals from one step to the next, starting from the last input driven."""
    problem = trajectory.problem
    value = (trajectory.inputs - problem.target_input).diff(dim=1, prepend=problem.last_effort[:, None])
    weight = problem.weights[:, None, :, 6:]

    def expand() -> Expansion:
        pull = 2 * weight * value
        gradient = -pull.diff(dim=1, append=torch.zeros_like(pull[:, :1]))
        return Expansion(torch.nn.functional.pad(gradient, (4, 0)), rate_weight=2 * weight[:, 0])

    return Residuals(value, weight, expand)
