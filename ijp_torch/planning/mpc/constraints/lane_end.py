"""Keeping room to steer out of a lane that ends, leaves the route or is blocked."""

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import sign, square
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import PLAY, tolerated
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.sizes import FAR, config, sizes

_TAPER, _RUN_UP = 3.0, 2.5
"""An ego that changes lane may go on by the first for each metre that it has moved over, and by the second [m]."""
_LEFT_BEHIND = 0.6
"""The share of the way to the next lane, from which the end no longer counts."""
_BRAKING, _PENALTY, _FALLBACK_PENALTY = 3.0, 30.0, 500.0
"""The fallback's outweighs what a deeper ask gains, or the ego would creep on with each one."""


@function
def _moved_over(p: int, ego: int, instant: int) -> float:
    present = Lanes.lanes[Problems.scene[p], PRESENT].offset
    return sign(Problems.goal[p].way_out) * (Trajectory.on_path[p, ego, instant].offset - present)


@decision
def _has_left(p: int, ego: int, instant: int) -> bool:
    for earlier in range(instant + 1):
        if _moved_over(p, ego, earlier) > _LEFT_BEHIND * abs(Problems.goal[p].way_out):
            return True
    return False


@function
def _spare(p: int, ego: int, instant: int) -> float:
    """The fallback gets no run-up: it is where the ego stays if it is not let in."""
    waits_at = Lanes.lanes[Problems.scene[p], PRESENT].reach - config.driving.lane_end_gap
    run_up = _RUN_UP * abs(sign(Problems.goal[p].way_out)) if ego == PLAN else 0.0
    return waits_at - Trajectory.on_path[p, ego, instant].station + _TAPER * _moved_over(p, ego, instant) + run_up


@function
def _price(p: int, ego: int) -> Price:
    return Price(_PENALTY if ego == PLAN else _FALLBACK_PENALTY, 0.1, ego, ego)


@decision
def _lane_ends(p: int, t: int, ego: int) -> bool:
    return Lanes.lanes[Problems.scene[p], PRESENT].reach < FAR / 2.0


@function
def _margin(p: int, t: int, ego: int) -> Margin:
    """From the ego to where it should wait, for as long as it is in the lane that it started in [m]."""
    if _has_left(p, ego, t + 1):
        return Margin()
    if ego != PLAN and (t >= sizes.plan or Problems.lane[p] == PRESENT or _has_left(p, ego, sizes.plan)):
        return Margin()
    stopping = square(Trajectory.bodies[p, ego, 0].speed) / (2.0 * _BRAKING)
    path, taper = Trajectory.on_path[p, ego, t + 1], _TAPER * sign(Problems.goal[p].way_out)
    slopes = by_state(-path.cos - taper * path.sin, -path.sin + taper * path.cos, 0.0, 0.0)
    return Margin(True, _spare(p, ego, t + 1) + tolerated(_spare(p, ego, 0) - stopping - PLAY, 0.0, 0.0), slopes)


LANE_END = Constraint(lambda sizes, _: sizes.egos, _price, _margin, applies=_lane_ends)
