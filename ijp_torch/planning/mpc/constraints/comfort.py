"""Cheap rows that keep an ego which has been held up from rushing to catch up with its reference."""

import torch

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import ACCELERATION, Margins, on_ego
from ijp_torch.planning.mpc.constraints.rules import below_speed
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory


def desired_speed(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego's speed to the one that it wants at its station, for instance in a curve [m/s]."""
    rows = below_speed(trajectory, 0, config.driving.haste_penalty)
    return rows._replace(on=rows.on & (rows.blocks[:, None, :, 0] == 0)).scaled(trajectory.problem.clock.share[:, None])


def brisk_acceleration(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego's acceleration to the briskest that it likes [m/s^2]."""
    problem, driving = trajectory.problem, config.driving
    value = driving.brisk_acceleration * problem.pace.acceleration[..., None] - trajectory.inputs[:, :, :1, 0]
    on, penalty = torch.ones_like(value, dtype=torch.bool), value.new_full((1, 1), driving.haste_penalty)
    rows = Margins(value, on, on_ego(value), penalty, 0.0, lambda: {(0, ACCELERATION): value.new_tensor(-1.0)})
    return rows.scaled(problem.clock.share[:, None])
