"""Keeping the EC agents on the road."""

import torch

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.margins import Jacobian, Margins, X, Y, on_bodies
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.world.geometry import nearest_waypoint


def agent_road(trajectory: Trajectory, config: PlannerConfig) -> Margins:
    """What is left of a vehicle's leeway to each side, at the nearest point of its predicted path [m]."""
    problem = trajectory.problem
    planned = problem.planned
    position, path = trajectory.states[:, :, 1:, :2], problem.predicted[:, :, 1:planned]
    index = nearest_waypoint(position.transpose(1, 2), path[..., :2].transpose(1, 2)).transpose(1, 2)
    nearest = torch.cat([path, problem.leeway], -1).gather(1, index[..., None].expand(-1, -1, -1, 6))
    point, heading, leeway = nearest[..., :2], nearest[..., 3:4], nearest[..., 4:]
    dx, dy = (position - point).split(1, -1)
    side = constant([1.0, -1.0], dx)
    by_x, by_y = side * heading.sin(), -side * heading.cos()
    value = leeway + by_x * dx + by_y * dy
    on = (problem.valid & ~problem.walks)[:, None, 1:planned, None].expand(-1, -1, -1, 2)

    def jacobian() -> Jacobian:
        return {(0, X): by_x.flatten(2), (0, Y): by_y.flatten(2)}

    penalty = config.safety.road_penalty
    return Margins(
        value.flatten(2), on.flatten(2), on_bodies(1, planned, 2, value), penalty, tolerance=0.03, jacobian=jacobian
    )
