"""From the flat batch of optimised problems back to one plan per scene."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import spread
from ijp_torch.planning.agents.joint_scene import Situation
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.homotopy.class_cost import class_cost
from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, break_ties, mode_of, swept_angle
from ijp_torch.planning.homotopy.seeds import Seeds
from ijp_torch.planning.mpc.sqp import Optimised
from ijp_torch.planning.plan import Classes, Plan, PlanStatus, pick
from ijp_torch.world.dynamics import from_model_state


def assemble(
    situation: Situation,
    seeds: Seeds,
    result: Optimised,
    futures: Float[Tensor, "batch mode agent time 4"],
    sound: Bool[Tensor, " batch"],
    config: PlannerConfig,
) -> Plan:
    """Compare the classes, and put their bodies back in the scene's order."""
    cast, trajectory, problem = situation.cast, result.trajectory, result.trajectory.problem
    planned, agents = cast.planned, futures.shape[2]
    # An unused slot repeats the problem before it, so everything in it is finite.
    flat = (seeds.valid.flatten().cumsum(0) - 1).view_as(seeds.valid)
    members = torch.arange(len(flat), device=flat.device)[:, None]
    scene_index, prediction_mode = members.expand_as(flat)[seeds.valid], seeds.prediction_mode[seeds.valid]

    cost = class_cost(situation, result, scene_index, prediction_mode, config)[flat].where(seeds.valid, torch.inf)
    positions = trajectory.bodies.detach()[..., :2].transpose(1, 2)
    modes = mode_of(swept_angle(positions[:, :1], positions), config.mode_threshold) * problem.valid
    ranking = break_ties(cost.detach())
    valid, chosen = seeds.valid & best_of_each_class(modes[flat], ranking), ranking.argmin(1)
    best = pick(flat, chosen)
    solved = result.solved[flat].all(1)
    status = torch.where(solved, PlanStatus.OK, PlanStatus.SOLVER_FAILED).where(sound, PlanStatus.INVALID_INPUT)

    walks, facing = problem.walks[:, None, :planned], problem.predicted[:, :1, :planned, 3]
    moved = from_model_state(trajectory.states, walks, facing).transpose(1, 2)[flat]
    # Padding is written to a spare agent, which is then dropped.
    place = cast.index.where(cast.valid, agents)
    states = torch.nn.functional.pad(futures[members, prediction_mode[flat]], (0, 0, 0, 0, 0, 1))
    states = states.scatter(2, place[:, None, :planned, None, None].expand_as(moved), moved)[:, :, :agents]

    def per_agent(of_bodies: Tensor) -> Tensor:
        """Spread the last dimension over the scene's agents; the ego gets zero."""
        index = place[:, 1 : of_bodies.shape[-1]].view(len(place), *[1] * (of_bodies.ndim - 2), -1)
        empty = of_bodies.new_zeros(*of_bodies.shape[:-1], agents + 1)
        return empty.scatter(-1, index.expand_as(of_bodies[..., 1:]), of_bodies[..., 1:])[..., :agents]

    def guarded(tensor: Tensor) -> Tensor:
        return tensor.where(spread(status == PlanStatus.OK, tensor), tensor.detach())

    classes = Classes(
        states=guarded(states),
        inputs=guarded(trajectory.inputs[:, :, 0][flat]),
        modes=per_agent(modes[flat]),
        prediction_mode=prediction_mode[flat],
        merit=guarded(result.merit[flat]),
        cost=guarded(cost.where(valid, torch.inf)),
        valid=valid,
    )
    return Plan(
        classes=classes,
        chosen=chosen,
        status=status,
        considered=per_agent(cast.valid),
        joint=per_agent(cast.valid[:, :planned]),
        reference=guarded(situation.reference.states),
        violation={name: worst[best] for name, worst in result.violation.items()},
        iterations=result.iterations[best],
        residual=result.residual[flat].amax(1),
    )
