"""The ego's distance from its reference, and the agents' from their predictions."""

import torch

from ijp_torch.planning.costs.residuals import Expansion, Residuals
from ijp_torch.planning.problem import Trajectory


def tracking(trajectory: Trajectory) -> Residuals:
    """Errors along and across the target's heading [m], in speed [m/s] and in heading [rad].

    The target's headings are continuous with the start's, so the error needs no wrapping.
    """
    problem = trajectory.problem
    heading = problem.target[..., 3] * ~problem.walks[:, None, : problem.planned]
    cos, sin = heading.cos(), heading.sin()
    dx, dy, speed, turn = (trajectory.states - problem.target).unbind(-1)
    value = torch.stack([cos * dx + sin * dy, cos * dy - sin * dx, speed, turn], -1)
    weight = problem.weights[:, None, :, :4]

    def expand() -> Expansion:
        along, across, of_speed, of_turn = (2 * weight * value).unbind(-1)
        gradient = torch.stack([cos * along - sin * across, sin * along + cos * across, of_speed, of_turn], -1)
        w_along, w_across, w_speed, w_turn = (2 * weight).unbind(-1)
        excess = w_along - w_across
        xy, (xx, yy) = excess * cos * sin, (w_across + excess * part.square() for part in (cos, sin))
        entries = torch.stack(torch.broadcast_tensors(xx, xy, xy, yy, w_speed, w_turn), -1)
        places = torch.tensor([0, 1, 6, 7, 14, 21], device=entries.device)
        hessian = entries.new_zeros(*cos.shape, 36).index_copy(-1, places, entries).unflatten(-1, (6, 6))
        return Expansion(torch.nn.functional.pad(gradient, (0, 2)), hessian)

    return Residuals(value, weight, expand)
