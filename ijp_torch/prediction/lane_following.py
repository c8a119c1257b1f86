"""Steering agents along the lanes that they are in."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.world.geometry import soft_norm
from ijp_torch.world.scene import LanePieces

LOOK_TIME, LOOK_DISTANCE = 0.9, 5.0
"""A driver turns towards the direction that the lanes have this far ahead: a time at speed, and a least length."""
ALONG, ACROSS, HEADING = 2.5, 1.5, 0.5
"""Standard deviations with which a lane segment's pull fades: along it, across it [m], and in heading [rad]."""
CONTINUING_PULL, CONTINUING_ALONG, CONTINUING_HEADING = 100.0, 0.3, 0.04
"""A segment that continues the agent's present arc pulls so much harder, so that a fork does not draw it off its lane.
That fades over this share of the segment's length, and over this angle [rad]."""
NO_LANE_WEIGHT = 0.01
NEAREST_PIECES = 10
"""Only so many lane pieces pull at an agent: those nearest to where it looks."""


class LaneSegments(NamedTuple):
    """The straight parts of all lane pieces."""

    segments: Float[Tensor, "5 batch piece segment"]
    """x and y of the middle, cosine and sine of the direction, and the length, which is zero for padding."""
    chords: Float[Tensor, "5 batch 1 1 piece"]
    """The same of the line between each piece's ends."""


def lane_segments(lanes: LanePieces) -> LaneSegments:
    """Cut the lanes at their points."""

    def between(first: Tensor, second: Tensor) -> Tensor:
        step = second - first
        length = soft_norm(step[..., :1], step[..., 1:])
        return torch.cat([(first + second) / 2, step / length, keep(lanes.valid, length)], -1).movedim(-1, 0)

    points = lanes.points
    chords = between(points[:, :, 0], points[:, :, -1]).detach().contiguous()[:, :, None, None]
    return LaneSegments(between(points[:, :, :-1], points[:, :, 1:]).contiguous(), chords)


def lane_yaw_rate(
    state: Float[Tensor, "batch mode agent 4"], yaw_rate: Float[Tensor, "batch #mode agent"], lanes: LaneSegments
) -> Float[Tensor, "batch mode agent"]:
    """The yaw rate that turns each agent into the mean direction of the lanes ahead of it; exact on a circle.

    Args:
        yaw_rate: The one that it has had until now.
    """
    x, y, speed, heading = state.split(1, -1)
    look, cos, sin = (LOOK_TIME * speed).clamp(min=LOOK_DISTANCE), heading.cos(), heading.sin()
    x, y = x + look * cos, y + look * sin
    middle_x, middle_y, lane_cos, lane_sin, length = nearest_segments(x.detach(), y.detach(), lanes, NEAREST_PIECES)
    dx, dy = x - middle_x, y - middle_y
    along, across = lane_cos * dx + lane_sin * dy, lane_cos * dy - lane_sin * dx
    turn_cos, turn_sin = cos * lane_cos + sin * lane_sin, cos * lane_sin - sin * lane_cos
    pull = (turn_cos - 1) / HEADING**2 - ((along / ALONG).square() + (across / ACROSS).square()) / 2

    off_arc = (turn_sin - (yaw_rate[..., None] * look / speed.clamp(min=1.0)).sin()) / CONTINUING_HEADING
    off_segment = along / (CONTINUING_ALONG * length).clamp(min=0.1)
    continues = (-(off_arc.square() + off_segment.square()) / 2).clamp(min=-30).exp()
    weight = length * pull.clamp(min=-30).exp() * (1 + CONTINUING_PULL * continues)
    turn = torch.atan2((weight * turn_sin).sum(-1), (weight * turn_cos).sum(-1) + NO_LANE_WEIGHT)
    return turn * (speed / look)[..., 0]


def nearest_segments(x: Tensor, y: Tensor, lanes: LaneSegments, count: int) -> Float[Tensor, "5 batch mode agent near"]:
    """The segments of the so many lane pieces that are nearest to each of some points."""
    middle_x, middle_y, cos, sin, length = lanes.chords
    dx, dy = x - middle_x, y - middle_y
    beyond = ((cos * dx + sin * dy).abs() - length / 2).clamp(min=0)
    distance = (beyond.square() + (cos * dy - sin * dx).square()).masked_fill(length == 0, torch.inf)
    scenes, pieces = lanes.segments.shape[1:3]
    nearest = distance.topk(min(count, pieces), largest=False, sorted=False).indices
    nearest = nearest + pieces * torch.arange(scenes, device=x.device)[:, None, None, None]
    return lanes.segments.flatten(1, 2).index_select(1, nearest.flatten()).view(5, *nearest.shape[:-1], -1)
