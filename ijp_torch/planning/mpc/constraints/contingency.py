"""Tying the ego's fallback to its plan."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.constraints.collision import collision
from ijp_torch.planning.mpc.constraints.margins import ACCELERATION, STEEPENING, YAW_RATE, Jacobian, Margins
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory

FALLBACK = 1
"""Its place among the bodies."""
_PLAY = 1e-3
"""The two may differ by this, so that opposite rows are never both active."""
_STANDING = 0.2
_GRAZING_SHARE, _GRAZING_STEEPENING = 0.2, 25.0
"""With these, a violation of 0.32 m costs what it would at the plain penalty. That is about where boxes touch."""


def shared_start(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins | None:
    """The plan and the fallback have the same inputs at first: four rows a step."""
    problem = trajectory.problem
    if problem.egos == 1:
        return None
    difference = trajectory.inputs[:, :, 0] - trajectory.inputs[:, :, FALLBACK]
    value = _PLAY + torch.cat([difference, -difference], -1)

    def jacobian() -> Jacobian:
        return {
            (body, variable): constant(signs, value)
            for body, own in ((0, 1), (1, -1))
            for variable, signs in ((ACCELERATION, [own, 0, -own, 0]), (YAW_RATE, [0, own, 0, -own]))
        }

    on = (problem.clock.times[:-1] < config.contingency.shared_time - 1e-6)[None, :, None]
    blocks = constant([[[0, FALLBACK]]], value, torch.long)
    return Margins(value, on, blocks, config.limits.penalty, 1e-4, jacobian)


def collision_with_fallback(trajectory: InteractiveTrajectory, config: PlannerConfig) -> Margins:
    """The rows of `collision`. Those of the fallback end with the prediction, and so leave out the tail.

    The plan's own start at a share of their penalty and steepen, so that the ego does not swerve for centimetres.
    An ego that stands need not get out of a pedestrian's way: driving off is what would hurt.
    """
    problem, rows = trajectory.problem, collision(trajectory, config)
    in_plan = torch.arange(len(problem.steps), device=rows.on.device)[:, None] < problem.horizon
    of_plan = rows.blocks[..., 0] == 0
    on, penalty = rows.on & (in_plan | of_plan[:, None]), problem.pairs.penalty.repeat(1, 2)
    if problem.may_hold_pedestrians:
        own, other = problem.pairs.bodies.repeat(1, 2, 1).unbind(-1)
        stands = trajectory.states[..., 2].take_along_dim(own[:, None], 2) < _STANDING
        on = on & ~(stands & problem.walks.gather(1, other)[:, None])
    return rows._replace(
        on=on,
        penalty=(_GRAZING_SHARE * penalty).where(of_plan, penalty),
        steepening=constant(_GRAZING_STEEPENING, penalty).where(of_plan, constant(STEEPENING, penalty)),
    )
