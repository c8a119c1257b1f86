"""The joint problem as penalised nonlinear least squares, solved by Theseus.

The variables are the inputs. Residuals are the cost terms' own, and sqrt(penalty) times the violation of each
margin and input bound. A quadratic penalty leaves a small violation where the SQP's linear one leaves none.
"""

import torch
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import all_per_member, keep
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.mpc.costs.residuals import saturating_root
from ijp_torch.planning.mpc.linearisation import Evaluation, assess, build_qp
from ijp_torch.planning.mpc.problem import JointProblem
from ijp_torch.planning.mpc.sqp import Optimised, best_of
from ijp_torch.qp.qpth.dense import Condensed, Picks

try:
    import theseus
except ImportError as error:
    raise InputError("planner theseus needs theseus-ai: run `make theseus` in a clone of ijp-torch") from error

_ROWS = 192
"""Margins that enter each step: the most violated ones. The others are nearly always met, and add nothing."""
_STEPS_PER_ROUND = 3
"""Steps at each stage of the penalties, for each round that the SQP would get."""
_PENALTY_STAGES = (1e-3, 3e-2, 1.0)
"""Shares of the penalties, in turn. At full stiffness from the start, the damped steps crawl."""
_CHEAP, _CHEAP_SCALE = 90.0, 0.03
"""A row with a lower penalty costs in proportion to a violation beyond about this."""


class _JointResiduals(theseus.CostFunction):
    def __init__(self, inputs: theseus.Vector, problem: JointProblem, config: PlannerConfig, share: float) -> None:
        super().__init__(theseus.ScaleCostWeight(inputs.tensor.new_ones(1, 1)), name="joint")
        self.inputs, self._problem, self._config, self._share = inputs, problem, config, share
        self.register_optim_var("inputs")
        with torch.no_grad():
            self._dim = self.error().shape[1]

    def dim(self) -> int:
        return self._dim

    def error(self) -> Tensor:
        return self._evaluate(with_jacobian=False)[1]

    def jacobians(self) -> tuple[list[Tensor], Tensor]:
        return self._evaluate(with_jacobian=True)

    def _copy_impl(self, new_name: str | None = None) -> "_JointResiduals":
        return _JointResiduals(self.inputs.copy(), self._problem, self._config, self._share)

    def _evaluate(self, with_jacobian: bool) -> tuple[list[Tensor], Tensor]:
        problem, config = self._problem, self._config
        point = Evaluation.at(problem, _as_inputs(self.inputs.tensor, problem), config)
        inputs, prices = point.trajectory.inputs, point.rows.prices
        errors, roots = zip(*(term.roots() for term in point.residuals), strict=True)
        excess = _as_vector(inputs - inputs.clamp(problem.lower, problem.upper))
        bound_root = (self._share * config.limits.penalty) ** 0.5
        margins = point.rows.bounds()
        lowest, order = margins.flatten(1).topk(min(_ROWS, margins[0].numel()), largest=False)
        picks = Picks(order // margins.shape[2], order % margins.shape[2], lowest < 0)
        row_error, row_root = _rows(
            -lowest.clamp(max=0),
            prices.penalty.gather(1, picks.constraint),
            prices.steepening.gather(1, picks.constraint),
            self._share,
            config.formulation == "interactive",
        )
        error = torch.cat([*map(_as_vector, errors), bound_root * excess, row_error], 1)
        if not with_jacobian:
            return [], error

        condensed = Condensed(build_qp(point, config))
        response, blocks = condensed.response, torch.eye(problem.planned, dtype=inputs.dtype, device=inputs.device)
        parts = []
        for root, term in zip(roots, point.residuals, strict=True):
            if term.jacobian is None:
                own = response[..., 4:, :].diff(dim=1, prepend=torch.zeros_like(response[:, :1, :, 4:]))
            else:
                own = term.jacobian() @ response
            own = (root[..., None] * own).transpose(1, 2).flatten(2, 3)
            parts.append((own[:, :, :, None] * blocks[:, None, :, None]).flatten(3).flatten(1, 2))
        parts += [
            torch.diag_embed(bound_root * (excess != 0).to(inputs.dtype)),
            row_root[..., None] * condensed.rows(picks)[0],
        ]
        return [torch.cat(parts, 1)], error


def _rows(violation: Tensor, penalty: Tensor, steepening: Tensor, share: float, linear: bool) -> tuple[Tensor, Tensor]:
    """The errors of violated margins, and their derivatives.

    A dear row is quadratic. A cheap one is a price that is meant to be paid, and so grows in proportion.
    """
    cheap = (penalty * (1 + steepening) < _CHEAP) & linear
    weight = (penalty / (2 * _CHEAP_SCALE)).where(cheap, share * penalty * (steepening / 2).clamp(min=1))
    scale = torch.full_like(weight, torch.inf).masked_fill(cheap, _CHEAP_SCALE)
    return saturating_root(violation, weight, scale)


def _as_vector(per_step: Tensor) -> Tensor:
    """Body by body, as the condensed QP orders its inputs."""
    return per_step.transpose(1, 2).flatten(1)


def _as_inputs(vector: Tensor, problem: JointProblem) -> Tensor:
    return vector.unflatten(1, (problem.planned, -1, 2)).transpose(1, 2)


def _solve(start: Tensor, problem: JointProblem, config: PlannerConfig, share: float, iterations: int) -> Tensor:
    """Levenberg-Marquardt steps. With autograd on they are undamped, and carry the implicit gradient."""
    variable, tracked = theseus.Vector(tensor=start, name="inputs"), torch.is_grad_enabled()
    objective = theseus.Objective(dtype=start.dtype)
    objective.add(_JointResiduals(variable, problem, config, share))
    objective.to(start.device)
    # Theseus takes a rejected step, which leaves the error as it was, for convergence; hence no tolerances.
    optimiser = theseus.LevenbergMarquardt(
        objective, theseus.CholeskyDenseSolver, max_iterations=iterations, abs_err_tolerance=0, rel_err_tolerance=0
    )
    options = {"damping": config.damping, "adaptive_damping": not tracked, "ellipsoidal_damping": False}
    options |= {} if tracked else {"damping": 1.0, "up_damping_ratio": 30.0, "down_damping_ratio": 5.0}
    return theseus.TheseusLayer(optimiser, vectorize=False).forward({"inputs": start}, options)[0]["inputs"]


def optimise(problem: JointProblem, config: PlannerConfig) -> Optimised:
    """Optimise each class from its seed, which is kept if the merit ends no better.

    The gradient is that of one Gauss-Newton step at the solution, whatever `config.differentiate` says.
    """
    iterations = _STEPS_PER_ROUND * config.rounds
    with torch.no_grad():
        found = _as_vector(problem.seed_input)
        for share in _PENALTY_STAGES:
            found = _solve(found.clone(), problem, config, share, iterations)
    solved = all_per_member(found.isfinite())
    found = keep(solved, found)
    if torch.is_grad_enabled():
        stepped = _solve(found.clone(), problem, config, 1.0, 1)
        found = found + keep(solved, stepped - stepped.detach())
    inputs = _as_inputs(found, problem).clamp(problem.lower, problem.upper)
    points = [assess(problem, candidate, config) for candidate in (problem.seed_input, inputs)]
    count = torch.full_like(solved, len(_PENALTY_STAGES) * iterations, dtype=torch.long)
    return best_of(
        problem,
        points,
        (solved & (points[1].merit <= points[0].merit)).long(),
        solved,
        count,
        torch.zeros_like(found[:, 0]),
    )
