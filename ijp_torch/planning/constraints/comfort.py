"""Accelerating and braking within what passengers like, unless safety needs more."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.config import PlannerConfig, Safety
from ijp_torch.planning.constraints.margins import ACCELERATION, Margins, on_ego
from ijp_torch.planning.problem import Trajectory


def comfort(trajectory: Trajectory, config: PlannerConfig) -> Margins | None:
    """Distance of the ego's acceleration from the two ends of its comfortable range [m/s^2]."""
    return comfort_margins(trajectory.inputs[:, :, 0, 0], config.safety) if config.safety.comfort else None


def comfort_margins(acceleration: Float[Tensor, "problem time"], safety: Safety) -> Margins:
    """The rows of `comfort` for given accelerations."""
    side = acceleration.new_tensor([1.0, -1.0])
    value = side * acceleration[..., None] + side.new_tensor(
        [safety.comfortable_braking, safety.comfortable_acceleration]
    )
    on, penalty = torch.ones_like(value, dtype=torch.bool), value.new_full((1, 1), safety.comfort_penalty)
    return Margins(value, on, on_ego(value), penalty, 0.02, lambda: {(0, ACCELERATION): side})
