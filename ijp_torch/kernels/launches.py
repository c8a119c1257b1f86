"""Running a module's kernels on tensors, with as little Python as Warp allows.

Launches are recorded once. They share one descriptor for each array, so a call only has to set its pointers.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
import warp as wp
from torch import Tensor

from ijp_torch.kernels.arrays import Array, extent
from ijp_torch.kernels.modules import Module
from ijp_torch.kernels.translation import Translated


class Launches:
    """The recorded launches of some kernels, or of their adjoints in reverse order. One thread at a time may use it."""

    def __init__(self, module: Module, kernels: Sequence[Translated], device: torch.device, adjoint: bool) -> None:
        module.load(device)
        self._device, self._sizes = device, None
        arrays = {array for kernel in kernels for array in kernel.arrays}
        self._values = {array: _descriptor(len(array.dimensions)) for array in arrays}
        self._gradients = {array: _descriptor(len(array.dimensions)) for array in arrays if adjoint}
        self._steps, self._seeds = [], list[tuple[Array, Any]]()
        for kernel, compiled in zip(kernels, module.kernels, strict=True):
            seeds = {array: _descriptor(len(kernel.routine.grid) + 1) for array in kernel.seeds}
            self._seeds += seeds.items()
            launch = wp.launch(
                compiled,
                dim=(1,) * len(kernel.routine.grid),
                inputs=[0, *(self._values[array] for array in kernel.arrays), *seeds.values()],
                adj_inputs=[0, *(self._gradients[array] for array in kernel.arrays), *[None] * len(seeds)]
                if adjoint
                else [],
                device=str(device),
                adjoint=adjoint,
                record_cmd=True,
                block_dim=1 if device.type == "cpu" else 256,
            )
            self._steps.append((launch, kernel.routine.grid[1:]))
        if adjoint:
            self._steps.reverse()
        self._members, self._grids = range(0), list[tuple[int, ...]]()
        self._shapes: dict[Array, torch.Size] = {}

    def bind(self, sizes: Any, tensors: Mapping[Array, Tensor], gradients: Mapping[Array, Tensor]) -> None:
        """Point at contiguous tensors. An array that has no entry in `gradients` gets none, and passes none on."""
        for array, descriptor in self._values.items():
            tensor = tensors[array]
            descriptor.data = tensor.data_ptr()
            if self._shapes.get(array) != tensor.shape:
                self._reshape(array, tensor)
        for array, descriptor in self._gradients.items():
            descriptor.data = gradients[array].data_ptr() if array in gradients else 0
        for array, descriptor in self._seeds:
            _point_at_rows(descriptor, gradients.get(array))
        if sizes != self._sizes:
            grids = [tuple(extent(name, sizes) for name in grid) for _, grid in self._steps]
            if grids != self._grids:
                self._members, self._grids = range(0), grids
            self._sizes = sizes

    def run(self, members: range) -> None:
        """Launch, for some indices of the first dimension. On a GPU that is on torch's current stream."""
        stream = None if self._device.type == "cpu" else wp.stream_from_torch(self._device)
        for (launch, _), grid in zip(self._steps, self._grids, strict=True):
            if math.prod(grid):
                if len(members) != len(self._members):
                    launch.set_dim((len(members), *grid))
                launch.set_param_at_index_from_ctype(0, members.start)
                launch.launch(stream)
        self._members = members

    def _reshape(self, array: Array, tensor: Tensor) -> None:
        count = len(array.dimensions)
        shape = tuple(tensor.shape[:count])
        strides = tuple(tensor.element_size() * math.prod(tensor.shape[own + 1 :]) for own in range(count))
        for descriptors in (self._values, self._gradients):
            if array in descriptors:
                descriptors[array].shape, descriptors[array].strides = shape, strides
        self._shapes[array] = tensor.shape


def _point_at_rows(descriptor: Any, gradient: Tensor | None) -> None:
    """Let it see a gradient with the last dimensions joined into one, which is empty if there is no gradient."""
    if gradient is None or gradient.numel() == 0:
        descriptor.shape = (0,) * descriptor.ndim
        return
    rows = gradient.view(*gradient.shape[: descriptor.ndim - 1], -1)
    descriptor.data, descriptor.shape = rows.data_ptr(), tuple(rows.shape)
    descriptor.strides = tuple(stride * rows.element_size() for stride in rows.stride())


def _descriptor(dimensions: int) -> Any:
    return wp.from_torch(torch.empty((0,) * dimensions, device="cpu"), return_ctype=True)
