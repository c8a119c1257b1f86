"""The `Ledger` of solved guided problems."""

import torch
from torch import Tensor

from ijp_torch.guided.mpc.linearisation import Evaluation, build_qp
from ijp_torch.guided.mpc.sqp import Optimised
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.ledger import Ledger, with_own_costs
from ijp_torch.qp.layer import solve_qp

_COST_NAMES = {"tracking": "tracking.all", "effort": "effort.inputs", "jerk": "effort.jerk"}


@torch.no_grad()
def draw_up(result: Optimised, cost: Tensor, places: Tensor, config: PlannerConfig) -> Ledger:
    """The costs are those of all planned bodies together, and only collision rows say whom they are about.

    Args:
        cost: What the choice compares.
        places: Each body's place in the scene.
    """
    problem, inputs = result.trajectory.problem, result.trajectory.inputs
    point = Evaluation.at(problem, inputs, config)
    totals, ours = [own.total() for own in point.residuals], len(problem.costs)
    terms = {_COST_NAMES[term.__name__]: total for term, total in zip(problem.costs, totals[:ours], strict=True)}
    counts = {name: group.value.shape[2] for name, group in point.rows.groups.items()}
    terms |= {name: own.sum(1) for name, own in zip(counts, point.penalties.split([*counts.values()], 1), strict=True)}
    terms |= {"choice.lane": problem.base_cost.detach(), "choice.risk": cost.detach() - point.merit}
    terms = with_own_costs(terms, dict(zip(problem.own.costs if problem.own else (), totals[ours:], strict=True)))

    qp, steps = build_qp(point, config), inputs.shape[1]
    radius = inputs.new_tensor([config.acceleration_step, config.yaw_rate_step])
    solution = solve_qp(qp.replace(lower=qp.lower.maximum(-radius), upper=qp.upper.minimum(radius)), config.solver)
    first, second = problem.pairs.bodies.unbind(-1)
    # Collision rows come first. Those between two other agents are put down to the first of them.
    agents = places.gather(1, second.where(first == 0, first)).repeat(1, 2)[:, None].expand(-1, steps, -1)
    names = [name for name, count in counts.items() for _ in range(count)]
    times, room = [problem.dt * (step + 1) for step in range(steps)], (qp.upper[:, :, 0], -qp.lower[:, :, 0])
    return Ledger.of(terms, names, times, qp.row_bound, agents, solution.multipliers, room)
