"""Refusing the derivatives that we do not have, so that autograd never returns a wrong number for them.

`torch.autograd.function.once_differentiable` is not enough: it cuts the gradient off from the function's inputs, so
a second derivative that has any other path to them comes out short of a term, in silence.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual


def is_tracked(tensors: Sequence[Tensor]) -> bool:
    """Whether autograd, forward mode or `torch.func` may follow any of these. Torch before 2.7 cannot rule it out."""
    if not hasattr(torch.func, "debug_unwrap") or (torch.is_grad_enabled() and any(t.requires_grad for t in tensors)):
        return True
    return any(torch.func.debug_unwrap(t) is not t or unpack_dual(t).tangent is not None for t in tensors)


class ReverseModeOnly(torch.autograd.Function):
    """A base for functions that have a backward pass and no forward-mode rule."""

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> NoReturn:
        """Refuse."""
        raise NotImplementedError(
            "solve_qp and the planner have no forward-mode derivatives (jvp, jacfwd, hessian); "
            "use backward, torch.autograd.grad or torch.func.grad"
        )


class FinalGradient(ReverseModeOnly):
    """A base for functions that return gradients. Their inputs must include all that those depend on."""

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Any) -> None:
        """Nothing is needed to refuse."""

    @staticmethod
    def backward(ctx: Any, *_: Any) -> NoReturn:
        """Refuse."""
        raise NotImplementedError(
            "solve_qp and the planner have no second derivatives: a gradient through them cannot be differentiated "
            "again; detach it, or take finite differences of it"
        )


def first_order_only(*tensors: Tensor) -> tuple[Tensor, ...]:
    """The same tensors, as the inputs of a computation whose backward pass is right only to first order."""
    return _Guard.apply(*tensors)


class _Guard(ReverseModeOnly):
    """The identity, whose gradients go through `_Seal`."""

    generate_vmap_rule = True

    @staticmethod
    def forward(*tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(tensor.view_as(tensor) for tensor in tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: tuple[Tensor, ...]) -> None:
        ctx.save_for_backward(*inputs)
        unneeded = (own for own, needed in zip(output, ctx.needs_input_grad, strict=True) if not needed)
        ctx.mark_non_differentiable(*unneeded)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, ...]:
        return _Seal.apply(len(gradients), *gradients, *ctx.saved_tensors)


class _Seal(FinalGradient):
    """Returns its first `count` tensors. It takes the rest so that a second derivative in them is refused."""

    generate_vmap_rule = True

    @staticmethod
    def forward(count: int, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(tensor.view_as(tensor) for tensor in tensors[:count])
