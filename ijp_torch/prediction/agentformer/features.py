"""Network inputs, scaled to about one. All but an agent's place in the scene are in its own frame."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.world.geometry import to_frame, wrap_angle
from ijp_torch.world.scene import Scene
from ijp_torch.world.tracks import Kind

MOTION, IDENTITY, RELATION, LANE_EXTRAS = 7, 6 + len(Kind), 11, 3
"""Numbers of features. A lane piece has two for each point, and the extras."""


def motion(states: Float[Tensor, "*#batch 4"], present: Float[Tensor, "*#batch 4"], elapsed: Tensor | float) -> Tensor:
    """States relative to the agent's present one, `elapsed` seconds later."""
    along, across = to_frame(states[..., 0] - present[..., 0], states[..., 1] - present[..., 1], present[..., 3])
    turn, speed = wrap_angle(states[..., 3] - present[..., 3]), states[..., 2]
    surplus = along - present[..., 2] * elapsed
    return torch.stack(
        [along / 20, surplus / 2, across, speed / 10, speed.tanh(), speed - present[..., 2], 4 * turn], -1
    )


def identity(scene: Scene) -> Float[Tensor, "batch agent feature"]:
    """Size, kind, and pose relative to the ego."""
    state, ego = scene.state, scene.state[:, :1]
    along, across = to_frame(state[..., 0] - ego[..., 0], state[..., 1] - ego[..., 1], ego[..., 3])
    turn = state[..., 3] - ego[..., 3]
    kind = (scene.kind[..., None] == torch.arange(len(Kind), device=state.device)).to(state.dtype)
    return torch.cat([torch.stack([along / 50, across / 20, turn.cos(), turn.sin()], -1), scene.size / 5, kind], -1)


def relations(scene: Scene, acceleration: Float[Tensor, "batch agent"]) -> Float[Tensor, "batch agent agent feature"]:
    """How agent j (the third index) looks from agent i."""
    own, other = scene.state[:, :, None], scene.state[:, None]
    along, across = to_frame(other[..., 0] - own[..., 0], other[..., 1] - own[..., 1], own[..., 3])
    turn, lengths = other[..., 3] - own[..., 3], (scene.size[:, :, None, 0] + scene.size[:, None, :, 0]) / 2
    in_lane = torch.exp(-((across / 2) ** 2))
    nearness = torch.exp(-(along.abs() - lengths).clamp(min=0) / (5 + own[..., 2].abs()))
    features = [along / 30, (across / 6).tanh(), in_lane, nearness, in_lane * nearness * (along / 2).tanh()]
    features += [turn.cos(), turn.sin(), (other[..., 2] * turn.cos() - own[..., 2]) / 3, other[..., 2] * turn.sin() / 3]
    features += [own[..., 2].expand_as(turn) / 10, acceleration[:, None].expand_as(turn) / 2]
    return torch.stack(features, -1)


def nearby_lanes(
    scene: Scene, count: int
) -> tuple[Float[Tensor, "batch agent piece feature"], Bool[Tensor, "batch agent piece"]]:
    """For each agent, the lane pieces nearest to where it is heading, and which of them exist."""
    lanes, state = scene.lanes, scene.state[:, :, None, None]
    points = lanes.points[:, None]
    along, across = to_frame(points[..., 0] - state[..., 0], points[..., 1] - state[..., 1], state[..., 3])
    distance = ((along - state[..., 2]).square() / 9 + across.square()).amin(-1)
    order = distance.where(lanes.valid[:, None], torch.inf).argsort(dim=-1, stable=True)[..., :count]
    members = torch.arange(len(order), device=order.device)[:, None, None]
    along, across = (part.take_along_dim(order[..., None], 2) for part in (along, across))
    limit = lanes.speed_limit[members, order]
    known = limit.isfinite()
    extras = torch.stack([known, keep(known, limit) / 10, lanes.ends_at_red[members, order]], -1)
    return torch.cat([along / 20, across / 4, extras], -1), lanes.valid[members, order]
