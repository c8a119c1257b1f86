"""Implicit differentiation of a solved QP, shared by the structured back ends."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import torch
from torch import Tensor

from ijp_torch.core.derivatives import FinalGradient, ReverseModeOnly
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.settings import SolverConfig
from ijp_torch.qp.solution import QPSolution, Sensitivity


@dataclass(frozen=True)
class StructuredBackend:
    """A back end that works on stages. Both functions get float64 tensors outside the autograd graph."""

    solve: Callable[[StageQP, SolverConfig, Tensor | None], QPSolution]
    """(problem, config, multipliers of a similar problem or None) -> solution."""
    adjoint: Callable[[StageQP, SolverConfig, QPSolution, Tensor], Sensitivity]
    """(problem, config, solution, loss gradient in the variables) -> sensitivity."""

    def __call__(self, qp: StageQP, config: SolverConfig, guess: Tensor | None) -> QPSolution:
        """Solve, differentiably."""
        return QPSolution(*_Implicit.apply(self, config, guess, *(tensor for _, tensor in qp.items())))


_FIELDS = [field.name for field in fields(StageQP)]


class _Implicit(ReverseModeOnly):
    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        backend, config, guess, *data = arguments
        return tuple(tensor for _, tensor in backend.solve(StageQP(*data), config, guess).items())

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: tuple[Tensor, ...]) -> None:
        ctx.backend, ctx.config, _, *data = inputs
        ctx.save_for_backward(*data, *output)
        ctx.mark_non_differentiable(*output[1:])

    @staticmethod
    def backward(ctx: Any, loss_gradient: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ",".join(name for name, needed in zip(_FIELDS, ctx.needs_input_grad[3:], strict=True) if needed)
        found = _Adjoint.apply(ctx.backend, ctx.config, wanted, loss_gradient, *ctx.saved_tensors)
        by_name = dict(zip(wanted.split(","), found, strict=True))
        return None, None, None, *(by_name.get(name) for name in _FIELDS)

    @staticmethod
    def vmap(info: Any, in_dims: tuple, *arguments: Any) -> tuple:
        return _as_one_batch(_Implicit.apply, info.batch_size, in_dims, arguments)


class _Adjoint(FinalGradient):
    @staticmethod
    def forward(*arguments: Any) -> tuple[Tensor, ...]:
        backend, config, wanted, loss_gradient, *saved = arguments
        qp, solution = StageQP(*saved[: len(_FIELDS)]), QPSolution(*saved[len(_FIELDS) :])
        rules = _gradient_rules(qp, solution.solved, backend.adjoint(qp, config, solution, loss_gradient))
        return tuple(rules[name]() for name in wanted.split(","))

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


def _gradient_rules(qp: StageQP, solved: Tensor, point: Sensitivity) -> dict[str, Callable[[], Tensor]]:
    """The gradient in each field: the derivative of the Lagrangian's gradient, contracted with the adjoint."""
    batch, stages, blocks, states, inputs, rows = qp.sizes
    z, dz = point.variables, point.adjoint_variables
    # The data of a failed problem may hold NaN, which a zero adjoint would not cancel.
    before = torch.cat([keep(solved, qp.initial)[:, None], z[:, :-1]], 1)
    d_before = torch.cat([torch.zeros_like(dz[:, :1]), dz[:, :-1]], 1)
    d_bounds = point.adjoint_multipliers[..., rows:].reshape(batch, stages, 2, blocks, inputs)

    def dynamics(operand: Tensor, d_operand: Tensor) -> Tensor:
        product = point.adjoint_costates[..., None] * operand[..., None, :]
        return product.addcmul_(point.costates[..., None], d_operand[..., None, :])

    def initial() -> Tensor:
        state = (qp.state_matrix[:, 0] * point.adjoint_costates[:, 0, ..., None]).sum(-2)
        return keep(solved, torch.cat([state, -qp.rate_weight * dz[:, 0, :, states:]], -1))

    def hessian() -> Tensor:
        half = (0.5 * dz)[..., None] * z[..., None, :]
        return half + half.mT

    def row_coefficients() -> Tensor:
        shape = qp.row_coefficients.shape
        index = qp.row_blocks.clamp(0, blocks - 1).view(batch, 1, 2 * rows, 1)
        index = index.expand(batch, stages, 2 * rows, states + inputs)
        product = z.gather(2, index).view(shape).mul_(point.adjoint_multipliers[..., :rows, None, None])
        return product.addcmul_(dz.gather(2, index).view(shape), point.multipliers[..., :rows, None, None])

    return {
        "initial": initial,
        "state_matrix": lambda: dynamics(before[..., :states], d_before[..., :states]),
        "input_matrix": lambda: dynamics(z[..., states:], dz[..., states:]),
        "offset": lambda: point.adjoint_costates,
        "hessian": hessian,
        "gradient": lambda: dz,
        "rate_weight": lambda: ((z - before) * (dz - d_before))[..., states:].sum(1),
        "lower": lambda: d_bounds[:, :, 1],
        "upper": lambda: -d_bounds[:, :, 0],
        "row_coefficients": row_coefficients,
        "row_bound": lambda: -point.adjoint_multipliers[..., :rows],
        "slack_l1": lambda: point.slack_weight_gradient[..., 0],
        "slack_l2": lambda: point.slack_weight_gradient[..., 1],
    }
