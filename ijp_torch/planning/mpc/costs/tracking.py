"""The ego's progress and lane keeping, and the delay of the EC agents."""

import torch
from torch import Tensor

from ijp_torch.planning.learned.weights import TRACKING
from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.trajectory import InteractiveTrajectory


def tracking(trajectory: InteractiveTrajectory) -> Residuals:
    """Errors along the path and across it [m], in speed [m/s] and in heading [rad].

    The ego's are from the reference, moved into its class's lane. An agent's are from its prediction.
    """
    problem, egos = trajectory.problem, trajectory.problem.egos
    where, pace, (lag, speed_change) = trajectory.on_path, problem.pace, trajectory.delays
    path_heading, curvature = (part[:, 1:] for part in trajectory.path_heading)
    _, _, speed, heading = trajectory.states.unbind(-1)
    of_egos = [
        where.station[:, 1:] - pace.station[..., None],
        where.offset[:, 1:] - problem.goal.target[:, None, None],
        speed[:, :, :egos] - pace.speed[..., None],
        heading[:, :, :egos] - path_heading,
    ]
    none = torch.zeros_like(lag)
    of_agents = torch.stack([lag, none, speed_change, none], -1).transpose(1, 2)[:, 1:]
    value = torch.cat([torch.stack(of_egos, -1), of_agents], 2)

    def jacobian() -> Tensor:
        tangent = torch.cat([where.tangent[:, 1:], torch.stack(trajectory.agent_facing, -1)], 2)
        normal = torch.stack([-tangent[..., 1], tangent[..., 0]], -1)
        bend = torch.nn.functional.pad(curvature, (0, problem.planned - egos))[..., None]
        by_position = torch.stack([tangent, normal, torch.zeros_like(tangent), -bend * tangent], -2)
        by_rest = torch.eye(4, 6, dtype=value.dtype, device=value.device)[:, 2:]
        return torch.cat([by_position, by_rest.expand(*value.shape, 4)], -1)

    weight = problem.clock.share[:, None, None] * problem.weights[:, None, :, TRACKING]
    return Residuals(value, weight, jacobian, problem.saturation)
