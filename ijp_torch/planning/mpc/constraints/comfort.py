"""Cheap rows that keep the ego from rushing after its reference, and from braking hard merely to keep its gap."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import ACCELERATION, SPEED, Jacobian, Margins, always, on_ego
from ijp_torch.planning.mpc.constraints.rules import below_speed
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory

_IN_A_BEND = 2.5
"""The briskest acceleration falls by this for each rad/s that the path turns at the ego's speed [m/s^2]."""


def desired_speed(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego's speed to the one that it wants at its station, for instance in a curve [m/s]."""
    rows = below_speed(trajectory, 0, config.driving.haste_penalty)
    return rows._replace(on=rows.blocks[:, None, :, 0] == 0, factor=trajectory.problem.clock.share[:, None])


def acceleration(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego's acceleration to the briskest that it likes, and to the hardest braking that it likes [m/s^2]."""
    problem, driving, planned = trajectory.problem, config.driving, trajectory.inputs[:, :, :1, 0]
    bend = _IN_A_BEND * trajectory.path_heading[1][:, 1:, :1].abs()
    briskest = driving.brisk_acceleration * problem.pace.acceleration[..., None] - bend * trajectory.states[..., :1, 2]
    value = torch.cat([briskest - planned, planned + config.reference.hardest_braking], -1)

    def jacobian() -> Jacobian:
        return {(0, ACCELERATION): constant([-1.0, 1.0], value), (0, SPEED): torch.nn.functional.pad(-bend, (0, 1))}

    share = problem.clock.share[:, None]
    return Margins(value, always(value), on_ego(value), driving.discomfort_penalty, 0.0, jacobian, factor=share)
