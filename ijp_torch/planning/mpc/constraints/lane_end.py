"""Keeping room to steer out of a lane that ends, leaves the route or is blocked."""

from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import Jacobian, Margins, X, Y, on_ego
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory
from ijp_torch.planning.reference.speed_caps import FAR

_TAPER, _RUN_UP = 3.0, 2.5
"""An ego that changes lane may go on by the first for each metre that it has moved over, and by the second [m]."""
_LEFT_BEHIND = 0.6
"""The share of the way to the next lane, from which the end no longer counts."""
_BRAKING, _PENALTY = 3.0, 30.0


def lane_end(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego to where it should wait, for as long as it is in the lane that it started in [m]."""
    problem, where, goal = trajectory.problem, trajectory.on_path, trajectory.problem.goal
    way = goal.way_out[:, None, None]
    side, station = way.sign(), where.station[:, :, :1]
    moved = side * (where.offset[:, :, :1] - goal.present[:, None, None])
    spare = goal.end[:, None, None] - config.driving.lane_end_gap - station + _TAPER * moved + _RUN_UP * side.abs()
    stopping = problem.start[:, :1, 2:3].square() / (2 * _BRAKING)
    value = spare[:, 1:] + (stopping + 0.05 - spare[:, :1]).clamp(min=0)

    def jacobian() -> Jacobian:
        tangent_x, tangent_y = where.tangent[:, 1:, :1].unbind(-1)
        return {(0, X): -tangent_x - _TAPER * side * tangent_y, (0, Y): -tangent_y + _TAPER * side * tangent_x}

    on = (goal.end < FAR / 2)[:, None, None] & (moved.cummax(1).values[:, 1:] <= _LEFT_BEHIND * way.abs())
    return Margins(value, on, on_ego(value), _PENALTY, 0.1, jacobian)
