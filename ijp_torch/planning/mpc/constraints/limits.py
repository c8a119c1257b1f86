"""Bounds on the ego's speed, steering and lateral acceleration."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.homotopy.steering import steering_gain
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.sizes import config

_ROWS = 6
_PLAY = 1e-3
"""Yaw rate allowed at a standstill, so that the two steering rows leave an interior [rad/s]."""
_REVERSING = -0.1
"""|speed| is taken as -speed only below this: a car at rest must be able to set off forwards [m/s]."""


@function
def _price(p: int, row: int) -> Price:
    return Price(config.limits.penalty, 0.02, row // _ROWS, row // _ROWS)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    """Two rows for each of these, where v is the speed in the middle of a step and w the yaw rate.

    min_speed <= speed <= max_speed;  |w| <= max_steering / wheelbase |v|;  |v w| <= max_lateral_acceleration.
    """
    ego, bound, side = row // _ROWS, row % _ROWS // 2, 1.0 if row % 2 == 0 else -1.0
    speed, inputs, step = Trajectory.bodies[p, ego, t + 1].speed, Trajectory.inputs[p, t, ego], Clock.steps[t]
    half = step.duration / 2.0
    during = speed - half * inputs.acceleration
    value = speed - config.limits.min_speed if side > 0.0 else config.limits.max_speed - speed
    slopes = by_inputs(side, 0.0, 0.0)
    if bound == 1:
        gain = steering_gain(Problems.scene[p]) * (1.0 if during > _REVERSING else -1.0)
        value, slopes = gain * during + _PLAY - side * inputs.yaw_rate, by_inputs(gain, -half * gain, -side)
    elif bound == 2:
        value = config.limits.max_lateral_acceleration - side * during * inputs.yaw_rate
        slopes = by_inputs(-side * inputs.yaw_rate, half * side * inputs.yaw_rate, -side * during)
    return Margin(True, value, slopes, factor=step.firmness, reported=value)


LIMITS = Constraint(lambda sizes, _: _ROWS * sizes.egos, _price, _margin)
