"""Bounds on speed, steering and lateral acceleration."""

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import ACCELERATION, HEADING, SPEED, YAW_RATE, Jacobian, Margins, on_bodies
from ijp_torch.planning.config import Limits, PlannerConfig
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
    planned, dt = problem.planned, problem.dt
    walks = problem.walks[:, None, :planned, None]
    _, _, speed, y_speed = trajectory.states[:, :, :planned].split(1, -1)
    acceleration, yaw_rate = trajectory.inputs[:, :, :planned].split(1, -1)
    during = speed - dt * acceleration
    gain = steering_gain(problem.size[:, None, :planned, :1], bounds)
    gain = gain.where(during > _REVERSING, -gain)
    side = constant([1.0, -1.0], speed)
    steering, grip = (
        gain * during + _PLAY - side * yaw_rate,
        bounds.max_lateral_acceleration - side * during * yaw_rate,
    )
    first_two = side * speed + constant([-bounds.min_speed, bounds.max_speed], speed)
    on = problem.valid[:, None, :planned, None].expand(-1, -1, -1, 6)
    may_walk = planned > 1 and problem.may_hold_pedestrians
    if may_walk:
        pace, push = soft_norm(speed, y_speed), soft_norm(acceleration, yaw_rate)
        on_foot = torch.cat([bounds.pedestrian_speed - pace, bounds.pedestrian_acceleration - push], -1)
        first_two, on = on_foot.where(walks, first_two), on & (~walks | (torch.arange(6, device=on.device) < 2))
    value = torch.cat([first_two, steering, grip], -1).flatten(2)

    def jacobian() -> Jacobian:
        by_speed = torch.cat([gain.expand_as(steering), -side * yaw_rate], -1)
        by_yaw_rate = torch.cat([-side.expand_as(steering), -side * during], -1)
        of_last_four = {SPEED: by_speed, ACCELERATION: -dt * by_speed, YAW_RATE: by_yaw_rate}
        of_first_two, none = {SPEED: side.expand_as(steering)}, torch.zeros_like(steering)
        if may_walk:
            first, second = (1 + side) / 2 * walks, (1 - side) / 2 * walks
            of_last_four[HEADING] = torch.zeros_like(by_speed)
            of_first_two = {
                SPEED: side * ~walks - first * speed / pace,
                HEADING: -first * y_speed / pace,
                ACCELERATION: -second * acceleration / push,
                YAW_RATE: -second * yaw_rate / push,
            }
        return {
            (0, variable): torch.cat([of_first_two.get(variable, none), rest], -1).flatten(2)
            for variable, rest in of_last_four.items()
        }

    blocks = on_bodies(0, planned, 6, value)
    return Margins(value, on.flatten(2), blocks, bounds.penalty, 0.02, jacobian)
