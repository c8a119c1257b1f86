"""Steering agents along the lanes that they are in."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.world.geometry import soft_norm
from ijp_torch.world.scene import LanePieces

LOOK_TIME, LOOK_DISTANCE = 0.9, 5.0
"""A driver loses its angle to the lanes over this far: a time at speed, and a least length."""
_LEAST_SPEED, _LEAST_WAY = 0.1, 1.0
"""A slower agent is steered as one at this speed [m/s], and a shorter way tells no curvature [m]."""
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


class Steering(NamedTuple):
    """Agents turn as their lanes do, and meanwhile lose the angle that they have to them."""

    curvature: Float[Tensor, "batch #mode agent"]
    """Of the way that each has just come [1/m]."""
    askew: Float[Tensor, "batch mode agent"]
    """The direction of the lanes at its place, less its heading [rad]."""

    @classmethod
    def of(cls, state: Tensor, yaw_rate: Tensor, lanes: LaneSegments) -> "Steering":
        """At the present."""
        curvature = yaw_rate / state[..., 2].clamp(min=1.0)
        return cls(curvature, _lane_turn(state, curvature, torch.zeros_like(state[..., 2]), lanes))

    def over(self, state: Tensor, steps: int, dt: float, lanes: LaneSegments) -> tuple[Tensor, "Steering"]:
        """The yaw rate to hold for some steps, and the steering after them."""
        speed = state[..., 2].clamp(min=_LEAST_SPEED)
        way = speed * steps * dt
        # An Euler step runs along the heading at its start, so that must be the lane's direction half a step on.
        turn = _lane_turn(state, self.curvature, way + speed * dt / 2, lanes)
        askew = self.askew * (1 - way / (LOOK_TIME * speed).clamp(min=LOOK_DISTANCE)).clamp(min=0)
        return (turn - askew) / (steps * dt), Steering((turn - self.askew) / way.clamp(min=_LEAST_WAY), askew)


def _lane_turn(
    state: Float[Tensor, "batch mode agent 4"],
    curvature: Float[Tensor, "batch #mode agent"],
    distance: Float[Tensor, "batch mode agent"],
    lanes: LaneSegments,
) -> Float[Tensor, "batch mode agent"]:
    """The mean direction of the lanes some way along each agent's present arc, less its heading. Zero off the map."""
    x, y, _, heading = state.split(1, -1)
    distance, bend = distance[..., None], (curvature * distance)[..., None]
    x, y = x + distance * (heading + bend / 2).cos(), y + distance * (heading + bend / 2).sin()
    cos, sin = heading.cos(), heading.sin()
    middle_x, middle_y, lane_cos, lane_sin, length = nearest_segments(x.detach(), y.detach(), lanes, NEAREST_PIECES)
    dx, dy = x - middle_x, y - middle_y
    along, across = lane_cos * dx + lane_sin * dy, lane_cos * dy - lane_sin * dx
    turn_cos, turn_sin = cos * lane_cos + sin * lane_sin, cos * lane_sin - sin * lane_cos
    pull = (turn_cos * bend.cos() + turn_sin * bend.sin() - 1) / HEADING**2
    pull = pull - ((along / ALONG).square() + (across / ACROSS).square()) / 2

    off_arc = (turn_sin - (bend - curvature[..., None] * along).sin()) / CONTINUING_HEADING
    off_segment = along / (CONTINUING_ALONG * length).clamp(min=0.1)
    continues = (-(off_arc.square() + off_segment.square()) / 2).clamp(min=-30).exp()
    weight = length * pull.clamp(min=-30).exp() * (1 + CONTINUING_PULL * continues)
    # A segment has its lane's direction at its middle, and the agent looks at a place beside that.
    onward = curvature * (weight * along).sum(-1) / (weight.sum(-1) + NO_LANE_WEIGHT)
    return torch.atan2((weight * turn_sin).sum(-1), (weight * turn_cos).sum(-1) + NO_LANE_WEIGHT) + onward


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
