"""The back ends by name."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import torch

from ijp_torch.runtime.openmp import share_cores

# Each module has `solve(qp, config, guess)`. They are imported on first use, since qpth is optional and
# numba is slow to load.
_MODULES = {
    "auto": "ijp_torch.qp.fastest",
    "numba": "ijp_torch.qp.numba.backend",
    "torch": "ijp_torch.qp.torch.backend",
    "qpth": "ijp_torch.qp.qpth.backend",
}


def load_backend(name: str, device: torch.device) -> Any:
    """The function that solves problems on a device. For all but qpth it is a `StructuredBackend`."""
    share_cores()
    return _module("numba" if name == "auto" and device.type == "cpu" else name).solve


def load_packed_backend() -> Any:
    """The `StructuredBackend` for a `PackedQP`."""
    share_cores()
    return _module("numba").solve_packed


@cache
def _module(name: str) -> ModuleType:
    return import_module(_MODULES[name])
