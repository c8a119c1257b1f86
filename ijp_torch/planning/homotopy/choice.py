"""From the flat batch of optimised classes back to one plan per scene."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.slots import Slots
from ijp_torch.core.tensor_dataclass import spread
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning.agents.roles import Roles
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.failures import trusted_classes
from ijp_torch.planning.given import Agents, Predicted
from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, break_ties, mode_of, swept_angle
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.sqp import Optimised
from ijp_torch.planning.plan import Classes, Plan, PlanStatus, pick


class Solutions(NamedTuple):
    """One optimised class for each problem."""

    problems: Data
    slots: Slots
    result: Optimised
    cost: Float[Tensor, " problem"]
    violation: dict[str, Float[Tensor, " problem"]]
    tracked: Float[Tensor, "problem time 4"]


def choose_class(
    solutions: Solutions, reference: Float[Tensor, "batch time 4"], sound: Bool[Tensor, " batch"], config: PlannerConfig
) -> Plan:
    """Take the cheapest class, and put the bodies of all back in the scene's order."""
    problems, (used, scene_index, _, flat), result = solutions.problems, solutions.slots, solutions.result
    states, agents = _all_agents(problems, result), problems[Selected.agents]
    considered = _marked(problems, agents)
    positions = torch.cat([problems[Agents.history][scene_index, :, -1:, :2], states[..., :2]], 2).detach()
    modes = (mode_of(swept_angle(positions[:, :1], positions), config.mode_threshold) * considered)[flat]

    cost, intrusion = solutions.cost[flat], solutions.violation["collision"][flat]
    trusted = trusted_classes(used, result.solved[flat], cost.detach(), intrusion, config.safety.clearance_across)
    solved = trusted.any(1)
    candidates = trusted.where(solved[:, None], used)
    ranking = break_ties(cost.detach().where(candidates, torch.inf))
    valid = candidates & best_of_each_class(torch.cat([modes, problems[Problems.lane][flat][..., None]], -1), ranking)
    chosen = ranking.argmin(1)
    best = pick(flat, chosen)
    status = torch.where(solved, int(PlanStatus.OK), int(PlanStatus.SOLVER_FAILED))
    ok = solved & sound

    def guarded(tensor: Tensor) -> Tensor:
        return tensor.where(spread(ok, tensor), tensor.detach()) if tensor.requires_grad else tensor

    classes = Classes(
        states=guarded(states[flat]),
        inputs=guarded(result.best.inputs[:, : problems.sizes.plan, PLAN][flat]),
        modes=modes,
        prediction_mode=problems[Predicted.mode][:, None].expand_as(flat).contiguous(),
        merit=guarded(result.best.merit[flat]),
        cost=guarded(cost.where(valid, torch.inf)),
        valid=valid,
    )
    return Plan(
        classes=classes,
        chosen=chosen,
        status=status.where(sound, int(PlanStatus.INVALID_INPUT)),
        considered=considered[best],
        joint=_marked(problems, agents[best, : problems.sizes.ec]) & config.agents_yield,
        reference=guarded(reference),
        violation=dict(zip(solutions.violation, torch.stack([*solutions.violation.values()])[:, best], strict=True)),
        iterations=result.iterations[best],
        residual=result.residual[flat].amax(1),
        tracked=guarded(solutions.tracked[best]),
        roles=problems[Roles.role],
    )


def _all_agents(problems: Data, result: Optimised) -> Float[Tensor, "problem agent time 4"]:
    """The joint solution for the ego and the EC agents, and the likeliest prediction for the rest."""
    size, bodies = problems.sizes, result.best.bodies[:, :, 1 : problems.sizes.plan + 1, :4]
    scene_index = problems[Problems.scene]
    predicted = problems[Predicted.states][scene_index, problems[Predicted.mode][scene_index]]
    yielding = bodies[:, size.egos :]
    # Padding is written to the ego's place, which is then replaced.
    places = problems[Selected.agents][:, : size.ec, None, None].expand_as(yielding)
    return torch.cat([bodies[:, :1], predicted.scatter(1, places, yielding)[:, 1:]], 1)


def _marked(problems: Data, agents: Tensor) -> Bool[Tensor, "batch agent"]:
    """Which of the scene's agents are among some."""
    return agents.new_zeros(len(agents), problems.sizes.agent, dtype=torch.bool).scatter(1, agents, agents > 0)
