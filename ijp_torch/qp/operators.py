"""The structured back ends as two operators, which `torch.compile` puts into its graphs without looking inside.

Outside the compiler `implicit.py` is used, since operators do not work under `torch.func.grad`.
"""

from typing import Any

import torch
from torch import Tensor

from ijp_torch.core.derivatives import FinalGradient
from ijp_torch.qp.backends import load_backend
from ijp_torch.qp.implicit import FIELDS, by_field, names_of
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution

_SETTINGS = {
    "backend": "str",
    "tolerance": "float",
    "max_iterations": "int",
    "smoothing": "float",
    "smoothing_reach": "float",
    "screening": "bool",
    "precision": "str",
}
_DECLARED = ", ".join(f"{kind} {name}" for name, kind in _SETTINGS.items())
# A solve waits for the device, so CUDA graphs must end before it and start again after it.
_TAGS = [torch.Tag.cudagraph_unsafe] if hasattr(torch.Tag, "cudagraph_unsafe") else []

_SOLVE, _GRADIENTS = "ijp_torch::solve_qp", "ijp_torch::solve_qp_gradients"
torch.library.define(_SOLVE, f"(Tensor[] data, Tensor? guess, {_DECLARED}) -> Tensor[]", tags=_TAGS)
torch.library.define(_GRADIENTS, f"(Tensor[] saved, Tensor seed, str wanted, {_DECLARED}) -> Tensor[]", tags=_TAGS)


def solve_as_operator(qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
    """Solve, differentiably."""
    data, settings = [getattr(qp, name) for name in FIELDS], [getattr(config, name) for name in _SETTINGS]
    return QPSolution(*torch.ops.ijp_torch.solve_qp(data, guess, *settings))


def _config(settings: tuple) -> SolverConfig:
    return SolverConfig(**dict(zip(_SETTINGS, settings, strict=True)))


def _solve(data: list[Tensor], guess: Tensor | None, *settings: Any) -> list[Tensor]:
    config, device = _config(settings), data[0].device
    with torch.no_grad(), torch.autocast(device.type, enabled=False):
        solution = load_backend(config.backend, device).solve(StageQP(*data), config, guess)
    return [tensor.contiguous() for _, tensor in solution.items()]


def _solution_shapes(data: list[Tensor], *_: Any) -> list[Tensor]:
    qp = StageQP(*data)
    sizes, real, whole = qp.sizes, qp.gradient.new_empty, qp.row_blocks.new_empty
    table = (sizes.batch, sizes.stages, sizes.constraints)
    return [real(qp.gradient.shape), real(table), whole(sizes.batch), whole(sizes.batch), real(sizes.batch)]


def _gradients(saved: list[Tensor], seed: Tensor, wanted: str, *settings: Any) -> list[Tensor]:
    config = _config(settings)
    with torch.no_grad(), torch.autocast(seed.device.type, enabled=False):
        found = load_backend(config.backend, seed.device).backward(config, wanted, seed, saved)
    # An operator's results must have the strides that it promised, and share no memory.
    return [part if _is_whole(part) else part.clone(memory_format=torch.contiguous_format) for part in found]


def _is_whole(tensor: Tensor) -> bool:
    return tensor.is_contiguous() and tensor.nbytes == tensor.untyped_storage().nbytes()


def _gradient_shapes(saved: list[Tensor], seed: Tensor, wanted: str, *_: Any) -> list[Tensor]:
    return [seed.new_empty(saved[FIELDS.index(name)].shape) for name in wanted.split(",")]


def _remember(ctx: Any, inputs: tuple, output: list[Tensor]) -> None:
    data, _, *ctx.settings = inputs
    ctx.wanted = names_of([tensor.requires_grad for tensor in data])
    ctx.save_for_backward(*data, *output)
    ctx.mark_non_differentiable(*output[1:])


def _backward(ctx: Any, seeds: list[Tensor]) -> tuple:
    found = torch.ops.ijp_torch.solve_qp_gradients(ctx.saved_tensors, seeds[0], ctx.wanted, *ctx.settings)
    return by_field(ctx.wanted, found), None, *(None for _ in ctx.settings)


torch.library.impl(_SOLVE, "default", _solve)
torch.library.impl(_GRADIENTS, "default", _gradients)
torch.library.register_fake(_SOLVE, _solution_shapes)
torch.library.register_fake(_GRADIENTS, _gradient_shapes)
torch.library.register_autograd(_SOLVE, _backward, setup_context=_remember)
torch.library.register_autograd(_GRADIENTS, FinalGradient.backward)
