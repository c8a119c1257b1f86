"""Compiling the planner on a machine's first use: Warp's kernels on one thread, while numba's solver takes another."""

import torch
from torch import Tensor

from ijp_torch.kernels.modules import load_all
from ijp_torch.kernels.operators import OPERATORS
from ijp_torch.qp.packed import compile_solver, takes_packed_rows
from ijp_torch.qp.settings import SolverConfig

_FORWARD = ("survey", "sample", "rank", "seed", "pose", "assess")
_BACKWARD = ("assess", "linearise", "pose", "seed", "survey")
_ready: set[tuple[torch.device, bool]] = set()


def compile_ahead(device: torch.device, config: SolverConfig, backward: bool = False) -> None:
    """Of the forward or of the backward pass. Without this, each part would compile when its turn came."""
    if (device, backward) in _ready:
        return

    def solver() -> None:
        if takes_packed_rows(config, device):
            compile_solver(4, 2, config, backward)

    load_all([OPERATORS[name].module(backward) for name in (_BACKWARD if backward else _FORWARD)], device, solver)
    _ready.add((device, backward))


def compile_before_backward(results: list[Tensor], config: SolverConfig) -> None:
    """The adjoints wait until a gradient reaches one of the results, since many plans never get one."""
    device = results[0].device
    if (device, True) not in _ready:
        for result in results:
            if result.requires_grad:
                result.register_hook(lambda _: compile_ahead(device, config, backward=True))
