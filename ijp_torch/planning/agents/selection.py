"""Which agents the planner looks at, which of them it may move, and how dearly."""

from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.reference.path import Carriageway
from ijp_torch.world.geometry import box_gap, to_frame, wrap_angle
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_PARKED_DISTANCE = 0.5
"""An agent that no mode moves further than this is parked [m]."""
_SAME_DIRECTION = 0.8
"""Two agents whose headings differ by less than this drive the same way [rad]."""
_LOOK_AHEAD = 1.5
"""The ego's box is stretched forward by this time at speed, so that what it must stop for counts as near [s]."""
_PRESENT_SHARE = 0.05
"""Weight of the present distance, which orders agents that pass equally close."""


@dataclass(frozen=True, eq=False)
class Cast(TensorDataclass):
    """The bodies of the joint problem: the ego, the EC agents, then the fixed ones."""

    index: Int[Tensor, "batch body"]
    """Their places in the scene; 0 for padding."""
    valid: Bool[Tensor, "batch body"]
    yield_factor: Float[Tensor, "batch agent"]
    """For every agent of the scene, the factor on eta_o that its role gives."""
    follows: Bool[Tensor, "batch planned body"]
    """Whether a body is at present directly behind a planned one."""

    @property
    def planned(self) -> int:
        """The number of bodies that the planner moves."""
        return self.follows.shape[1]

    def take(self, tensor: Tensor, dim: int = 1) -> Tensor:
        """Pick the bodies out of a tensor over the scene's agents."""
        members = torch.arange(len(self.index), device=self.index.device)[:, None]
        return tensor.movedim(dim, 1)[members, self.index].movedim(1, dim)


def in_line(own: Float[Tensor, "*#batch 4"], other: Float[Tensor, "*#batch 4"]) -> tuple[Tensor, Tensor, Tensor]:
    """Distances along and across the lane between two agents, and their heading difference.

    A chord of a circle is parallel to the mean of the headings at its ends, so this also holds in a curve.
    """
    turn = wrap_angle(other[..., 3] - own[..., 3])
    heading = own[..., 3] + (turn / 2).where(turn.abs() < _SAME_DIRECTION, 0.0)
    return *to_frame(other[..., 0] - own[..., 0], other[..., 1] - own[..., 1], heading), turn


def same_direction(turn: Tensor) -> Tensor:
    """Whether a difference of headings is that of two agents who drive the same way."""
    return turn.abs() < _SAME_DIRECTION


@torch.no_grad()
def select_agents(
    scene: Scene,
    futures: Float[Tensor, "batch mode agent time 4"],
    reference: Float[Tensor, "batch time 4"],
    road: Carriageway,
    config: PlannerConfig,
) -> Cast:
    """The agents that come nearest to the ego along their predictions. Of those that can yield, the nearest are EC."""
    state, size = scene.state, scene.size
    along, across, turn = in_line(state[:, :, None], state[:, None])
    follows = (along < 0) & (across.abs() < (size[:, :, None, 1] + size[:, None, :, 1]) / 2) & same_direction(turn)
    walks = scene.kind == Kind.PEDESTRIAN
    follows &= ~walks[:, None] & ~walks[:, :, None]
    still = ((futures[..., :2] - state[:, None, :, None, :2]).square().sum(-1) < _PARKED_DISTANCE**2).all(3).all(1)

    yielding, factor, movable = config.yielding, torch.ones_like(state[..., 0]), torch.ones_like(walks)
    closing = (state[..., 2] - state[:, :1, 2]).clamp(min=0)
    room = -along[:, 0] - (size[..., 0] + size[:, :1, 0]) / 2 - config.safety.clearance_along
    tailgates = follows[:, 0] & (room < closing.square() / (2 * (yielding.follower_braking or torch.inf)))
    roles = [  # a later role overrides an earlier one
        ((road.locate(state[:, :1, :2]).room < 0).any(-1), yielding.priority),
        (follows[:, 0], yielding.follower),
        (tailgates & (yielding.follower_braking is not None), None),
        (along[:, 0] > size[:, :1, 0] / 2, yielding.ahead),
        (walks, yielding.pedestrian),
        ((still & ~walks) | (scene.kind == Kind.STATIC), yielding.parked),
    ]
    for holds, value in roles:
        factor, movable = (factor.masked_fill(holds, value or 1.0), movable.masked_fill(holds, value is not None))

    distance = _least_distance(scene, futures, reference).where(scene.valid, torch.inf)
    distance[:, 0] = torch.inf
    joint, joint_valid = _nearest(distance.where(movable, torch.inf), config.ec_agents)
    fixed, fixed_valid = _nearest(distance.scatter(1, joint, torch.inf), config.fixed_agents)
    index = torch.cat([torch.zeros_like(scene.kind[:, :1]), joint, fixed], 1)
    members = torch.arange(len(index), device=index.device)[:, None, None]
    follows = follows[members, index[:, : 1 + joint.shape[1], None], index[:, None]]
    return Cast(index, torch.cat([scene.valid[:, :1], joint_valid, fixed_valid], 1), factor, follows)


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
