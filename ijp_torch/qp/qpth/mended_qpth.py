"""qpth, with two of its helpers replaced by ones that give the same result wherever its own work.

They are replaced for good, since qpth's backward pass runs long after our call has returned.
"""

import torch
from qpth.qp import QPFunction
from qpth.solvers.pdipm import batch as solver
from torch import Tensor

__all__ = ["QPFunction"]

_factorise_at_once = solver.lu_hack


def _factorise(matrices: Tensor) -> tuple[Tensor, ...]:
    """One matrix at a time on several CPU threads.

    After `torch.set_num_threads`, MKL's batched LU of matrices from about 150 rows is wrong or hangs:
    https://github.com/pytorch/pytorch/issues/141358
    """
    if not matrices.is_cpu or matrices.ndim == 2 or torch.get_num_threads() == 1:
        return _factorise_at_once(matrices)
    return tuple(torch.stack(parts) for parts in zip(*map(_factorise_at_once, matrices), strict=True))


def _step_length(values: Tensor, steps: Tensor) -> Tensor:
    """qpth 0.0.18's rule turns a problem into NaN when one step entry is exactly zero."""
    return (-values / steps).where(steps < 0, torch.inf).amin(1)


solver.lu_hack, solver.get_step = _factorise, _step_length
