"""The rules of the road. Their bounds and penalties are never learned, and they hold for the fallback too."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.margins import SPEED, Jacobian, Margins, X, Y, always, on_bodies
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory
from ijp_torch.planning.reference.speed_caps import FAR

_BEFORE_THE_LINE = 0.3
"""Left for the controller's errors [m]."""
_SLOWING = 1.0
"""An ego that is too fast already must lose its excess at this rate [m/s^2]."""


def stop_line(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From where the ego would halt under the hardest braking, to the line at which it must wait [m].

    An ego that can no longer stop before the line must stop as soon as it can.
    """
    problem, where = trajectory.problem, trajectory.on_path
    speed, braking = trajectory.bodies[:, :, : problem.egos, 2].clamp(min=0), config.limits.max_braking
    halt = where.station + speed * (speed / (2 * braking) + problem.steps[0] / 2)
    line = problem.pace.stop[:, None, None]
    value = torch.maximum(line - _BEFORE_THE_LINE, halt[:, :1] + 0.02) - halt[:, 1:]

    def jacobian() -> Jacobian:
        tangent_x, tangent_y = where.tangent[:, 1:].unbind(-1)
        return {(0, X): -tangent_x, (0, Y): -tangent_y, (0, SPEED): -speed[:, 1:] / braking - problem.steps[0] / 2}

    blocks, penalty = on_bodies(0, problem.egos, 1, value), config.driving.stop_penalty
    before = line - where.station[:, 1:]
    return Margins(value, line < FAR / 2, blocks, penalty, 0.05, jacobian, reported=before, factor=problem.firmness)


def speed_limit(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """From the ego's speed to the posted limit, or to the speed from which a lower one ahead can be met [m/s]."""
    return below_speed(trajectory, 1, config.driving.speed_penalty)


def below_speed(trajectory: InteractiveTrajectory, column: int, penalty: float) -> Margins:
    """From the ego's speed to one column of `Pace.speeds`."""
    problem, where = trajectory.problem, trajectory.on_path
    cap, further_on = trajectory.speed_caps[..., column].unbind(-1)
    spare = cap - trajectory.bodies[:, :, : problem.egos, 2]
    value = spare[:, 1:] + (-spare[:, :1] - _SLOWING * problem.clock.times[1:, None]).clamp(min=0) + 0.05

    def jacobian() -> Jacobian:
        tangent_x, tangent_y = ((further_on - cap)[:, 1:, :, None] * where.tangent[:, 1:]).unbind(-1)
        return {(0, X): tangent_x, (0, Y): tangent_y, (0, SPEED): constant(-1.0, value)}

    blocks = on_bodies(0, problem.egos, 1, value)
    return Margins(value, always(value), blocks, penalty, 0.05, jacobian, reported=spare[:, 1:])
