"""Which agents each class plans jointly, which it only avoids, and which of them yield to its seed."""

import math

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import square
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.paths import bumper_of, sight_of
from ijp_torch.planning.agents.roles import Roles, is_other
from ijp_torch.planning.agents.yielding import NEVER, Response, attentive, concluded, watch
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.mpc.problem import Problems
from ijp_torch.planning.sizes import config, sizes

_PRESENT_SHARE = 0.05
"""Weight of the present distance, which orders agents that pass equally close."""
_LOOK_AHEAD = 1.0
"""An agent that the ego stays behind counts as nearer by this time at the ego's speed [s]."""
_LATER = 20.0
"""Added to the distance of an agent that cannot reach the ego, and taken from that of one that must yield [m]."""


class Selected(Table):
    """For each class. Agents are named by their places in the scene, and 0 is padding."""

    response: Array[Response] = fixed("problem agent")
    """To the seed."""
    shielded: Array[bool] = fixed("problem agent")
    """Whether it is in line behind one that the ego cuts off. It then reacts to that one, and not to the ego."""
    out_of_reach: Array[bool] = fixed("problem agent")
    """Whether it is shielded and already behind the ego. One that the ego has yet to pass can still be hit."""
    distance: Array[float] = fixed("problem agent")
    """How near it comes to the seed."""
    agents: Array[int] = fixed("problem chosen")
    """The EC ones, and then the fixed ones."""
    near: Array[int] = fixed("problem near")
    """Those that the fallback avoids."""
    order: Array[float] = fixed("problem agent")


@decision_kernel("problem agent")
def watch_seeds(p: int, agent: int) -> None:
    """One agent's response, and its distance."""
    b, response = Problems.scene[p], Response()
    Selected.response[p, agent] = response
    Selected.distance[p, agent] = math.inf
    if not is_other(b, agent):
        return
    driver, can_yield = attentive(b, agent), Roles.yield_factor[b, agent] > 0.0
    waits, gap, gap_looking_ahead = Samples.goes_first[b, Problems.slot[p], agent], math.inf, math.inf
    for instant in range(sizes.instant):
        ego, bumper = Problems.seed[p, instant], bumper_of(b, agent, instant)
        sight = sight_of(b, agent, ego)
        response = watch(response, b, agent, instant, sight, driver, can_yield, waits)
        behind, otherwise = (
            bumper - Agents.size[b, agent].length - sight.front,
            max(sight.rear - bumper, sight.side_gap),
        )
        gap = min(gap, max(behind, otherwise))
        gap_looking_ahead = min(gap_looking_ahead, max(behind - _LOOK_AHEAD * ego.speed, otherwise))
    response = concluded(response, not sizes.ordered)
    now = wp.sqrt(square(present(b, agent).x - present(b, 0).x) + square(present(b, agent).y - present(b, 0).y))
    Selected.response[p, agent] = response
    Selected.distance[p, agent] = max(gap if response.cut_off else gap_looking_ahead, 0.0) + _PRESENT_SHARE * now


@decision_kernel("problem")
def select_agents(p: int) -> None:
    """The agents that come nearest to the seed. Of those that can yield, the ones that it counts on come first."""
    b = Problems.scene[p]
    for agent in range(sizes.agent):
        for other in range(sizes.agent):
            if Selected.response[p, other].cut_off and Queues.follows[b, other, agent]:
                Selected.shielded[p, agent] = True
        if Selected.shielded[p, agent] and sight_of(b, agent, Problems.seed[p, 0]).rear > bumper_of(b, agent, 0):
            Selected.out_of_reach[p, agent] = True
            Selected.distance[p, agent] = Selected.distance[p, agent] + _LATER

    for agent in range(sizes.agent):
        counted_on = Selected.response[p, agent].start < NEVER and not Selected.shielded[p, agent]
        Selected.order[p, agent] = math.inf
        if Roles.yield_factor[b, agent] > 0.0 and config.ec_agents > 0:
            Selected.order[p, agent] = Selected.distance[p, agent] - (_LATER if counted_on else 0.0)
    for place in range(sizes.ec):
        Selected.agents[p, place] = _take_first(p)

    _order_by_distance(p)
    for place in range(sizes.ec):
        Selected.order[p, Selected.agents[p, place]] = math.inf
    for place in range(sizes.ec, sizes.chosen):
        Selected.agents[p, place] = _take_first(p)

    _order_by_distance(p)
    for place in range(sizes.near):
        Selected.near[p, place] = _take_first(p)


@decision
def _order_by_distance(p: int) -> None:
    for agent in range(sizes.agent):
        Selected.order[p, agent] = Selected.distance[p, agent]


@decision
def _take_first(p: int) -> int:
    """Take the agent with the least `order` out of it; 0 if none is left."""
    first = 0
    for agent in range(sizes.agent):
        if Selected.order[p, agent] < Selected.order[p, first]:
            first = agent
    Selected.order[p, first] = math.inf
    return first
