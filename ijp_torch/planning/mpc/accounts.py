"""Drawing up the `Ledger` of solved problems. Ordinary planning neither runs nor compiles any of it."""

import torch
from torch import Tensor

from ijp_torch.kernels.arrays import Array, Data, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import square
from ijp_torch.kernels.operators import Operator
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.ledger import Ledger, with_own_costs
from ijp_torch.planning.mpc.constraints.headway import Leaders
from ijp_torch.planning.mpc.costs.jerk import jerk_of, jerk_weights
from ijp_torch.planning.mpc.costs.residual import saturating
from ijp_torch.planning.mpc.ending import value_of_end
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.model import RESIDUALS, Model, residual_of
from ijp_torch.planning.mpc.own_terms import OwnValues
from ijp_torch.planning.mpc.pairs import Pairs
from ijp_torch.planning.mpc.problem import FALLBACK, PLAN, Problems
from ijp_torch.planning.mpc.rows import Kept, Prices
from ijp_torch.planning.mpc.sqp import proximal_limit
from ijp_torch.planning.mpc.terms import BY_NAME, COSTS
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.planning.sizes import sizes
from ijp_torch.qp.layer import solve_qp


class _Accounts(Table):
    residual: Array[float] = fixed(f"problem step planned {RESIDUALS}")
    jerk: Array[float] = fixed("problem step planned")
    terminal: Array[float] = fixed("problem")
    paired: Array[int] = fixed("problem pair")
    """The agent of each of the `Pairs`."""
    leader: Array[int] = fixed("problem step 3")
    """That of each headway row."""


@decision
def _cost_of(p: int, t: int, body: int, number: int) -> float:
    residual = residual_of(p, t, body, number)
    if residual.weight > 0.0:
        return residual.weight * saturating(residual.value, residual.scale)
    return 0.0


@decision_kernel("problem step planned")
def _itemise_steps(p: int, t: int, body: int) -> None:
    for number in range(RESIDUALS):
        _Accounts.residual[p, t, body, number] = _cost_of(p, t, body, number)
    jerk, weights = jerk_of(p, t, body), jerk_weights(p, body)
    of_acceleration = weights.acceleration * square(jerk.acceleration)
    _Accounts.jerk[p, t, body] = of_acceleration + weights.yaw_rate * square(jerk.yaw_rate)


@decision_kernel("problem")
def _itemise_problems(p: int) -> None:
    _Accounts.terminal[p] = value_of_end(p)
    for k in range(sizes.pair):
        _Accounts.paired[p, k] = Pairs.all[p, k].agent
    for t in range(sizes.step):
        for row in range(3):
            _Accounts.leader[p, t, row] = Leaders.nearest[p, t + 1, row].agent


_itemise = Operator("itemise", [_itemise_steps, _itemise_problems], sizes)


@torch.no_grad()
def draw_up(problems: Data, inputs: Tensor, own: OwnTerms | None, config: PlannerConfig) -> Ledger:
    """At the best inputs of each problem. The multipliers are those of the QP that one more round would solve."""
    point = Iterate.at(problems, inputs, own, linearised=True).keeping_all()
    data, names = _itemise(point.data), _row_names(point.data)
    terms = _cost_terms(data)
    for name, penalty in zip(names, data[Kept.penalty].sum(1).unbind(1), strict=True):
        terms[name] = terms.get(name, 0.0) + penalty
    if (values := point.own) is not None:
        for name, margin in values.margins.items():
            terms[name] = OwnValues(values.terms, values.variables, {}, {name: margin}).merit()
            names += [name] * margin.shape[2]
        terms = with_own_costs(terms, {name: value.square().sum((1, 2)) for name, value in values.costs.items()})
    qp = point.whole_qp(point.model_within(proximal_limit(problems, config)))
    room = (data[Problems.upper] - inputs)[:, :, PLAN], (inputs - data[Problems.lower])[:, :, PLAN]
    multipliers, times = solve_qp(qp, config.solver).multipliers, data[Clock.times][1:].tolist()
    return Ledger.of(terms, names, times, qp.row_bound, _row_agents(data), multipliers, room)


def _cost_terms(data: Data) -> dict[str, Tensor]:
    residuals, jerk, egos = data[_Accounts.residual].sum(1), data[_Accounts.jerk].sum(1), data.sizes.egos
    names = [name for cost in COSTS for name in cost.names]
    terms: dict[str, Tensor] = {}
    for name, cost in zip(names, residuals[:, PLAN].unbind(1), strict=True):
        terms[name] = terms.get(name, 0.0) + cost
    of_bodies = residuals.sum(-1) + jerk
    delay = residuals[:, egos:, [name.startswith("tracking.") for name in names]].sum((1, 2))
    return terms | {
        "effort.jerk": jerk[:, PLAN],
        "others.delay": delay,
        "others.braking": of_bodies[:, egos:].sum(1) - delay,
        "others.asking": data[Problems.base_cost],
        "fallback.driving": of_bodies[:, FALLBACK:egos].sum(1),
        "choice.terminal": data[_Accounts.terminal],
        "choice.consistency": data[Model.beyond_merit] - data[_Accounts.terminal],
    }


def _row_names(data: Data) -> list[str]:
    """The fallback's rows are told from the plan's."""
    names = [name for name, rows in zip(BY_NAME, data[Prices.rows].tolist(), strict=True) for _ in range(rows)]
    bodies = data[Prices.blocks][0, :, 0].tolist()
    return [
        f"fallback.{name}" if body == FALLBACK < data.sizes.egos else name
        for name, body in zip(names, bodies, strict=True)
    ]


def _row_agents(data: Data) -> Tensor:
    """(problem, step, row), in the order in which each constraint has its rows."""
    size, chosen = data.sizes, data[Selected.agents][:, None]
    ec = chosen[..., : size.ec]
    of_rows = {
        "collision": data[_Accounts.paired][:, None].repeat(1, 1, 2),
        "yielding.following": ec,
        "yielding.no_reversing": ec,
        "yielding.queue": ec,
        "steering.room": ec,
        "yielding.notice": ec.repeat(1, 1, 2),
        "headway": data[_Accounts.leader],
        "homotopy": chosen.repeat_interleave(2, -1),
    }
    nobody, counts = chosen.new_zeros(1), zip(BY_NAME, data[Prices.rows].tolist(), strict=True)
    return torch.cat([of_rows.get(name, nobody).expand(size.problem, size.step, n) for name, n in counts if n], -1)
