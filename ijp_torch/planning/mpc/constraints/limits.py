"""Bounds on speed, steering and lateral acceleration."""

import torch
from torch import Tensor

from ijp_torch.planning.config import Limits, PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import (
    ACCELERATION,
    HEADING,
    SPEED,
    YAW_RATE,
    Jacobian,
    Margins,
    on_bodies,
)
from ijp_torch.planning.mpc.problem import Trajectory
from ijp_torch.world.geometry import soft_norm

_PLAY = 1e-3
"""Yaw rate allowed at a standstill, so that the two steering rows leave an interior [rad/s]."""
_REVERSING = -0.1
"""|speed| is taken as -speed only below this: a car at rest must be able to set off forwards [m/s]."""


def steering_gain(length: Tensor, limits: Limits) -> Tensor:
    """The tightest curvature of vehicles of some lengths."""
    return limits.max_steering / (limits.wheelbase_share * length.clamp(min=1.0))


def limits(trajectory: Trajectory, config: PlannerConfig) -> Margins:
    """Six rows for a car and two for a pedestrian, where v is the speed during a step and w the yaw rate.

    Car: min_speed <= speed <= max_speed, |w| <= max_steering / wheelbase |v|, |v w| <= max lateral acceleration.
    Pedestrian: the norms of velocity and of acceleration are bounded.
    """
    problem, bounds = trajectory.problem, config.limits
    planned, dt = problem.steered, problem.steps[..., None]
    walks = problem.walks[:, None, :planned, None]
    _, _, speed, y_speed = trajectory.states[:, :, :planned].split(1, -1)
    acceleration, yaw_rate = trajectory.inputs[:, :, :planned].split(1, -1)
    during = speed - dt * acceleration
    gain = steering_gain(problem.size[:, None, :planned, :1], bounds)
    gain = gain.where(during > _REVERSING, -gain)
    side = speed.new_tensor([1.0, -1.0])
    pace, push = soft_norm(speed, y_speed), soft_norm(acceleration, yaw_rate)

    of_car = side * speed + speed.new_tensor([-bounds.min_speed, bounds.max_speed])
    on_foot = torch.cat([bounds.pedestrian_speed - pace, bounds.pedestrian_acceleration - push], -1)
    steering, grip = (
        gain * during + _PLAY - side * yaw_rate,
        bounds.max_lateral_acceleration - side * during * yaw_rate,
    )
    value = torch.cat([on_foot.where(walks, of_car), steering, grip], -1).flatten(2)
    on = problem.valid[:, None, :planned, None] & (~walks | (torch.arange(6, device=value.device) < 2))

    def jacobian() -> Jacobian:
        first, second = (1 + side) / 2 * walks, (1 - side) / 2 * walks
        by_speed = torch.cat([gain.expand_as(steering), -side * yaw_rate], -1)
        by_yaw_rate = torch.cat([-side.expand_as(steering), -side * during], -1)
        parts = {
            SPEED: (side * ~walks - first * speed / pace, by_speed),
            HEADING: (-first * y_speed / pace, torch.zeros_like(by_speed)),
            ACCELERATION: (-second * acceleration / push, -dt * by_speed),
            YAW_RATE: (-second * yaw_rate / push, by_yaw_rate),
        }
        return {(0, variable): torch.cat(rows, -1).flatten(2) for variable, rows in parts.items()}

    penalty = value.new_full((1, 1), bounds.penalty)
    return Margins(value, on.flatten(2), on_bodies(0, planned, 6, value), penalty, 0.02, jacobian).scaled(
        problem.firmness
    )
