"""The one differentiable call in front of all back ends."""

from importlib import import_module

import torch

from ijp_torch.core.errors import InputError
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution

# Each module has `solve(qp, config, guess)`. They are imported on first use, since qpth is optional and
# numba is slow to load.
_MODULES = {
    "numba": "ijp_torch.qp.numba.backend",
    "torch": "ijp_torch.qp.torch.backend",
    "qpth": "ijp_torch.qp.qpth.backend",
}


def solve_qp(qp: StageQP, config: SolverConfig = SolverConfig(), warm_start: QPSolution | None = None) -> QPSolution:
    """Solve a batch of problems, differentiably in all their floating-point data.

    The work is done in float64, and `variables` comes back in the dtype of `qp.gradient`. A problem that
    fails has a status, gives zero gradient and does not affect the others. `warm_start`, the solution of
    similar problems of the same shape, changes the time taken and not the result.

    Derivatives are of first order and in reverse mode. Asking for others raises `NotImplementedError`.
    """
    qp.validate()
    sizes, device = qp.sizes, qp.gradient.device
    guess = None if warm_start is None else warm_start.multipliers.double()
    if guess is not None and guess.shape != (sizes.batch, sizes.stages, sizes.constraints):
        raise InputError(f"warm_start has multipliers of shape {tuple(guess.shape)}, which do not fit {sizes}")
    name = config.backend
    if name == "auto":
        name = "numba" if device.type == "cpu" else "torch"
    with torch.autocast(device.type, enabled=False):
        solution = import_module(_MODULES[name]).solve(qp.to(torch.float64), config, guess)
    return solution.replace(variables=solution.variables.to(qp.gradient.dtype))
