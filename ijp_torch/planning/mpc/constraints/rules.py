"""The rules of the road. Their bounds and penalties are never learned, and they hold for the fallback too."""

from ijp_torch.kernels.language import function
from ijp_torch.kernels.maths import at_least, square
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import PLAY, tolerated
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.speeds import caps_at
from ijp_torch.planning.reference.stops import Stops
from ijp_torch.planning.sizes import FAR, config

_BEFORE_THE_LINE = 0.3
"""Left for the controller's errors [m]."""
_ABOVE_THE_CAP = 0.05
"""Keeps the row of an ego that drives at a cap inactive [m/s]."""


@function
def _halt(p: int, ego: int, instant: int) -> float:
    """Where an ego would halt under the hardest braking."""
    speed = at_least(Trajectory.bodies[p, ego, instant].speed, 0.0)
    return Trajectory.on_path[p, ego, instant].station + square(speed) / (2.0 * config.limits.max_braking)


@function
def _stop_price(p: int, ego: int) -> Price:
    return Price(config.driving.stop_penalty, 0.05, ego, ego)


@function
def _stop_line(p: int, t: int, ego: int) -> Margin:
    """From where the ego would halt, to the line at which it must wait [m].

    An ego that can no longer stop before the line must stop as soon as it can.
    """
    line, path = Stops.station[Problems.scene[p]], Trajectory.on_path[p, ego, t + 1]
    if line >= FAR / 2.0:
        return Margin()
    last = line - _BEFORE_THE_LINE
    value = last - _halt(p, ego, t + 1) + tolerated(last - _halt(p, ego, 0) - PLAY, 0.0, 0.0)
    speed = at_least(Trajectory.bodies[p, ego, t + 1].speed, 0.0)
    slopes = by_state(-path.cos, -path.sin, -speed / config.limits.max_braking, 0.0)
    return Margin(True, value, slopes, factor=Clock.steps[t].firmness, reported=line - path.station)


@function
def _cap(b: int, station: float, legal: bool) -> float:
    caps = caps_at(b, station)
    return caps.legal if legal else caps.desired


@function
def below_speed(p: int, t: int, ego: int, legal: bool, factor: float) -> Margin:
    """From an ego's speed to one of the `Caps` [m/s]. The cap's slope is taken over the next metre."""
    b, path = Problems.scene[p], Trajectory.on_path[p, ego, t + 1]
    at_start = _cap(b, Trajectory.on_path[p, ego, 0].station, legal) - Trajectory.bodies[p, ego, 0].speed
    cap = _cap(b, path.station, legal)
    spare, rise = cap - Trajectory.bodies[p, ego, t + 1].speed, _cap(b, path.station + 1.0, legal) - cap
    value = spare + _ABOVE_THE_CAP + tolerated(at_start, config.recovery.speed, Clock.times[t + 1])
    return Margin(True, value, by_state(rise * path.cos, rise * path.sin, -1.0, 0.0), factor=factor, reported=spare)


@function
def _speed_price(p: int, ego: int) -> Price:
    return Price(config.driving.speed_penalty, 0.05, ego, ego)


@function
def _speed_limit(p: int, t: int, ego: int) -> Margin:
    """To the posted limit, or to the speed from which a lower one ahead can be met."""
    return below_speed(p, t, ego, legal=True, factor=1.0)


STOP_LINE = Constraint(lambda sizes, _: sizes.egos, _stop_price, _stop_line)
SPEED_LIMIT = Constraint(lambda sizes, _: sizes.egos, _speed_price, _speed_limit)
