"""A user's own cost terms and constraints on the ego.

Each is a module that maps (scene, states, inputs) to values of shape (batch, time, count). States are the ego's
(x, y, speed, heading) and inputs its (acceleration, yaw rate). A value may depend on its own step only.
"""

import torch
from torch import Tensor, nn

from ijp_torch.core.errors import InputError
from ijp_torch.planning.mpc.constraints.margins import Jacobian, Margins, on_ego
from ijp_torch.planning.mpc.costs.residuals import Residuals
from ijp_torch.planning.mpc.problem import Trajectory

_PENALTY, _TOLERANCE = 1e3, 0.01
_STEP = 1e-5
"""Of the central differences. Unlike autograd they also work under inference mode, and in float64 they are
good to about 1e-9."""


def own_cost(name: str, term: nn.Module, trajectory: Trajectory) -> Residuals:
    """The sum of the squares of a term's values."""
    others, pad = trajectory.problem.planned - 1, torch.nn.functional.pad
    value = pad(_values(name, term, trajectory)[:, :, None], (0, 0, 0, others))

    def jacobian() -> Tensor:
        return pad(torch.stack(_slopes(name, term, trajectory), -1)[:, :, None], (0, 0, 0, 0, 0, others))

    return Residuals(value, torch.ones_like(value), jacobian)


def own_constraint(name: str, term: nn.Module, trajectory: Trajectory) -> Margins:
    """Values that should not be negative. The term's `penalty` is the cost per unit and step by which one is."""
    value, penalty = _values(name, term, trajectory), float(getattr(term, "penalty", _PENALTY))
    if not 0 < penalty < torch.inf:
        raise InputError(f"the penalty of constraint {name!r} is {penalty}; it must be above 0")

    def jacobian() -> Jacobian:
        return {(0, variable): slope for variable, slope in enumerate(_slopes(name, term, trajectory))}

    on = (torch.arange(value.shape[1], device=value.device) < trajectory.problem.horizon)[None, :, None]
    return Margins(value, on, on_ego(value), penalty, _TOLERANCE, jacobian)


def _values(name: str, term: nn.Module, trajectory: Trajectory, shift: Tensor | float = 0.0) -> Tensor:
    """A term sees the steps of the plan, and is zero over the tail."""
    own, horizon = trajectory.problem.own, trajectory.problem.horizon
    variables = torch.cat([trajectory.states[:, :horizon, 0], trajectory.inputs[:, :horizon, 0]], -1) + shift
    value = term(own and own.scene, *variables.split([4, 2], -1))
    if not isinstance(value, Tensor) or value.ndim not in (2, 3) or value.shape[:2] != variables.shape[:2]:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise InputError(f"the term {name!r} returned {found}; it must return (batch, time) or (batch, time, count)")
    value = value.reshape(*variables.shape[:2], -1).to(variables.dtype)
    return torch.nn.functional.pad(value, (0, 0, 0, trajectory.inputs.shape[1] - horizon))


def _slopes(name: str, term: nn.Module, trajectory: Trajectory) -> list[Tensor]:
    shifts = _STEP * torch.eye(6, dtype=trajectory.inputs.dtype, device=trajectory.inputs.device)
    return [
        (_values(name, term, trajectory, shift) - _values(name, term, trajectory, -shift)) / (2 * _STEP)
        for shift in shifts
    ]
