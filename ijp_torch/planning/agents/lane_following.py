"""Steering the agents over the tail: the model of `prediction/lane_following.py`, for one agent at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec2, decision, decision_kernel, function
from ijp_torch.kernels.maths import at_least, soft_norm, square
from ijp_torch.planning.bodies import Body
from ijp_torch.planning.given import Map
from ijp_torch.planning.sizes import FAR, sizes
from ijp_torch.prediction import lane_following as model

if TYPE_CHECKING:
    from ijp_torch.kernels.language import Block as _Nearest
else:
    _Nearest = wp.types.vector(model.NEAREST_PIECES, wp.float64)
_NOWHERE = FAR**4


@dataclass
class _Line:
    x: float
    y: float
    """Its middle."""
    cos: float
    sin: float
    length: float


class LaneLines(Table):
    """The straight parts of each lane piece, and last the chord between its ends. All are zero for padding."""

    lines: Array[_Line] = fixed("scene piece point")


@decision_kernel("scene piece")
def cut_lanes(b: int, piece: int) -> None:
    """Cut the lanes at their points."""
    if Map.valid[b, piece]:
        last = sizes.point - 1
        for point in range(last):
            LaneLines.lines[b, piece, point] = _line(Map.points[b, piece, point], Map.points[b, piece, point + 1])
        LaneLines.lines[b, piece, last] = _line(Map.points[b, piece, 0], Map.points[b, piece, last])


@decision
def _line(start: Vec2, end: Vec2) -> _Line:
    dx, dy = end[0] - start[0], end[1] - start[1]
    length = soft_norm(dx, dy, 1e-3)
    return _Line((start[0] + end[0]) / 2.0, (start[1] + end[1]) / 2.0, dx / length, dy / length, length)


@decision
def _nearest_pieces(b: int, x: float, y: float) -> _Nearest:
    """Their numbers, nearest first; -1 where there are too few."""
    pieces, distances = _Nearest(-1.0), _Nearest(_NOWHERE)
    for piece in range(sizes.piece):
        chord = LaneLines.lines[b, piece, sizes.point - 1]
        dx, dy = x - chord.x, y - chord.y
        beyond = max(abs(chord.cos * dx + chord.sin * dy) - chord.length / 2.0, 0.0)
        distance, place = square(beyond) + square(chord.cos * dy - chord.sin * dx), model.NEAREST_PIECES - 1
        if chord.length > 0.0 and distance < distances[place]:
            while place > 0 and distance < distances[place - 1]:
                distances[place] = distances[place - 1]
                pieces[place] = pieces[place - 1]
                place = place - 1
            distances[place], pieces[place] = distance, float(piece)
    return pieces


@function
def _pull(line: _Line, x: float, y: float, body: Body, arc: float) -> Vec2:
    """A line's direction in the body's frame, times how hard it pulls at the point where the body looks."""
    dx, dy = x - line.x, y - line.y
    along, across = line.cos * dx + line.sin * dy, line.cos * dy - line.sin * dx
    cos, sin = body.cos * line.cos + body.sin * line.sin, body.cos * line.sin - body.sin * line.cos
    nearness = (cos - 1.0) / square(model.HEADING) - (square(along / model.ALONG) + square(across / model.ACROSS)) / 2.0
    off_arc = (sin - arc) / model.CONTINUING_HEADING
    off_line = along / at_least(model.CONTINUING_ALONG * line.length, 0.1)
    continues = _faded(-(square(off_arc) + square(off_line)) / 2.0)
    weight = line.length * _faded(nearness) * (1.0 + model.CONTINUING_PULL * continues)
    return Vec2(weight * cos, weight * sin)


@function
def _faded(exponent: float) -> float:
    """Most lines are far away, and take no exponential of their own."""
    return wp.exp(-30.0) if exponent < -30.0 else wp.exp(exponent)


@function
def _total_pull(b: int, x: float, y: float, body: Body, arc: float) -> Vec2:
    pieces, lines, total = _nearest_pieces(b, x, y), sizes.point - 1, Vec2(0.0, 0.0)
    for entry in range(model.NEAREST_PIECES * lines):
        piece = int(pieces[entry // lines])
        if piece >= 0:
            total += _pull(LaneLines.lines[b, piece, entry % lines], x, y, body, arc)
    return total


@function
def lane_yaw_rate(b: int, body: Body, yaw_rate: float) -> float:
    """The yaw rate that turns an agent into the mean direction of the lanes ahead, given the one that it had."""
    look = at_least(model.LOOK_TIME * body.speed, model.LOOK_DISTANCE)
    arc = wp.sin(yaw_rate * look / at_least(body.speed, 1.0))
    pull = _total_pull(b, body.x + look * body.cos, body.y + look * body.sin, body, arc)
    return wp.atan2(pull[1], pull[0] + model.NO_LANE_WEIGHT) * (body.speed / look)
