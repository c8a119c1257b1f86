"""The nonlinear joint problem of each (scene, class), and a trajectory through it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.planning.config import Safety
from ijp_torch.planning.own_terms import OwnTerms
from ijp_torch.world.dynamics import linearise, roll_out


class Pairs(NamedTuple):
    """Bodies to keep apart."""

    bodies: Int[Tensor, "problem pair 2"]
    """The first is a planned one."""
    valid: Bool[Tensor, "problem pair"]
    moves: Bool[Tensor, "problem pair"]
    """Whether the planner can move the second too."""
    follows: Bool[Tensor, "problem pair"]
    """Whether the second is at present directly behind the first."""
    clearance: Float[Tensor, "problem pair 2"]
    """To keep beyond a front or rear face, and beyond a side [m]."""
    penalty: Float[Tensor, "problem pair"]


def clearances(with_pedestrian: Bool[Tensor, "*batch"], safety: Safety, like: Tensor) -> Float[Tensor, "*batch 2"]:
    """What the ego keeps along and across, from a vehicle or from a pedestrian."""
    of_vehicle = constant([safety.clearance_along, safety.clearance_across], like)
    return of_vehicle.where(~with_pedestrian[..., None], safety.clearance_pedestrian)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointProblem(TensorDataclass):
    """A flat batch of problems. Bodies are the planned ones, the ego first, and then the fixed ones."""

    costs: tuple[Callable[..., Any], ...]
    constraints: Mapping[str, Callable[..., Any]]
    start: Float[Tensor, "problem planned 4"]
    """In each body's own model, as are all inputs."""
    last_effort: Float[Tensor, "problem planned 2"]
    """The input driven last, less the one that was free."""
    seed_input: Float[Tensor, "problem time planned 2"]
    lower: Float[Tensor, "problem #time planned 2"]
    upper: Float[Tensor, "problem #time planned 2"]
    weights: Float[Tensor, "problem planned term"]
    predicted: Float[Tensor, "problem instant body 4"]
    """x, y, speed, heading of all bodies, the present first."""
    size: Float[Tensor, "problem body 2"]
    walks: Bool[Tensor, "problem body"]
    valid: Bool[Tensor, "problem body"]
    pairs: Pairs
    modes: Int[Tensor, "problem other"]
    """The seed's mode vector, over the agents."""
    base_cost: Float[Tensor, " problem"]
    """What the class costs whatever its inputs."""
    road: Carriageway
    target: Float[Tensor, "problem time planned 4"]
    """The ego's guide and the agents' predictions, in each body's own model."""
    target_input: Float[Tensor, "problem time planned 2"]
    """The inputs that cost no effort."""
    leeway: Float[Tensor, "problem instant agent 2"]
    """How far each EC agent may move left and right of its predicted path."""
    dt: float
    may_hold_pedestrians: bool
    """If not, their share of the work is skipped."""
    own: OwnTerms | None = None
    ego_given: bool = False
    """Whether the ego is held to its entry in `predicted`, whatever its inputs."""

    @property
    def planned(self) -> int:
        """The number of bodies that the planner moves."""
        return self.start.shape[1]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Inputs of all planned bodies, and what follows from them under the nonlinear dynamics."""

    problem: JointProblem
    inputs: Float[Tensor, "problem time planned 2"]

    @cached_property
    def states(self) -> Float[Tensor, "problem time planned 4"]:
        """The state after each input, in each body's own model."""
        problem = self.problem
        walks = problem.walks[:, : problem.planned]
        states = roll_out(problem.start, self.inputs.transpose(1, 2), problem.dt, walks).transpose(1, 2)
        return torch.cat([problem.predicted[:, 1:, :1], states[:, :, 1:]], 2) if problem.ego_given else states

    @cached_property
    def bodies(self) -> Float[Tensor, "problem instant body 4"]:
        """x, y, speed and heading of all bodies, the present first. A pedestrian's last two are zero."""
        problem = self.problem
        planned = torch.cat([problem.start[:, None], self.states], 1)
        bodies = torch.cat([planned, problem.predicted[:, :, problem.planned :]], 2)
        if not problem.may_hold_pedestrians:
            return bodies
        is_position = torch.arange(4, device=bodies.device) < 2
        return bodies * (is_position | ~problem.walks[:, None, :, None])

    def dynamics(self) -> tuple[Float[Tensor, "problem time planned 4 4"], Float[Tensor, "problem time planned 4 2"]]:
        """Derivatives of each step in the state that it starts from, and in its input."""
        problem = self.problem
        before = torch.cat([problem.start[:, None], self.states[:, :-1]], 1)
        return linearise(before, problem.dt, problem.walks[:, None, : problem.planned])

    def effort(self) -> Float[Tensor, "problem time planned 2"]:
        """The inputs beyond those that are free."""
        return self.inputs - self.problem.target_input
