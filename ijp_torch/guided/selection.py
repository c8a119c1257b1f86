"""Which agents the planner looks at, which of them it may move, and how dearly."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.guided.in_line import followers
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.guided.roles import classify_roles, yield_factors
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_LOOK_AHEAD = 1.5
"""The ego's box is stretched forward by this time at speed, so that what it must stop for counts as near [s]."""
_PRESENT_SHARE = 0.05
"""Weight of the present distance, which orders agents that pass equally close."""


@dataclass(frozen=True, eq=False)
class SelectedAgents(TensorDataclass):
    """The bodies of the joint problem: the ego, the EC agents, then the fixed ones."""

    index: Int[Tensor, "batch body"]
    """Their places in the scene; 0 for padding."""
    valid: Bool[Tensor, "batch body"]
    roles: Int[Tensor, "batch agent"]
    yield_factor: Float[Tensor, "batch agent"]
    """For every agent of the scene, the factor on eta_o that its role gives."""
    follows: Bool[Tensor, "batch planned body"]
    """Whether a body is at present directly behind a planned one."""
    ec_agents: int
    """So many bodies after the ego could yield. They are planned unless `agents_yield` is off."""

    @property
    def planned(self) -> int:
        """The number of bodies that the planner moves."""
        return self.follows.shape[1]

    def take(self, tensor: Tensor, dim: int = 1) -> Tensor:
        """Pick the bodies out of a tensor over the scene's agents."""
        members = torch.arange(len(self.index), device=self.index.device)[:, None]
        return tensor.movedim(dim, 1)[members, self.index].movedim(1, dim)


@torch.no_grad()
def select_agents(
    scene: Scene,
    futures: Float[Tensor, "batch mode agent time 4"],
    reference: Float[Tensor, "batch time 4"],
    road: Carriageway,
    config: PlannerConfig,
) -> SelectedAgents:
    """The agents that come nearest to the ego along their predictions. Of those that can yield, the nearest are EC."""
    follows = followers(scene)
    roles = classify_roles(scene, futures, follows[:, 0], road, config)
    factor = yield_factors(roles, config, futures) * (scene.kind != int(Kind.STATIC))
    distance = _least_distance(scene, futures, reference).where(scene.valid, torch.inf)
    distance[:, 0] = torch.inf
    joint, joint_valid = _nearest(distance.where(factor > 0, torch.inf), config.ec_agents)
    fixed, fixed_valid = _nearest(distance.scatter(1, joint, torch.inf), config.fixed_agents)
    index = torch.cat([torch.zeros_like(scene.kind[:, :1]), joint, fixed], 1)
    members = torch.arange(len(index), device=index.device)[:, None, None]
    planned = 1 + joint.shape[1] if config.agents_yield else 1
    follows = follows[members, index[:, :planned, None], index[:, None]]
    valid = torch.cat([scene.valid[:, :1], joint_valid, fixed_valid], 1)
    return SelectedAgents(index, valid, roles, factor.where(factor > 0, 1.0), follows, joint.shape[1])


def _least_distance(scene: Scene, futures: Tensor, reference: Tensor) -> Tensor:
    """Least gap to the ego, now or while it follows its reference."""
    state, size = scene.state, scene.size
    stretch = _LOOK_AHEAD * reference[..., 2]
    shift = torch.stack([reference[..., 3].cos(), reference[..., 3].sin()], -1) * stretch[..., None] / 2
    stretched = reference + torch.nn.functional.pad(shift, (0, 2))
    stretched_size = size[:, :1] + torch.nn.functional.pad(stretch[..., None], (0, 1))
    later = box_gap(stretched[:, None, None], stretched_size[:, None, None], futures, size[:, None, :, None])
    now = box_gap(state[:, :1], size[:, :1], state, size)
    centres = (state[..., :2] - state[:, :1, :2]).norm(dim=-1)
    return torch.minimum(later.amin((1, 3)), now).clamp(min=0) + _PRESENT_SHARE * centres


def _nearest(distance: Tensor, count: int) -> tuple[Tensor, Tensor]:
    values, order = (part[:, : min(count, distance.shape[1] - 1)] for part in distance.sort(dim=1, stable=True))
    return order * values.isfinite(), values.isfinite()
