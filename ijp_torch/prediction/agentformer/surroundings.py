"""What an agent has in front of it at each token of the decoder: the lanes that it could follow, and its leader."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.prediction.lane_following import LaneSegments, nearest_segments
from ijp_torch.world.geometry import to_frame
from ijp_torch.world.scene import Scene

FEATURES, CONTROLS = 10, 4
"""Numbers that the network reads for each agent, and numbers by which it steers along the lanes."""
_LOOK_TIME, _LOOK_DISTANCE = 0.9, 5.0
"""An agent looks at the lanes this far ahead: a time at its speed, and a least length."""
_PIECES = 6
_ALONG, _ACROSS, _HEADING = 2.5, 1.2, 0.6
"""Standard deviations with which a segment's pull fades: along it, across it [m], and in heading [rad]."""
_NO_LANE = -4.0
"""The logarithm of the pull of going straight on, which is all that is left off the map."""
_LEADER_WIDTH, _NO_LEADER = 1.8, 100.0
"""A leader is within the first of an agent's line [m]. The second stands in for the gap to none."""


class LanesAhead(NamedTuple):
    """The segments near the point that each agent looks at. The last stands for going straight on."""

    pull: Float[Tensor, "batch sample agent segment"]
    """The logarithm of how well each continues the agent's way."""
    turn: Float[Tensor, "batch sample agent segment"]
    """The sine of its direction less the agent's heading."""
    offset: Float[Tensor, "batch sample agent segment"]
    """How far left of it the agent would arrive on the arc that has that turn."""
    look: Float[Tensor, "batch sample agent"]

    @classmethod
    def of(cls, state: Float[Tensor, "batch sample agent 4"], lanes: LaneSegments) -> "LanesAhead":
        """Look ahead. No gradient flows back into the state."""
        x, y, speed, heading = state.detach().split(1, -1)
        look, cos, sin = (_LOOK_TIME * speed).clamp(min=_LOOK_DISTANCE), heading.cos(), heading.sin()
        x, y = x + look * cos, y + look * sin
        middle_x, middle_y, lane_cos, lane_sin, length = nearest_segments(x, y, lanes, _PIECES)
        dx, dy, turn = x - middle_x, y - middle_y, cos * lane_sin - sin * lane_cos
        along, offset = lane_cos * dx + lane_sin * dy, lane_cos * dy - lane_sin * dx + look * turn / 2
        pull = (cos * lane_cos + sin * lane_sin - 1) / _HEADING**2 + length.clamp(min=1e-12).log()
        pull = pull - ((along / _ALONG).square() + (offset / _ACROSS).square()) / 2
        pad = torch.nn.functional.pad
        return cls(pad(pull, (0, 1), value=_NO_LANE), pad(turn, (0, 1)), pad(offset, (0, 1)), look[..., 0])

    def features(self) -> Float[Tensor, "batch sample agent 5"]:
        """The mean turn and offset, how far the lanes fork to either side, and how far the agent is off the map."""
        share = self.pull.softmax(-1)
        turn, offset = (share * self.turn).sum(-1), (share * self.offset).sum(-1)
        apart = self.turn - turn[..., None]
        left, right = ((share * side.clamp(min=0).square()).sum(-1).sqrt() for side in (apart, -apart))
        return torch.stack([4 * turn, offset, 8 * left, 8 * right, share[..., -1]], -1)

    def curvature(self, controls: Float[Tensor, "batch sample agent 4"], last: Tensor) -> Tensor:
        """The curvature that follows the lanes [1/m].

        The four controls say: which side to take at a fork; how strongly to prefer a lane that continues the `last`
        curvature; how much of the lane's turn to take; and how firmly to head for its centre.
        """
        side, steadiness, following, centring = controls.unbind(-1)
        off_arc = (self.turn - (last * self.look)[..., None]).abs()
        share = (self.pull + 10 * (side[..., None] * self.turn - (steadiness + 0.5)[..., None] * off_arc)).softmax(-1)
        turn, offset = (share * self.turn).sum(-1), (share * self.offset).sum(-1)
        return ((following + 2).sigmoid() * turn - (centring - 2).sigmoid() * offset / self.look) / self.look


def leader_features(
    scene: Scene, state: Float[Tensor, "batch sample agent 4"]
) -> Float[Tensor, "batch sample agent 5"]:
    """How near the agent directly in front is, and how fast the gap to it closes."""
    length, speed = scene.size[:, None, :, 0], state[..., 2]
    with torch.no_grad():
        own, other = state[..., None, :], state[:, :, None]
        along, across = to_frame(other[..., 0] - own[..., 0], other[..., 1] - own[..., 1], own[..., 3])
        in_front = (along > 0.1) & (across.abs() < _LEADER_WIDTH) & scene.valid[:, None, None]
        distance, index = along.where(in_front, _NO_LEADER).min(-1)
    leader, exists = state.take_along_dim(index[..., None], 2), distance < _NO_LEADER
    ahead, _ = to_frame(leader[..., 0] - state[..., 0], leader[..., 1] - state[..., 1], state[..., 3])
    gap = (ahead - (length + length.take_along_dim(index, 2)) / 2).clamp(min=0)
    closing = speed - leader[..., 2] * (leader[..., 3] - state[..., 3]).cos()
    in_time = (-gap / (2 + 1.5 * speed.abs())).exp()
    features = [(-gap / 4).exp(), (-gap / 25).exp(), in_time, (closing / 4).tanh(), (3 * closing / (gap + 3)).tanh()]
    return torch.stack(features, -1) * exists[..., None]
