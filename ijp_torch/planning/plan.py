"""What the planner returns."""

from dataclasses import dataclass
from enum import IntEnum

from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.ledger import Ledger


class PlanStatus(IntEnum):
    """How planning ended for one scene. Any but `OK` gives zero gradient."""

    OK = 0
    SOLVER_FAILED = 1
    """No class that is as safe as the cheapest had all its QPs solved. The plan is drivable, but less optimised.
    `Plan.residual` tells by how much; raise the solver's `max_iterations`, or bring the weights closer together."""
    INVALID_INPUT = 2
    """The scene or the prediction holds a NaN or has no ego. The plan is finite, and means nothing."""


class Role(IntEnum):
    """What an agent is to the ego. `PlannerConfig.yielding` says which roles yield, and at what price."""

    NONE = 0
    """The ego itself, and padding."""
    NEIGHBOUR = 1
    """Drives the ego's way in another lane."""
    RIGHT_OF_WAY = 2
    """Crosses or comes towards the ego, or drives where the ego must give way."""
    ON_ROAD = 3
    """Drives on the road while the ego is beside it."""
    FOLLOWER = 4
    TAILGATER = 5
    """A follower that is evidently not going to stay behind."""
    AHEAD = 6
    PEDESTRIAN = 7
    PARKED = 8
    """A static obstacle, or a vehicle that stands in every predicted future."""


@dataclass(frozen=True, eq=False)
class Classes(TensorDataclass):
    """The optimised homotopy classes. Agents are the scene's, so agent 0 is the ego."""

    states: Float[Tensor, "batch slot agent time 4"]
    """x, y, speed, heading: the joint solution for the ego and EC agents, and the prediction for the rest."""
    inputs: Float[Tensor, "batch slot time 2"]
    """The ego's acceleration and yaw rate."""
    modes: Int[Tensor, "batch slot agent"]
    """The mode vector of the solution; zero for the ego and for agents that were not considered."""
    prediction_mode: Int[Tensor, "batch slot"]
    merit: Float[Tensor, "batch slot"]
    """The nonlinear cost plus the penalties on violations."""
    cost: Float[Tensor, "batch slot"]
    """What the choice compares; infinite in a slot that is not valid."""
    valid: Bool[Tensor, "batch slot"]
    """False for an unused slot, for a class that ended with the mode vector and the lane of a cheaper one, and for
    one whose QP failed while another's plan could be used."""
    lane: Int[Tensor, "batch slot"] | None = None
    """The lane that it aims for: 0 for the ego's present one, 1 for that to its left, 2 for that to its right."""


@dataclass(frozen=True, eq=False)
class Plan(TensorDataclass):
    """The plans of a batch of scenes, in the scenes' frames. Time starts one step after the present."""

    classes: Classes
    chosen: Int[Tensor, " batch"]
    """The slot of the cheapest class."""
    status: Int[Tensor, " batch"]
    """Values of `PlanStatus`."""
    considered: Bool[Tensor, "batch agent"]
    """The EC and the fixed agents."""
    joint: Bool[Tensor, "batch agent"]
    """The EC agents."""
    reference: Float[Tensor, "batch time 4"]
    violation: dict[str, Float[Tensor, " batch"]]
    """For each constraint, the ego's worst violation in the chosen class, clearances included."""
    iterations: Int[Tensor, " batch"]
    """Solver steps of the chosen class, over all rounds."""
    residual: Float[Tensor, " batch"]
    """The largest QP residual of any class."""
    tracked: Float[Tensor, "batch time 4"] | None = None
    """What the ego tracked in the chosen class: `reference` moved into that class's lane, or else its guide."""
    roles: Int[Tensor, "batch agent"] | None = None
    """Values of `Role`."""
    ledger: Ledger | None = None
    """Only in a plan that is being explained."""

    @property
    def ok(self) -> Bool[Tensor, " batch"]:
        """Which scenes were planned without trouble."""
        return self.status == int(PlanStatus.OK)

    @property
    def states(self) -> Float[Tensor, "batch agent time 4"]:
        """All agents in the chosen class: the ego-conditioned prediction."""
        return pick(self.classes.states, self.chosen)

    @property
    def ego(self) -> Float[Tensor, "batch time 4"]:
        """The ego's x, y, speed and heading."""
        return pick(self.classes.states[:, :, 0], self.chosen)

    @property
    def inputs(self) -> Float[Tensor, "batch time 2"]:
        """The ego's acceleration and yaw rate."""
        return pick(self.classes.inputs, self.chosen)

    def ranking(self, scene: int) -> list[int]:
        """The valid slots of one scene: the chosen one, then the others by cost."""
        chosen, order = int(self.chosen[scene]), self.classes.cost[scene].argsort(stable=True).tolist()
        return [chosen, *(slot for slot in order if slot != chosen and self.classes.valid[scene, slot])]


def pick(per_slot: Tensor, slot: Int[Tensor, " batch"]) -> Tensor:
    """One entry of the second dimension for each member of the batch."""
    index = slot.view(-1, *[1] * (per_slot.ndim - 1)).expand(-1, 1, *per_slot.shape[2:])
    return per_slot.gather(1, index)[:, 0]
