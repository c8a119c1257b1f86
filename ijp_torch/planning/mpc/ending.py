"""The terminal value of an iterate.

Collisions are cheap in the tail, and nothing counts after it. So a lane change could end squeezed in just before a
driver who does not yield, and seem a bargain. Such an end does not count as made.
"""

from ijp_torch.kernels.language import decision, function
from ijp_torch.kernels.maths import square
from ijp_torch.planning.agents.in_line import Queues
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, Predicted
from ijp_torch.planning.homotopy.terminal import IN_LANE, Welcome, terminal_value
from ijp_torch.planning.mpc.problem import PLAN, Problems, course_of
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.mpc.yielders import Yielders
from ijp_torch.planning.reference.lanes import drives_in_lane, must_merge
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import config, sizes


@function
def value_of_end(p: int) -> float:
    """At the end of the tail."""
    end, speed = Trajectory.on_path[p, PLAN, sizes.step], Trajectory.bodies[p, PLAN, sizes.step].speed
    return terminal_value(Problems.scene[p], course_of(p), end.station, end.offset, speed, _welcome(p))


@decision
def _welcome(p: int) -> int:
    if Yielders.most_reluctant[p] > 0:
        return Welcome.YIELDS
    for agent in range(sizes.agent):
        if _is_in_the_way(p, agent):
            return Welcome.IN_THE_WAY
    return Welcome.NOT_NEEDED


@decision
def _gets_in_late(p: int) -> bool:
    """Whether the ego is still outside the class's lane in the middle of the tail."""
    return abs(Trajectory.on_path[p, PLAN, (sizes.plan + sizes.step) // 2].offset - Problems.goal[p].target) > IN_LANE


@decision
def _is_in_the_way(p: int, agent: int) -> bool:
    """Whether an agent in the class's lane ends beside the ego, or behind it without the room to slow down."""
    b = Problems.scene[p]
    if not (is_other(b, agent) and drives_in_lane(b, agent, Problems.goal[p].target)):
        return False
    other, driver = Places.boxes[b, agent, sizes.step], Predicted.drivers[b, agent]
    ahead = other.station - Trajectory.on_path[p, PLAN, sizes.step].station
    closing = max(other.speed - Trajectory.bodies[p, PLAN, sizes.step].speed, 0.0)
    slowing_down = closing * driver.reaction_time + square(closing) / (2.0 * driver.braking)
    touching, wanted = other.along + Agents.size[b, 0].length / 2.0, config.yielding.standstill_gap / 2.0
    if config.agents_yield and must_merge(b) and _gets_in_late(p) and not Queues.follows[b, 0, agent]:
        wanted = config.yielding.standstill_gap + driver.time_gap * max(other.speed, 0.0)  # any less is to be asked for
    return ahead < touching and ahead > -touching - slowing_down - wanted
