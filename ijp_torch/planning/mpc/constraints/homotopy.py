"""Holding a class to the mode vector of its seed.

The rows are the distances of each swept angle from the two ends of its mode's interval [rad]. A swept angle changes
only with the final positions, so they are on at the plan's last step alone.
"""

import math

import warp as wp

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import at_least, square, wrap_angle
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.agents.selection import Selected
from ijp_torch.planning.bodies import Body
from ijp_torch.planning.homotopy.mode_vectors import NUDGE
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory, chosen_body
from ijp_torch.planning.sizes import config, sizes


@function
def _bearing(ego: Body, agent: Body) -> float:
    return wp.atan2(ego.y - agent.y + NUDGE, ego.x - agent.x)


@function
def _swept_angle(p: int, chosen: int) -> float:
    angle = 0.0
    for t in range(sizes.plan):
        before = _bearing(Trajectory.bodies[p, PLAN, t], chosen_body(p, chosen, t))
        angle += wrap_angle(_bearing(Trajectory.bodies[p, PLAN, t + 1], chosen_body(p, chosen, t + 1)) - before)
    return angle


@decision
def _interval_of_seed(p: int, chosen: int) -> tuple[float, float]:
    """The least and the greatest swept angle of its mode."""
    b, agent, threshold, angle = Problems.scene[p], Selected.agents[p, chosen], config.mode_threshold, 0.0
    for t in range(sizes.plan):
        before = _bearing(Problems.seed[p, t], Futures.bodies[b, agent, t])
        angle += wrap_angle(_bearing(Problems.seed[p, t + 1], Futures.bodies[b, agent, t + 1]) - before)
    if abs(angle) < threshold:
        return -threshold, threshold
    inner = threshold + math.pi * wp.floor((abs(angle) - threshold) / math.pi)
    if angle > 0.0:
        return inner, inner + math.pi
    return -inner - math.pi, -inner


@function
def _price(p: int, row: int) -> Price:
    return Price(config.safety.homotopy_penalty, 0.01, PLAN, sizes.egos + row // 2 if row // 2 < sizes.ec else PLAN)


@function
def _margin(p: int, t: int, row: int) -> Margin:
    chosen, side = row // 2, 1.0 if row % 2 == 0 else -1.0
    if t != sizes.plan - 1 or Selected.agents[p, chosen] == 0:
        return Margin()
    least, greatest = _interval_of_seed(p, chosen)
    value = side * (_swept_angle(p, chosen) - (least if side > 0.0 else greatest))
    ego, agent = Trajectory.bodies[p, PLAN, t + 1], chosen_body(p, chosen, t + 1)
    dx, dy = ego.x - agent.x, ego.y - agent.y
    by_ego = by_state(-dy, dx, 0.0, 0.0) * (side / at_least(square(dx) + square(dy), 1e-2))
    return Margin(True, value, by_ego, by_ego * (-1.0 if chosen < sizes.ec else 0.0), reported=value)


HOMOTOPY = Constraint(lambda sizes, config: 2 * sizes.chosen * config.safety.homotopy, _price, _margin)
