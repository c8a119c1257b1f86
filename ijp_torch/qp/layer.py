"""The one differentiable call in front of all back ends."""

import torch
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.qp.backends import load_backend
from ijp_torch.qp.implicit import FIELDS
from ijp_torch.qp.operators import solve_as_operator
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution


def solve_qp(qp: StageQP, config: SolverConfig = SolverConfig(), warm_start: QPSolution | None = None) -> QPSolution:
    """Solve a batch of problems, differentiably in all their floating-point data.

    The work is done in float64, and `variables` comes back in the dtype of `qp.gradient`. A problem that
    fails has a status, gives zero gradient and does not affect the others. `warm_start`, the solution of
    similar problems of the same shape, changes the time taken and not the result.

    Derivatives are of first order and in reverse mode. Asking for others raises `NotImplementedError`.
    """
    qp.validate()
    sizes, device, dtype = qp.sizes, qp.gradient.device, qp.gradient.dtype
    if device.type == "mps":  # Apple's GPU has no float64, and shares its memory with the CPU
        return solve_qp(qp.to("cpu"), config, warm_start and warm_start.to("cpu")).to(dtype).to(device)
    guess = None if warm_start is None else warm_start.multipliers.double()
    if guess is not None and guess.shape != (sizes.batch, sizes.stages, sizes.constraints):
        raise InputError(f"warm_start has multipliers of shape {tuple(guess.shape)}, which do not fit {sizes}")
    if not torch.compiler.is_compiling():
        solve = _solve
    elif config.backend == "qpth":
        solve = torch.compiler.disable(_solve)
    else:
        solve = solve_as_operator
    if {getattr(qp, name).dtype for name in FIELDS} == {torch.float64, torch.int64}:
        return solve(qp, config, guess)
    solution = solve(qp.to(torch.float64), config, guess)
    return solution.replace(variables=solution.variables.to(dtype))


def _solve(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    device = qp.gradient.device
    solve = load_backend(config.backend, device)
    if not torch.is_autocast_enabled(device.type):
        return solve(qp, config, guess)
    with torch.autocast(device.type, enabled=False):
        return solve(qp, config, guess)
