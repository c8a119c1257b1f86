"""Lining up with a gap as the seed does.

Left to its costs, the ego would drive on beside the queue and sidle up to it. It would use up the road that it needs
for asking, and the room from which its nose can swing in.
"""

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import at_least, sign
from ijp_torch.planning.homotopy.asking import waiting_offset
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.problem import PLAN, Problems, course_of
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.sizes import config, sizes

_PLAY = 0.3
"""By which the ego may differ from its seed [m, m/s]."""
_DRIFT = 0.1
"""An ego that is too near to the other lane is to move out by this for each metre that it drives."""


@function
def _price(p: int, row: int) -> Price:
    return Price(config.asking.line_up_penalty, 0.05)


@decision
def _asks_at(p: int) -> float:
    """The time of a class's ask for a gap in the next lane; 0 if it makes none."""
    for ec in range(sizes.ec):
        yielder = Yielders.all[p, ec]
        if yielder.agent > 0 and yielder.agent == Yielders.asked[p] and Problems.lane[p] != PRESENT:
            return yielder.asks_from
    return course_of(p).lined_up_after


@function
def _margin(p: int, t: int, row: int) -> Margin:
    """The ego keeps its seed's speed [m/s]; and until it swings in, it keeps out where it lines up [m]."""
    b, path, seed = Problems.scene[p], Trajectory.on_path[p, PLAN, t + 1], Problems.seed[p, t + 1]
    time, course, back = Clock.times[t + 1], course_of(p), 1.0 if row == 0 else -1.0
    if row < 2:
        spare = back * (seed.speed - Trajectory.bodies[p, PLAN, t + 1].speed) + _PLAY
        is_on = course.leader > 0 and time < course.lined_up_after
        return Margin(is_on, spare, by_state(0.0, 0.0, -back, 0.0), factor=Clock.steps[t].share)
    if time > _asks_at(p) - config.asking.swing_time:
        return Margin()
    side = sign(Problems.goal[p].way_out)
    waiting = waiting_offset(b, side * Problems.goal[p].target) + _PLAY
    at_start = waiting - side * Trajectory.on_path[p, PLAN, 0].offset
    driven = at_least(locate(b, seed.x, seed.y).station, 0.0)
    value = waiting - side * path.offset + tolerated(at_start, _DRIFT, driven)
    return Margin(True, value, by_state(side * path.sin, -side * path.cos, 0.0, 0.0), factor=Clock.steps[t].share)


LINE_UP = Constraint(lambda *_: 3, _price, _margin)
