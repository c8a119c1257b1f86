"""Tying the ego's fallback to its plan: both have the same inputs at first, which takes four rows a step."""

from ijp_torch.kernels.language import function
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.fallback import is_shared
from ijp_torch.planning.mpc.problem import FALLBACK, PLAN
from ijp_torch.planning.mpc.slopes import by_inputs
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.sizes import config

_PLAY = 1e-3
"""The two may differ by this, so that opposite rows are never both active."""


@function
def _price(p: int, row: int) -> Price:
    return Price(config.limits.penalty, 1e-4, PLAN, FALLBACK)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    if not is_shared(t):
        return Margin()
    plan, fallback, side = Trajectory.inputs[p, t, PLAN], Trajectory.inputs[p, t, FALLBACK], 1.0 if row < 2 else -1.0
    difference, slopes = plan.acceleration - fallback.acceleration, by_inputs(0.0, side, 0.0)
    if row % 2 == 1:
        difference, slopes = plan.yaw_rate - fallback.yaw_rate, by_inputs(0.0, 0.0, side)
    return Margin(True, _PLAY + side * difference, slopes, -slopes)


SHARED_START = Constraint(lambda sizes, _: 4 * (sizes.egos - 1), _price, _margin)
