"""The data of the joint problem, and its dynamics.

The ego and its fallback are Dubins cars. An EC agent keeps to its predicted path: its one input is an acceleration
beyond the predicted one, which acts only once the agent has seen the ego in its way.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.lazy import lazy
from ijp_torch.planning.agents.paths import AgentPaths, Sight
from ijp_torch.planning.horizon import Horizon
from ijp_torch.planning.mpc.problem import JointProblem, Trajectory
from ijp_torch.planning.reference.forecast import Forecast
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.planning.reference.path import Location
from ijp_torch.planning.reference.places import Places


class Yielders(NamedTuple):
    """The EC agents of each class."""

    paths: AgentPaths
    gate: Float[Tensor, "problem agent time"]
    """The share of each step in which the agent's input acts."""
    cut_off: Bool[Tensor, "problem agent"]
    """Whether the ego goes directly in front of it."""
    noticed: Int[Tensor, "problem agent"]
    """The instant by which the ego must have shown itself; 0 for none."""
    gap_penalty: Float[Tensor, "problem agent"]
    leader: Int[Tensor, "problem agent"]
    """The EC agent that it queues behind; itself for none."""
    room_in_queue: Float[Tensor, "problem agent instant"]
    """The predicted gap to that one, less the standstill gap."""


class Leaders(NamedTuple):
    """The agents that the ego keeps its distance behind, wherever they are on its way."""

    places: Places
    counts: Bool[Tensor, "problem agent"]
    passes_by: Bool[Tensor, "problem agent"]
    """Whether it is a vehicle in motion, which is soon gone if it crosses."""
    margin: Float[Tensor, "problem agent"]
    """One is on the ego's way if it is this near to its side."""
    standstill_gap: Float[Tensor, "problem agent"]
    time_gap: Float[Tensor, "problem 1"]


class LaneGoal(NamedTuple):
    """Offsets from the path, and where the lane that the ego starts in ends."""

    target: Float[Tensor, " problem"]
    present: Float[Tensor, " problem"]
    way_out: Float[Tensor, " problem"]
    """How far left of that lane the class gets past its end; 0 if it stays."""
    end: Float[Tensor, " problem"]
    """For the ego's centre."""


@dataclass(frozen=True, eq=False, kw_only=True)
class InteractiveProblem(JointProblem):
    """Bodies are the ego, its fallback, the EC agents, the fixed ones, and the agents as the fallback meets them."""

    clock: Horizon
    pace: Pace
    goal: LaneGoal
    yielders: Yielders
    leaders: Leaders
    saturation: Float[Tensor, "planned 4"]
    """Beyond about these, tracking errors cost in proportion."""
    forecast: Forecast | None

    def trajectory(self, inputs: Float[Tensor, "problem time planned 2"]) -> Trajectory:
        """What follows from some inputs."""
        return InteractiveTrajectory(self, inputs)


@dataclass(frozen=True, eq=False)
class InteractiveTrajectory(Trajectory):
    """All that several terms need is worked out once."""

    problem: InteractiveProblem

    @lazy
    def delays(self) -> tuple[Float[Tensor, "problem agent instant"], Float[Tensor, "problem agent instant"]]:
        """Each EC agent's station and speed, less the predicted ones."""
        problem, clock = self.problem, self.problem.clock
        acting = self.inputs[:, :, problem.egos :, 0].mT * problem.yielders.gate
        speed, moving = clock.integrate(acting.new_zeros(()), acting)
        lag, speed = (torch.nn.functional.pad(part, (1, 0)) for part in ((clock.steps * moving).cumsum(-1), speed))
        return lag, speed

    @lazy
    def on_path(self) -> Location:
        """Of the egos, as (problem, instant, ego)."""
        return self.problem.road.locate(self.bodies[:, :, : self.problem.egos, :2])

    @lazy
    def path_heading(self) -> tuple[Float[Tensor, "problem instant ego"], Float[Tensor, "problem instant ego"]]:
        """The heading that following the path takes, and the path's curvature there."""
        problem, pace = self.problem, self.problem.pace
        station = self.on_path.station + problem.clock.lead[:, None] * self.bodies[:, :, : problem.egos, 2]
        behind, here, ahead = pace.heading(station[..., None] + constant([-1.0, 0.0, 1.0], station)).unbind(-1)
        return here, (ahead - behind) / 2

    @lazy
    def speed_caps(self) -> Float[Tensor, "problem instant ego 2 2"]:
        """The rows of `Pace.speeds` where the egos are, and a metre further on."""
        pace, station = self.problem.pace, self.on_path.station
        return pace.lookup(pace.speeds, station[..., None] + constant([0.0, 1.0], station))

    @lazy
    def agent_facing(self) -> tuple[Float[Tensor, "problem time agent"], Float[Tensor, "problem time agent"]]:
        """The cosine and sine of each EC agent's heading."""
        heading = self.states[:, :, self.problem.egos :, 3]
        return heading.cos(), heading.sin()

    @lazy
    def sight(self) -> Sight:
        """The ego as the EC agents see it, as (problem, agent, instant)."""
        return self.problem.yielders.paths.sight(self.bodies[:, :, 0], self.problem.size[:, 0])

    def roll_out(self) -> Tensor:
        """The states that the inputs lead to."""
        problem, egos = self.problem, self.problem.egos
        of_egos = problem.clock.drive(problem.start[:, :egos], self.inputs[:, :, :egos].transpose(1, 2))
        return torch.cat([of_egos, problem.yielders.paths.delayed(*self.delays)[:, :, 1:]], 1).transpose(1, 2)

    def dynamics(self) -> tuple[Tensor, Tensor]:
        """Derivatives of each step in the state that it starts from, and in its input.

        An agent's change of position is carried along its path. How that turns its box is left out.
        """
        problem, egos = self.problem, self.problem.egos
        step, blend = problem.clock.steps[:, None], problem.clock.blend[:, None]
        before = torch.cat([problem.start[:, None], self.states[:, :-1]], 1)
        speed, facing = torch.lerp(before[..., 2:], self.states[..., 2:], blend[..., None]).unbind(-1)
        is_ego = torch.arange(problem.planned, device=step.device) < egos
        facing = facing.where(is_ego, self.states[..., 3])
        along = torch.stack([facing.cos(), facing.sin()], -1)
        across = (speed * is_ego)[..., None] * torch.stack([-along[..., 1], along[..., 0]], -1)

        identity = torch.eye(2, dtype=step.dtype, device=step.device)
        along_before = torch.stack([before[..., 3].cos(), before[..., 3].sin()], -1)
        carried = identity.where(is_ego[:, None, None], along[..., None] * along_before[..., None, :])
        moved = step[..., None, None] * torch.stack([along, across], -1)
        kept = identity.expand_as(moved)
        state_matrix = torch.cat([torch.cat([carried, moved], -1), torch.nn.functional.pad(kept, (2, 0))], -2)

        gate = torch.nn.functional.pad(problem.yielders.gate.mT, (egos, 0), value=1.0)
        acts = step[..., None] * torch.stack([gate, is_ego.expand_as(gate)], -1)
        return state_matrix, torch.cat([blend[..., None, None] * moved, kept], -2) * acts[..., None, :]

    def effort(self) -> Tensor:
        """The inputs, less the yaw rate that following the path takes."""
        return self._effort

    @lazy
    def _effort(self) -> Tensor:
        problem = self.problem
        curving = self.path_heading[0].diff(dim=1) / problem.steps
        return self.inputs - torch.nn.functional.pad(curving[..., None], (1, 0, 0, problem.planned - problem.egos))
