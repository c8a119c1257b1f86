"""Implicit differentiation of a solved QP, shared by the structured back ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

from torch import Tensor

from ijp_torch.core.derivatives import FinalGradient, ReverseModeOnly, is_tracked
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution


@dataclass(frozen=True)
class StructuredBackend:
    """A back end that works on stages. Both functions get float64 tensors outside the autograd graph."""

    solve: Callable[[StageQP, SolverConfig, Tensor | None], QPSolution]
    """(problem, config, multipliers of a similar problem or None) -> solution."""
    gradients: Callable[[StageQP, SolverConfig, QPSolution, Tensor, Sequence[str]], list[Tensor]]
    """(problem, config, solution, loss gradient in the variables, names of fields) -> the gradients in those."""
    kind: type[StageQP] = StageQP
    """Of its problems. Any further fields come after those of `StageQP`, and have no gradient."""

    def __call__(self, qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
        """Solve, differentiably."""
        data = [tensor for _, tensor in qp.items()]
        if not is_tracked(data if guess is None else [*data, guess]):  # autograd takes as long as an easy solve
            return self.solve(qp, config, guess)
        return QPSolution(*_Implicit.apply(self, config, guess, *data))

    def attach(self, qp: StageQP, config: SolverConfig, solution: QPSolution) -> QPSolution:
        """Make a solution that is known already differentiable."""
        tensors = (tensor for part in (qp, solution) for _, tensor in part.items())
        return solution.replace(variables=_Attached.apply(self, config, None, *tensors))

    def backward(self, config: SolverConfig, wanted: str, loss_gradient: Tensor, saved: Sequence[Tensor]) -> list:
        """The gradients in the fields that `wanted` names. `saved` holds the problem's tensors, then the solution's."""
        qp, solution = self.kind(*saved[:-_SOLUTION_FIELDS]), QPSolution(*saved[-_SOLUTION_FIELDS:])
        return self.gradients(qp, config, solution, loss_gradient, wanted.split(","))


FIELDS = [field.name for field in fields(StageQP)]
_SOLUTION_FIELDS = len(fields(QPSolution))


def names_of(needed: Sequence[bool]) -> str:
    """The fields that need a gradient, as one string, which autograd and operators pass on untouched."""
    return ",".join(name for name, wanted in zip(FIELDS, needed, strict=True) if wanted)


def by_field(wanted: str, gradients: Sequence[Tensor]) -> list[Tensor | None]:
    """The gradients in the named fields, with None for each of the others."""
    by_name = dict(zip(wanted.split(","), gradients, strict=True))
    return [by_name.get(name) for name in FIELDS]


class _Implicit(ReverseModeOnly):
    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        backend, config, guess, *data = arguments
        return tuple(tensor for _, tensor in backend.solve(backend.kind(*data), config, guess).items())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: tuple[Tensor, ...]) -> None:
        ctx.backend, ctx.config, _, *data = inputs
        ctx.save_for_backward(*data, *output)
        ctx.mark_non_differentiable(*output[1:])

    @staticmethod
    def backward(ctx: Any, loss_gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        wanted = names_of(ctx.needs_input_grad[3 : 3 + len(FIELDS)])
        tensors = (loss_gradient, *ctx.saved_tensors)
        adjoint = _Adjoint.apply if is_tracked(tensors) else _Adjoint.forward
        found = adjoint(ctx.backend, ctx.config, wanted, *tensors)
        rest = len(ctx.needs_input_grad) - 3 - len(FIELDS)
        return None, None, None, *by_field(wanted, found), *(None,) * rest

    @staticmethod
    def vmap(info: Any, in_dims: tuple, *arguments: Any) -> tuple:
        return _as_one_batch(_Implicit.apply, info.batch_size, in_dims, arguments)


class _Attached(ReverseModeOnly):
    """`_Implicit`, with the solution among its inputs."""

    @staticmethod
    def forward(*arguments: Any) -> Tensor:
        return arguments[-_SOLUTION_FIELDS].clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Tensor) -> None:
        ctx.backend, ctx.config, _, *tensors = inputs
        ctx.save_for_backward(*tensors)

    backward = staticmethod(_Implicit.backward)


class _Adjoint(FinalGradient):
    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        backend, config, wanted, loss_gradient, *saved = arguments
        return tuple(backend.backward(config, wanted, loss_gradient, saved))

    @staticmethod
    def vmap(info: Any, in_dims: tuple, *arguments: Any) -> tuple:
        return _as_one_batch(_Adjoint.apply, info.batch_size, in_dims, arguments)


def _as_one_batch(function: Callable[..., tuple[Tensor, ...]], count: int, dims: tuple, arguments: tuple) -> tuple:
    """The rule for `torch.vmap`: its dimension joins the batch."""

    def joined(value: Any, dim: int | None) -> Any:
        if not isinstance(value, Tensor):
            return value
        return (value.expand(count, *value.shape) if dim is None else value.movedim(dim, 0)).flatten(0, 1)

    results = function(*map(joined, arguments, dims))
    return tuple(result.unflatten(0, (count, len(result) // count)) for result in results), (0,) * len(results)
