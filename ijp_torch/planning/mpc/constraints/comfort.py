"""Cheap rows that keep the ego from rushing after its reference, and from braking hard merely to keep its gap."""

from ijp_torch.kernels.language import function
from ijp_torch.kernels.maths import magnitude
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.rules import below_speed
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.sizes import config

_IN_A_BEND = 2.5
"""The briskest acceleration falls by this for each rad/s that the path turns at the ego's speed [m/s^2]."""


@function
def _haste_price(p: int, row: int) -> Price:
    return Price(config.driving.haste_penalty, 0.05)


@function
def _desired_speed(p: int, t: int, row: int) -> Margin:
    """From the ego's speed to the one that it wants at its station, for instance in a curve [m/s]."""
    return below_speed(p, t, PLAN, legal=False, factor=Clock.steps[t].share)


@function
def _discomfort_price(p: int, row: int) -> Price:
    return Price(config.driving.discomfort_penalty, 0.0)


@function
def _acceleration(p: int, t: int, row: int) -> Margin:
    """From the ego's acceleration to the briskest that it likes, and to the hardest braking that it likes [m/s^2]."""
    planned, share = Trajectory.inputs[p, t, PLAN].acceleration, Clock.steps[t].share
    if row == 1:
        return Margin(True, planned + config.reference.hardest_braking, by_inputs(0.0, 1.0, 0.0), factor=share)
    bend = _IN_A_BEND * magnitude(Trajectory.on_path[p, PLAN, t + 1].curvature)
    on_a_straight = config.driving.brisk_acceleration * Pace.manner[Problems.scene[p]].acceleration
    briskest = on_a_straight - bend * Trajectory.bodies[p, PLAN, t + 1].speed
    return Margin(True, briskest - planned, by_inputs(-bend, -1.0, 0.0), factor=share)


DESIRED_SPEED = Constraint(lambda *_: 1, _haste_price, _desired_speed)
ACCELERATION = Constraint(lambda *_: 2, _discomfort_price, _acceleration)
