"""Moving the ego aside for parked cars and other standing things that reach into its lane."""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.guided.reference.leaders import STANDING_SPEED, extents
from ijp_torch.guided.reference.path import Carriageway
from ijp_torch.planning.config import ReferenceConfig
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

_LOOK_TIME, _LOOK_DISTANCE = 4.0, 25.0
_SPARE = 0.25
"""Beyond the side margin, so that the obstacle is not taken for a leader while the guide is still moving over [m]."""
_AT_THE_SIDE = 0.8
"""Something nearer than this to a lane's centre stands in the lane, perhaps in a queue, and is not passed [m]."""


def nudged(
    scene: Scene, road: Carriageway, offsets: Float[Tensor, "batch lane"], settings: ReferenceConfig
) -> Float[Tensor, "batch lane"]:
    """Offsets from the path, moved by at most `settings.nudge` and no further than the carriageway allows."""
    if scene.valid.shape[1] == 1:
        return offsets
    state, half = scene.state[:, 1:], scene.size / 2
    where = road.locate(state[..., :2])
    _, along, across = extents(where, state[..., 3], half[:, 1:])
    look = (_LOOK_TIME * scene.state[:, :1, 2]).clamp(min=_LOOK_DISTANCE)
    stands = scene.valid[:, 1:] & (scene.kind[:, 1:] != int(Kind.PEDESTRIAN)) & (state[..., 2].abs() < STANDING_SPEED)
    stands &= (where.station + along > -half[:, :1, 0]) & (where.station - along < look)

    beside = offsets[..., None] - where.offset[:, None]
    needed = (across + half[:, :1, 1] + settings.side_margin)[:, None] - beside.abs()
    room = (where.room[..., 0, None].where(beside.mT > 0, where.room[..., 1, None])).mT - beside.abs() - half[:, :1, 1:]
    room = room.clamp(max=settings.nudge)
    passable = stands[:, None] & (beside.abs() > _AT_THE_SIDE) & (needed <= room)
    shift = torch.nn.functional.pad(
        torch.minimum(needed + _SPARE, room).clamp(min=0) * passable * beside.sign(), (0, 1)
    )
    return offsets + shift.amax(-1) + shift.amin(-1)
