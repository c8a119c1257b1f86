"""The paths of other agents. One that yields keeps to its predicted path, and only falls behind on it."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.world.geometry import nearest_waypoint, soft_norm

_SEGMENTS = 16
_BEYOND = 12.0
"""A path goes straight on for this far after the prediction's end, so that an agent at rest has one too [m]."""
_LEAST_STEP = 1e-3
_NEARLY_IN_PATH = 0.45


class Sight(NamedTuple):
    """The ego as each agent sees it. Stations are arc lengths on the agent's path, from its present centre."""

    rear: Float[Tensor, "batch agent *instants"]
    front: Float[Tensor, "batch agent *instants"]
    """The stations between which the ego's box lies. The first counts only the part that is in the path, or nearest."""
    side_gap: Float[Tensor, "batch agent *instants"]
    """From the ego's box to the strip that the agent sweeps; negative where the ego is in it."""
    side: Float[Tensor, "batch agent *instants"]
    """1 if the ego is left of the path, else -1."""
    heading: Float[Tensor, "batch agent *instants"]
    """Of the path, abreast of the ego."""


@dataclass(frozen=True, eq=False)
class AgentPaths(TensorDataclass):
    """Each agent's prediction, and the path that it lies on, cut into segments of equal length."""

    states: Float[Tensor, "batch agent instant 4"]
    travelled: Float[Tensor, "batch agent instant"]
    size: Float[Tensor, "batch agent 2"]
    segments: Float[Tensor, "batch agent segment 6"]
    """x and y of the middle, cosine and sine of the direction, the direction, and how far it turns."""
    spacing: Float[Tensor, "batch agent 1"]

    @classmethod
    def of(cls, states: Float[Tensor, "batch agent instant 4"], size: Float[Tensor, "batch agent 2"]) -> "AgentPaths":
        """From predicted states with continuous headings, the present first."""
        step = soft_norm(states[..., 0].diff(), states[..., 1].diff(), _LEAST_STEP)
        travelled = torch.nn.functional.pad(step.cumsum(-1), (1, 0))
        spacing = (travelled[..., -1:] + _BEYOND) / _SEGMENTS
        ends = spacing * torch.arange(_SEGMENTS + 1, device=states.device)
        index = (torch.searchsorted(travelled.detach().contiguous(), ends.detach()) - 1).clamp(0, step.shape[-1] - 1)
        beyond = ends - travelled.gather(-1, index)
        share = (beyond / step.gather(-1, index)).clamp(max=1)
        before, after = _rows(states, index), _rows(states, index + 1)
        x, y, _, heading = torch.lerp(before, after, share[..., None]).unbind(-1)
        straight_on = (ends - travelled[..., -1:]).clamp(min=0)
        x, y = x + straight_on * heading.cos(), y + straight_on * heading.sin()

        def middle(at_ends: Tensor) -> Tensor:
            return (at_ends[..., 1:] + at_ends[..., :-1]) / 2

        facing = middle(heading)
        segments = torch.stack([middle(x), middle(y), facing.cos(), facing.sin(), facing, heading.diff()], -1)
        return cls(states, travelled, size, segments, spacing)

    def take(self, scene: Int[Tensor, " problem"], agent: Int[Tensor, "problem chosen"]) -> "AgentPaths":
        """Some agents of some scenes."""
        return self.map(lambda tensor: tensor[scene[:, None], agent])

    def delayed(
        self, lag: Float[Tensor, "batch agent instant"], speed_change: Float[Tensor, "batch agent instant"]
    ) -> Float[Tensor, "batch agent instant 4"]:
        """The states of agents that are `lag` further along their paths than predicted: negative if they yield."""
        then, now = self._pose(torch.cat([self.travelled, self.travelled + lag], -1)).chunk(2, 2)
        x, y, heading = (now - then).unbind(-1)
        return self.states + torch.stack([x, y, speed_change, heading], -1)

    def sight(self, ego: Float[Tensor, "batch *instants 4"], ego_size: Float[Tensor, "batch 2"]) -> Sight:
        """Project some states of the ego onto every path."""
        flat = ego.flatten(1, -2)[:, None]
        index = nearest_waypoint(flat[..., :2], self.segments[..., :2])
        x, y, cos, sin, heading = self.segments[..., :5].movedim(-1, 0).gather(3, index.expand(5, -1, -1, -1)).unbind()
        dx, dy = flat[..., 0] - x, flat[..., 1] - y
        station, offset = self.spacing * (index + 0.5) + cos * dx + sin * dy, cos * dy - sin * dx
        turn, side = flat[..., 3] - heading, 1 - 2 * (offset < 0).to(offset.dtype)
        turn_cos, turn_sin = turn.cos(), turn.sin()
        along, across = extents(turn_cos, turn_sin, ego_size[:, None, None])
        side_gap = side * offset - across - self.size[..., 1:] / 2
        # An ego that enters at an angle has its rear outside the path, as far as that lies further out than its nose.
        inward = -side * turn_sin * turn_cos.sign()
        in_path = (_NEARLY_IN_PATH - side_gap).clamp(min=0) / inward.clamp(min=1e-3)
        outside = (ego_size[:, None, :1] - in_path).clamp(min=0) * (inward > 0)
        parts = station - along + outside * turn_cos.abs(), station + along, side_gap, side, heading
        return Sight(*(part.unflatten(2, ego.shape[1:-1]) for part in parts))

    def _pose(self, station: Tensor) -> Tensor:
        """x, y and heading at some stations, on a curve that has no jumps and starts at the origin."""
        _, _, cos, sin, _, turn = self.segments.unbind(-1)
        slopes = torch.stack([self.spacing * cos, self.spacing * sin, turn], -1)
        position = station / self.spacing
        index = position.detach().floor().clamp(0, _SEGMENTS - 1).long()
        return _rows(slopes.cumsum(2), index) + (position - index - 1)[..., None] * _rows(slopes, index)


def _rows(table: Float[Tensor, "batch agent row column"], index: Int[Tensor, "batch agent query"]) -> Tensor:
    """Unlike `take_along_dim`, this does not first copy the index for every column."""
    return table.gather(2, index[..., None].expand(-1, -1, -1, table.shape[-1]))


def extents(
    cos: Float[Tensor, "*#batch"], sin: Float[Tensor, "*#batch"], size: Float[Tensor, "*#batch 2"]
) -> tuple[Tensor, Tensor]:
    """How far a box reaches from its centre along a direction and across it, given the angle of its heading to that."""
    cos, sin = (soft_norm(part, floor=0.02) for part in (cos, sin))
    length, width = (size / 2).unbind(-1)
    return torch.addcmul(length * cos, width, sin), torch.addcmul(length * sin, width, cos)
