"""The data of the guided problem, and its dynamics: every planned body is steered freely."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.planning.mpc.problem import JointProblem, Trajectory
from ijp_torch.world.dynamics import linearise, roll_out


@dataclass(frozen=True, eq=False, kw_only=True)
class GuidedProblem(JointProblem):
    """A joint problem in which every body has a target at every step."""

    target: Float[Tensor, "problem time planned 4"]
    """The ego's guide and the agents' predictions, in each body's own model."""
    target_input: Float[Tensor, "problem time planned 2"]
    """The inputs that cost no effort."""
    leeway: Float[Tensor, "problem instant agent 2"]
    """How far each EC agent may move left and right of its predicted path."""
    dt: float

    def trajectory(self, inputs: Float[Tensor, "problem time planned 2"]) -> Trajectory:
        """What follows from some inputs."""
        return GuidedTrajectory(self, inputs)


@dataclass(frozen=True, eq=False)
class GuidedTrajectory(Trajectory):
    """Dubins cars and double integrators."""

    problem: GuidedProblem

    def roll_out(self) -> Tensor:
        """The states that the inputs lead to."""
        problem = self.problem
        walks = problem.walks[:, : problem.planned]
        return roll_out(problem.start, self.inputs.transpose(1, 2), problem.dt, walks).transpose(1, 2)

    def dynamics(self) -> tuple[Tensor, Tensor]:
        """Derivatives of each step in the state that it starts from, and in its input."""
        problem = self.problem
        before = torch.cat([problem.start[:, None], self.states[:, :-1]], 1)
        return linearise(before, problem.dt, problem.walks[:, None, : problem.planned])

    def effort(self) -> Tensor:
        """The inputs beyond those that are free."""
        return self.inputs - self.problem.target_input
