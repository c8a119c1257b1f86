"""Finishing a lane change that the seed finishes.

The terminal value leaps where a change counts as made, and the rounds cannot see a leap. Without this row they would
let the ego linger beside the gap, where it is in nobody's way, and the class would then be charged as unfinished.
"""

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import sign
from ijp_torch.planning.homotopy.terminal import IN_LANE
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.path import locate
from ijp_torch.planning.sizes import sizes

_PENALTY = 200.0
_PLAINLY = 0.6
"""The ego is to end this much nearer to the lane's centre than it must [m]."""


@decision
def _seed_arrives(p: int) -> bool:
    end = Problems.seed[p, sizes.step]
    return abs(locate(Problems.scene[p], end.x, end.y).offset - Problems.goal[p].target) < IN_LANE


@function
def _price(p: int, row: int) -> Price:
    return Price(_PENALTY, 0.05)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    """How much further across than it must the ego is at the end of the tail [m]."""
    if t < sizes.step - 1 or Problems.lane[p] == PRESENT or sizes.judging:
        return Margin()
    path, side = Trajectory.on_path[p, PLAN, t + 1], sign(Problems.goal[p].way_out)
    value = side * (path.offset - Problems.goal[p].target) + IN_LANE - _PLAINLY
    return Margin(_seed_arrives(p), value, by_state(-side * path.sin, side * path.cos, 0.0, 0.0))


LANE_CHANGE = Constraint(lambda *_: 1, _price, _margin)
