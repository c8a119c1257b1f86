"""Lining up with a gap as the seed does.

Left to its costs, the ego would drive on beside the queue and sidle up to it. It would use up the road that it needs
for asking, and the room from which its nose can swing in.
"""

from ijp_torch.kernels.language import function
from ijp_torch.kernels.maths import sign
from ijp_torch.planning.homotopy.courses import offset_on
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.problem import PLAN, Problems, course_of
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.sizes import config

_PLAY = 0.3
"""By which the ego may differ from its seed [m]."""


@function
def _price(p: int, row: int) -> Price:
    return Price(config.asking.line_up_penalty, 0.05)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    """How far the ego is behind its seed; and until its step begins, how far it is from the other lane [m]."""
    course, path, seed = course_of(p), Trajectory.on_path[p, PLAN, t + 1], Problems.seed[p, t + 1]
    if course.leader == 0:
        return Margin()
    place, side, share = locate(Problems.scene[p], seed.x, seed.y), sign(Problems.goal[p].way_out), Clock.steps[t].share
    if row == 0:
        slopes = by_state(-path.cos, -path.sin, 0.0, 0.0)
        return Margin(True, place.station + _PLAY - path.station, slopes, factor=share)
    value = side * (offset_on(course, place.station) - path.offset) + _PLAY
    slopes = by_state(side * path.sin, -side * path.cos, 0.0, 0.0)
    return Margin(place.station < course.step_at, value, slopes, factor=share)


LINE_UP = Constraint(lambda *_: 2, _price, _margin)
