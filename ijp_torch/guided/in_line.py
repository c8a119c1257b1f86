"""Who drives behind whom."""

from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.world.geometry import to_frame, wrap_angle
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_SAME_DIRECTION = 0.8
"""Two agents whose headings differ by less than this drive the same way [rad]."""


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


def followers(scene: Scene) -> Bool[Tensor, "batch agent agent"]:
    """For each agent, the vehicles that are at present behind it in its lane."""
    state, width = scene.state, scene.size[..., 1]
    along, across, turn = in_line(state[:, :, None], state[:, None])
    drives = scene.kind != int(Kind.PEDESTRIAN)
    behind = (along < 0) & (across.abs() < (width[:, :, None] + width[:, None]) / 2) & same_direction(turn)
    return behind & drives[:, None] & drives[:, :, None]
