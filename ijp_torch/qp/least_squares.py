"""A nonlinear problem whose linearisations are `StageQP`s, as penalised least squares, solved by Theseus.

The variables are the inputs. Residuals are the cost terms' own, and sqrt(penalty) times the violation of each
row and input bound. A quadratic penalty leaves a small violation where the SQP's linear one leaves none.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import all_per_member, keep
from ijp_torch.qp.problem import StageQP
from ijp_torch.qp.qpth.dense import Condensed, Picks

try:
    import theseus
except ImportError as error:
    raise InputError("planner theseus needs theseus-ai: run `make theseus` in a clone of ijp-torch") from error

_ROWS = 192
"""Rows that enter each step: the most violated ones. The others are nearly always met, and add nothing."""
_STEPS_PER_ROUND = 3
"""Steps at each stage of the penalties, for each round that the SQP would get."""
_PENALTY_STAGES = (1e-3, 3e-2, 1.0)
"""Shares of the penalties, in turn. At full stiffness from the start, the damped steps crawl."""
_CHEAP_SCALE = 0.03


class Squares(NamedTuple):
    """A cost term: the sum of weight * value^2, which beyond about `scale` grows in proportion to the value."""

    value: Float[Tensor, "problem time block residual"]
    weight: Tensor
    slopes: Float[Tensor, "#problem #time #block residual variable"] | None
    """None says that the value is the change of the input since the step before, plus a constant."""
    scale: Tensor | float = torch.inf


class Nonlinear(NamedTuple):
    """A batch of problems."""

    linearised: Callable[[Tensor], tuple[list[Squares], StageQP]]
    """The costs at some inputs, and a QP in the change from there. Only its dynamics and rows are read."""
    lower: Float[Tensor, "problem #time block input"]
    upper: Float[Tensor, "problem #time block input"]
    bound_penalty: float
    damping: float
    cheap: float = 0.0
    """A row with a lower penalty is a price that is meant to be paid, and so costs in proportion to its violation."""


class Minimised(NamedTuple):
    """The result."""

    inputs: Float[Tensor, "problem time block input"]
    solved: Bool[Tensor, " problem"]
    """Whether it is finite."""
    iterations: Tensor


def minimise(problem: Nonlinear, seed: Float[Tensor, "problem time block input"], rounds: int) -> Minimised:
    """The gradient is that of one Gauss-Newton step at the solution."""
    iterations, blocks = _STEPS_PER_ROUND * rounds, seed.shape[2]
    with torch.no_grad():
        found = _as_vector(seed)
        for share in _PENALTY_STAGES:
            found = _solve(found.clone(), problem, share, iterations)
    solved = all_per_member(found.isfinite())
    found = keep(solved, found)
    if torch.is_grad_enabled():
        stepped = _solve(found.clone(), problem, 1.0, 1)
        found = found + keep(solved, stepped - stepped.detach())
    count = torch.full_like(solved, len(_PENALTY_STAGES) * iterations, dtype=torch.long)
    return Minimised(_as_inputs(found, blocks).clamp(problem.lower, problem.upper), solved, count)


class _Residuals(theseus.CostFunction):
    def __init__(self, inputs: theseus.Vector, problem: Nonlinear, share: float) -> None:
        super().__init__(theseus.ScaleCostWeight(inputs.tensor.new_ones(1, 1)), name="joint")
        self.inputs, self._problem, self._share = inputs, problem, share
        self.register_optim_var("inputs")
        with torch.no_grad():
            self._dim = self.error().shape[1]

    def dim(self) -> int:
        return self._dim

    def error(self) -> Tensor:
        return self._evaluate(with_jacobian=False)[1]

    def jacobians(self) -> tuple[list[Tensor], Tensor]:
        return self._evaluate(with_jacobian=True)

    def _copy_impl(self, new_name: str | None = None) -> "_Residuals":
        return _Residuals(self.inputs.copy(), self._problem, self._share)

    def _evaluate(self, with_jacobian: bool) -> tuple[list[Tensor], Tensor]:
        problem = self._problem
        inputs = _as_inputs(self.inputs.tensor, problem.lower.shape[2])
        terms, qp = problem.linearised(inputs)
        errors, roots = zip(*(_saturating_root(term.value, term.weight, term.scale) for term in terms), strict=True)
        excess = _as_vector(inputs - inputs.clamp(problem.lower, problem.upper))
        bound_root, rows = (self._share * problem.bound_penalty) ** 0.5, qp.sizes.rows
        lowest, order = qp.row_bound.flatten(1).topk(min(_ROWS, qp.sizes.stages * rows), largest=False)
        picks = Picks(order // rows, order % rows, lowest < 0)
        l1, l2 = (weight.gather(1, picks.constraint) for weight in (qp.slack_l1, qp.slack_l2))
        cheap = l1 + l2 < problem.cheap
        weight = (l1 / (2 * _CHEAP_SCALE)).where(cheap, self._share * torch.maximum(l1, l2 / 2))
        scale = torch.full_like(weight, torch.inf).masked_fill(cheap, _CHEAP_SCALE)
        row_error, row_root = _saturating_root(-lowest.clamp(max=0), weight, scale)
        error = torch.cat([*map(_as_vector, errors), bound_root * excess, row_error], 1)
        if not with_jacobian:
            return [], error

        condensed = Condensed(qp)
        response, blocks = condensed.response, torch.eye(qp.sizes.blocks, dtype=inputs.dtype, device=inputs.device)
        parts = []
        for root, term in zip(roots, terms, strict=True):
            if term.slopes is None:
                of_inputs = response[..., qp.sizes.states :, :]
                own = of_inputs.diff(dim=1, prepend=torch.zeros_like(of_inputs[:, :1]))
            else:
                own = term.slopes @ response
            own = (root[..., None] * own).transpose(1, 2).flatten(2, 3)
            parts.append((own[:, :, :, None] * blocks[:, None, :, None]).flatten(3).flatten(1, 2))
        parts += [
            torch.diag_embed(bound_root * (excess != 0).to(inputs.dtype)),
            row_root[..., None] * condensed.rows(picks)[0],
        ]
        return [torch.cat(parts, 1)], error


def _saturating_root(value: Tensor, weight: Tensor, scale: Tensor | float) -> tuple[Tensor, Tensor]:
    """The signed root of the weighted pseudo-Huber function, and its derivative in the value."""
    root, stretch = (weight + 1e-12).sqrt(), (1 + (value / scale).square()).sqrt()
    share = (2 / (1 + stretch)).sqrt()
    return root * share * value, root / (share * stretch)


def _as_vector(per_step: Tensor) -> Tensor:
    """Block by block, as the condensed QP orders its inputs."""
    return per_step.transpose(1, 2).flatten(1)


def _as_inputs(vector: Tensor, blocks: int) -> Tensor:
    return vector.unflatten(1, (blocks, -1, 2)).transpose(1, 2)


def _solve(start: Tensor, problem: Nonlinear, share: float, iterations: int) -> Tensor:
    """Levenberg-Marquardt steps. With autograd on they are undamped, and carry the implicit gradient."""
    variable, tracked = theseus.Vector(tensor=start, name="inputs"), torch.is_grad_enabled()
    objective = theseus.Objective(dtype=start.dtype)
    objective.add(_Residuals(variable, problem, share))
    objective.to(start.device)
    # Theseus takes a rejected step, which leaves the error as it was, for convergence; hence no tolerances.
    optimiser = theseus.LevenbergMarquardt(
        objective, theseus.CholeskyDenseSolver, max_iterations=iterations, abs_err_tolerance=0, rel_err_tolerance=0
    )
    options = {"damping": problem.damping, "adaptive_damping": not tracked, "ellipsoidal_damping": False}
    options |= {} if tracked else {"damping": 1.0, "up_damping_ratio": 30.0, "down_damping_ratio": 5.0}
    return theseus.TheseusLayer(optimiser, vectorize=False).forward({"inputs": start}, options)[0]["inputs"]
