"""A few kernels as one step on tensors: a `torch.library` operator, and another for its adjoint."""

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ijp_torch.core.derivatives import FinalGradient, ReverseModeOnly, is_tracked
from ijp_torch.core.errors import InputError
from ijp_torch.kernels.arrays import Array, Data, Settings, extent
from ijp_torch.kernels.language import Routine
from ijp_torch.kernels.launches import Launches
from ijp_torch.kernels.modules import Module
from ijp_torch.kernels.translation import Translated, for_adjoint, translate
from ijp_torch.runtime.threads import run_on_threads

OPERATORS: dict[str, "Operator"] = {}
"""All that have been defined, by name."""


class _Signature(NamedTuple):
    """What an operator's kernels turn out to use."""

    kernels: list[Translated]
    inputs: list[Array]
    outputs: list[Array]
    reread: frozenset[Array]
    """The outputs that its differentiated kernels read, so that the adjoint adds to their gradients."""
    saved: list[Array]
    """The inputs and outputs that the adjoint needs."""


class Operator:
    """Runs its kernels in order. Its outputs are the arrays that they write, and its inputs the others that they read.

    All kernels have the same first dimension, the members. No member may write what another reads or writes.

    Args:
        sizes: Stands for the named tuple in which grids and arrays are measured.
        owner: Gives each member a number, in rising order. Members with the same number may read the same smooth
            entries, and so their adjoints stay on one thread.
    """

    def __init__(self, name: str, kernels: Sequence[Routine], sizes: Any, owner: Array | None = None) -> None:
        self.name, self._routines, self._owner = name, tuple(kernels), owner
        self._sizes: Settings = sizes
        self._lock, self._modules = threading.Lock(), dict[bool, Module]()
        self._idle: dict[tuple[torch.device, bool], list[Launches]] = {}
        self.forward = _define(name, "(Tensor[] inputs, float[] sizes)", self._forward, self._new_outputs)
        schema = "(Tensor[] arrays, Tensor[] seeds, float[] sizes, int[] seeded, int[] wanted)"
        self.adjoint = _define(f"{name}_adjoint", schema, self._adjoint, self._new_gradients)
        OPERATORS[name] = self

    def __call__(self, data: Data) -> Data:
        """The same data with the outputs added, differentiable in every smooth input."""
        inputs, numbers = self.arguments(data)
        smooth = [tensor for array, tensor in zip(self.signature.inputs, inputs, strict=True) if array.smooth]
        if not torch.is_inference_mode_enabled() and is_tracked(smooth):
            outputs = _Step.apply(self, numbers, *inputs)
        else:
            outputs = self.forward(inputs, numbers)
        return Data(data.sizes, {**data.tensors, **dict(zip(self.signature.outputs, outputs, strict=True))})

    def arguments(self, data: Data) -> tuple[list[Tensor], tuple[float, ...]]:
        """What `forward` takes."""
        return [data.tensors[array] for array in self.signature.inputs], self._sizes.numbers(data.sizes)

    @cached_property
    def signature(self) -> _Signature:
        """It is worked out at the first use, so that importing stays quick."""
        kernels = [translate(routine) for routine in self._routines]
        read = frozenset().union(*(kernel.read for kernel in kernels))
        written = frozenset().union(*(kernel.written for kernel in kernels))
        given = (read | ({self._owner} if self._owner else set())) - written - {self._sizes.array}
        inputs, outputs = (sorted(arrays, key=lambda array: array.name) for arrays in (given, written))
        differentiated = [kernel for kernel in kernels if kernel.routine.differentiated]
        reread = written.intersection(array for kernel in differentiated for array in kernel.read)
        needed = {self._owner}.union(*(kernel.arrays for kernel in differentiated))
        return _Signature(kernels, inputs, outputs, reread, [own for own in (*inputs, *outputs) if own in needed])

    def module(self, backward: bool) -> Module:
        """Planning without gradients never compiles the adjoints."""
        with self._lock:
            if backward not in self._modules:
                self._modules[backward] = Module(self.name, self._kernels(backward), backward)
            return self._modules[backward]

    def _kernels(self, backward: bool) -> list[Translated]:
        return (
            [for_adjoint(own) for own in self._routines if own.differentiated] if backward else self.signature.kernels
        )

    @lru_cache(maxsize=1024)  # noqa: B019  (operators live for ever)
    def _layout(self, numbers: tuple[float, ...]) -> tuple[Any, dict[Array, tuple[int, ...]]]:
        """The sizes, and the shape of each tensor."""
        sizes = self._sizes.kind(*(kind(own) for kind, own in zip(self._sizes.leaves.values(), numbers, strict=True)))
        arrays = (*self.signature.inputs, *self.signature.outputs)
        return sizes, {own: (*(extent(name, sizes) for name in own.dimensions), *own.storage[1]) for own in arrays}

    def _new_outputs(self, inputs: list[Tensor], numbers: list[float]) -> list[Tensor]:
        shapes, device = self._layout(tuple(numbers))[1], inputs[0].device
        return [
            (torch.zeros if array.cleared else torch.empty)(shapes[array], dtype=array.storage[0], device=device)
            for array in self.signature.outputs
        ]

    def _forward(self, inputs: list[Tensor], numbers: list[float]) -> list[Tensor]:
        sizes, shapes = self._layout(tuple(numbers))
        tensors, device = dict(zip(self.signature.inputs, inputs, strict=True)), inputs[0].device
        for array, tensor in tensors.items():  # a kernel checks no index
            if tensor.shape != shapes[array] or tensor.dtype != array.storage[0] or tensor.device != device:
                found, wanted = f"{tuple(tensor.shape)}, {tensor.dtype}", f"{shapes[array]}, {array.storage[0]}"
                raise InputError(f"{array.name} is {found} on {tensor.device}; it must be {wanted} on {device}")
            if not tensor.is_contiguous():
                tensors[array] = tensor.contiguous()
        outputs = self._new_outputs(inputs, numbers)
        self._run(sizes, tensors | dict(zip(self.signature.outputs, outputs, strict=True)), None)
        return outputs

    def _new_gradients(self, arrays: list[Tensor], *rest: Any) -> list[Tensor]:
        return [torch.zeros_like(arrays[place], memory_format=torch.contiguous_format) for place in rest[-1]]

    def _adjoint(
        self, arrays: list[Tensor], seeds: list[Tensor], numbers: list[float], seeded: list[int], wanted: list[int]
    ) -> list[Tensor]:
        """`arrays` are the saved ones. `seeded` and `wanted` are places among those."""
        saved, reread = self.signature.saved, self.signature.reread
        tensors = {array: own.contiguous() for array, own in zip(saved, arrays, strict=True)}
        gradients = {
            saved[place]: seed.clone(memory_format=torch.contiguous_format)
            if saved[place] in reread
            else seed.contiguous()
            for place, seed in zip(seeded, seeds, strict=True)
        }
        gradients |= {own: torch.zeros_like(tensors[own]) for own in reread if own.smooth and own not in gradients}
        found = self._new_gradients(arrays, wanted)
        gradients |= {saved[place]: own for place, own in zip(wanted, found, strict=True)}
        self._run(self._layout(tuple(numbers))[0], tensors, gradients)
        return found

    def _run(self, sizes: Any, tensors: dict[Array, Tensor], gradients: Mapping[Array, Tensor] | None) -> None:
        like, adjoint = next(iter(tensors.values())), gradients is not None
        tensors[self._sizes.array] = self._sizes.tensor(sizes, like)
        idle = self._idle.setdefault((like.device, adjoint), [])
        shares = self._shares(extent(self._routines[0].grid[0], sizes), tensors, like.device)
        ready = []
        for _ in shares:
            try:
                ready.append(idle.pop())
            except IndexError:
                ready.append(Launches(self.module(adjoint), self._kernels(adjoint), like.device, adjoint))
            ready[-1].bind(sizes, tensors, gradients or {})
        waiting = list(zip(ready, shares, strict=True))

        def work() -> None:
            while True:
                try:
                    launches, members = waiting.pop()
                except IndexError:
                    return
                launches.run(members)

        run_on_threads(work, len(shares))
        idle += ready

    def _shares(self, members: int, tensors: Mapping[Array, Tensor], device: torch.device) -> list[range]:
        """The members of each of torch's threads. Warp itself uses one thread on the CPU."""
        threads = min(torch.get_num_threads(), members) if device.type == "cpu" else 1
        if threads <= 1:
            return [range(members)] if members else []
        cuts = [members * share // threads for share in range(1, threads)]
        if self._owner is not None:
            owners = tensors[self._owner].numpy()
            cuts = np.searchsorted(owners, owners[cuts]).tolist()
        return [range(first, stop) for first, stop in pairwise([0, *cuts, members]) if stop > first]


def _define(name: str, arguments: str, run: Any, shapes: Any) -> Any:
    qualified = f"ijp_torch::{name}"
    torch.library.define(qualified, f"{arguments} -> Tensor[]")
    torch.library.impl(qualified, "default", run)
    torch.library.register_fake(qualified, shapes)
    return getattr(torch.ops.ijp_torch, name).default


class _Step(ReverseModeOnly):
    """Joins an operator to its adjoint. Unlike `register_autograd`, this also works under `torch.func`."""

    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        operator, numbers, *inputs = arguments
        return tuple(operator.forward(inputs, numbers))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: tuple[Tensor, ...]) -> None:
        ctx.operator, ctx.numbers, *given = inputs
        signature = ctx.operator.signature
        tensors = dict(zip((*signature.inputs, *signature.outputs), (*given, *output), strict=True))
        smooth = {array for array in signature.saved if array.smooth}
        ctx.set_materialize_grads(False)
        ctx.mark_non_differentiable(*(tensors[array] for array in signature.outputs if array not in smooth))
        ctx.save_for_backward(*(tensors[array] for array in signature.saved))

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor | None) -> tuple[Tensor | None, ...]:
        _, inputs, outputs, _, saved = ctx.operator.signature
        places = {array: place for place, array in enumerate(saved) if array.smooth}
        given = {places[array]: seed for array, seed in zip(outputs, seeds, strict=True) if seed is not None}
        needed = zip(inputs, ctx.needs_input_grad[2:], strict=True)
        wanted = [array for array, needs in needed if needs and array in places]
        if not (given and wanted):
            return (None,) * (2 + len(inputs))
        request = _Request(ctx.operator, ctx.numbers, tuple(given), tuple(places[array] for array in wanted))
        adjoint = _Adjoint.apply if torch.is_grad_enabled() or is_tracked([*given.values()]) else _Adjoint.forward
        found = dict(zip(wanted, adjoint(request, *given.values(), *ctx.saved_tensors), strict=True))
        return None, None, *(found.get(array) for array in inputs)


class _Request:
    """The arguments of an adjoint that are not tensors, in a form that `torch.func` does not look into."""

    def __init__(self, operator: Operator, numbers: tuple, seeded: tuple[int, ...], wanted: tuple[int, ...]) -> None:
        self.operator, self.numbers, self.seeded, self.wanted = operator, numbers, seeded, wanted


class _Adjoint(FinalGradient):
    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        request, *tensors = arguments
        seeds, arrays = tensors[: len(request.seeded)], tensors[len(request.seeded) :]
        return tuple(request.operator.adjoint(arrays, seeds, request.numbers, request.seeded, request.wanted))

    @staticmethod
    def vmap(info: Any, in_dims: tuple, *arguments: Any) -> tuple:
        """One adjoint after the other, as for the rows of a Jacobian."""

        def one(index: int) -> tuple[Tensor, ...]:
            pairs = zip(arguments, in_dims, strict=True)
            return _Adjoint.apply(*(own if dim is None else own.select(dim, index) for own, dim in pairs))

        found = tuple(torch.stack(parts) for parts in zip(*map(one, range(info.batch_size)), strict=True))
        return found, (0,) * len(found)
