"""The ego's distance from the predictor's forecast of it."""

import torch
from torch import Tensor

from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory

_SCALE = 0.5
"""Beyond about this distance the cost grows in proportion, so a wrong forecast never outweighs a safety row [m]."""


def forecast(trajectory: InteractiveTrajectory) -> Residuals:
    """Errors along the path and across it [m]. Only a problem that has a forecast has this term."""
    problem, where, pad = trajectory.problem, trajectory.on_path, torch.nn.functional.pad
    assert problem.forecast is not None
    others = (0, 0, 0, problem.planned - 1)
    place = torch.stack([where.station[:, 1:, :1], where.offset[:, 1:, :1]], -1)
    value = pad(place - problem.forecast.place[:, :, None], others)

    def jacobian() -> Tensor:
        tangent = where.tangent[:, 1:, :1]
        normal = torch.stack([-tangent[..., 1], tangent[..., 0]], -1)
        return pad(torch.stack([tangent, normal], -2), (0, 4))

    return Residuals(value, pad(problem.forecast.weight[:, :, None], others), jacobian, value.new_full((), _SCALE))
