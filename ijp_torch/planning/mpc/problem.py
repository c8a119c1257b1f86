"""The joint problem of each (scene, class): its seed, its goal, and the bounds on its inputs.

The ego and its fallback turn about their rear axles. An EC agent keeps to its predicted path: its one input is an
acceleration beyond the predicted one, which acts only once the agent has seen the ego in its way.
"""

from dataclasses import dataclass

from ijp_torch.kernels.arrays import Array, Table, fixed, smooth
from ijp_torch.kernels.language import decision, decision_kernel, kernel
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.bodies import Body, Inputs, body_of, drive
from ijp_torch.planning.given import Agents, present
from ijp_torch.planning.homotopy.courses import Course, Courses, Manoeuvre, lane_of, offset_on
from ijp_torch.planning.homotopy.sampler import Samples
from ijp_torch.planning.homotopy.steering import Steered
from ijp_torch.planning.recent import last_effort, present_yaw_rate
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.mapped_lanes import PRESENT
from ijp_torch.planning.reference.path import OWN, WIDE
from ijp_torch.planning.sizes import config, sizes

PLAN, FALLBACK = 0, 1
"""The first two planned bodies."""
_PASSES = 0.3
"""A course that is this far off its lane beside an obstacle is passing it [m]."""


@dataclass
class Goal:
    """Offsets are from the path."""

    target: float
    way_out: float
    """How far left of its present lane the class gets past that lane's end; 0 if it stays."""
    road: int
    """`OWN` or `WIDE`."""
    last_effort: Inputs
    """The inputs driven last, less those that were free."""
    yaw_rate: float
    """The ego's at present."""


class Problems(Table):
    """A flat batch. Planned bodies are the plan, the fallback if there is one, and the EC agents."""

    scene: Array[int] = fixed("problem")
    slot: Array[int] = fixed("problem")
    lane: Array[int] = fixed("problem")
    """The one of the `Lanes` that it ends in."""
    goal: Array[Goal] = fixed("problem")
    seed: Array[Body] = smooth("problem instant")
    """The ego's."""
    inputs: Array[Inputs] = smooth("problem step planned")
    """Where the optimiser starts."""
    lower: Array[Inputs] = smooth("problem step planned")
    upper: Array[Inputs] = smooth("problem step planned")
    exists: Array[bool] = fixed("problem planned")
    """False for padding, which has no bounds."""
    base_cost: Array[float] = smooth("problem")
    """What the class costs whatever its inputs."""


@decision
def course_of(p: int) -> Course:
    """The one that problem p was seeded on."""
    b = Problems.scene[p]
    return Courses.all[b, Samples.decision[b, Problems.slot[p]].course]


@kernel("problem")
def drive_seeds(p: int) -> None:
    """A trajectory that is given takes the seed's place."""
    b, slot = Problems.scene[p], Problems.slot[p]
    Problems.seed[p, 0] = body_of(present(b, 0))
    for t in range(sizes.step):
        if sizes.given > 0:
            Problems.seed[p, t + 1] = Futures.bodies[b, sizes.agent, t + 1]
        else:
            Problems.seed[p, t + 1] = drive(Problems.seed[p, t], Agents.size[b, 0], Steered.inputs[b, slot, t], t)
        Problems.inputs[p, t, PLAN] = Steered.inputs[b, slot, t]


@decision_kernel("problem")
def set_goals(p: int) -> None:
    """And the bounds of the egos."""
    b, course = Problems.scene[p], course_of(p)
    lane, own = lane_of(course), Lanes.lanes[b, PRESENT]
    target = Lanes.lanes[b, lane].offset
    way_out = target - own.offset
    if lane == PRESENT:
        course = _with_a_way_past(b, course) if config.sampler.single_start else course
        beside = offset_on(course, own.reach + Agents.size[b, 0].length) - own.offset
        way_out = beside if abs(beside) > _PASSES else 0.0
    Problems.lane[p] = lane
    Problems.goal[p] = Goal(target, way_out, WIDE if course.borrows else OWN, last_effort(b), present_yaw_rate(b))
    for ego in range(sizes.egos):
        Problems.exists[p, ego] = True
        for t in range(sizes.step):
            Problems.lower[p, t, ego] = Inputs(-config.limits.max_braking, -config.limits.max_yaw_rate)
            Problems.upper[p, t, ego] = Inputs(config.limits.max_acceleration, config.limits.max_yaw_rate)


@decision
def _with_a_way_past(b: int, course: Course) -> Course:
    """A single start gets the road of the class that would pass what is parked in the lane, if there is one."""
    for number in range(Manoeuvre.PASS_LEFT, Manoeuvre.PASS_RIGHT + 1):
        if Courses.all[b, number].valid and Courses.all[b, number].manoeuvre == number:
            return Courses.all[b, number]
    return course
