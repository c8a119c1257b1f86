"""From the flat batch of optimised classes back to one plan per scene."""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.slots import Slots
from ijp_torch.core.tensor_dataclass import spread
from ijp_torch.guided.mpc.sqp import Optimised
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.failures import trusted_classes
from ijp_torch.planning.homotopy.mode_vectors import best_of_each_class, break_ties, mode_of, swept_angle
from ijp_torch.planning.plan import Classes, Plan, PlanStatus, pick
from ijp_torch.world.scene import Scene


class Solutions(NamedTuple):
    """One optimised class for each problem. Bodies are the ego and then some agents."""

    slots: Slots
    result: Optimised
    cost: Float[Tensor, " problem"]
    prediction_mode: Int[Tensor, " problem"]
    lane: Int[Tensor, " problem"]
    """Equal for the classes of a scene that end in the same lane."""
    place: Int[Tensor, "problem body"]
    """Each body's place in the scene."""
    considered: Bool[Tensor, "problem body"]
    joint: Bool[Tensor, "problem planned"]
    moved: Float[Tensor, "problem planned time 4"]
    """x, y, speed and heading of the first bodies."""
    tracked: Float[Tensor, "problem time 4"]


def choose_class(
    scene: Scene,
    futures: Float[Tensor, "batch mode agent time 4"],
    solutions: Solutions,
    reference: Float[Tensor, "batch time 4"],
    roles: Int[Tensor, "batch agent"],
    sound: Bool[Tensor, " batch"],
    config: PlannerConfig,
) -> Plan:
    """Take the cheapest class, and put the bodies of all back in the scene's order."""
    result, agents = solutions.result, futures.shape[2]
    used, scene_index, flat = solutions.slots.used, solutions.slots.scene, solutions.slots.problem
    # Padding is written to a spare agent, which is then dropped.
    place, moved = solutions.place.where(solutions.considered, agents), solutions.moved
    states = torch.nn.functional.pad(futures[scene_index, solutions.prediction_mode], (0, 0, 0, 0, 0, 1))
    states = states.scatter(1, place[:, : moved.shape[1], None, None].expand_as(moved), moved)[:, :agents]

    def per_agent(of_bodies: Tensor) -> Tensor:
        """A flag of each body, for each of the scene's agents but the ego."""
        empty = of_bodies.new_zeros(len(place), agents + 1)
        return empty.scatter(1, place[:, 1 : of_bodies.shape[1]], of_bodies[:, 1:])[:, :agents]

    considered = per_agent(solutions.considered)
    positions = torch.cat([scene.state[scene_index, :, None], states], 2).detach()[..., :2]
    modes = (mode_of(swept_angle(positions[:, :1], positions), config.mode_threshold) * considered)[flat]
    cost, intrusion = solutions.cost[flat], result.violation["collision"][flat]
    trusted = trusted_classes(used, result.solved[flat], cost.detach(), intrusion, config.safety.clearance_across)
    solved = trusted.any(1)
    candidates = trusted.where(solved[:, None], used)
    ranking = break_ties(cost.detach().where(candidates, torch.inf))
    valid = candidates & best_of_each_class(torch.cat([modes, solutions.lane[flat][..., None]], -1), ranking)
    chosen = ranking.argmin(1)
    best = pick(flat, chosen)
    status = torch.where(solved, int(PlanStatus.OK), int(PlanStatus.SOLVER_FAILED))
    status = status.where(sound, int(PlanStatus.INVALID_INPUT))

    def guarded(tensor: Tensor) -> Tensor:
        return tensor.where(spread(solved & sound, tensor), tensor.detach())

    classes = Classes(
        states=guarded(states[flat]),
        inputs=guarded(result.trajectory.inputs[:, : scene.horizon, 0][flat]),
        modes=modes,
        prediction_mode=solutions.prediction_mode[flat],
        merit=guarded(result.merit[flat]),
        cost=guarded(cost.where(valid, torch.inf)),
        valid=valid,
    )
    return Plan(
        classes=classes,
        chosen=chosen,
        status=status,
        considered=considered[best],
        joint=per_agent(solutions.joint)[best],
        reference=guarded(reference),
        violation={name: worst[best] for name, worst in result.violation.items()},
        iterations=result.iterations[best],
        residual=result.residual[flat].amax(1),
        tracked=guarded(solutions.tracked[best]),
        roles=roles,
    )
