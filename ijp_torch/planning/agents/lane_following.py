"""Steering the agents over the tail: the lanes pull as in `prediction/lane_following.py`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec2, Vec6, decision, decision_kernel, function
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
_FADED = 30.0
"""Most lines are so far away that their exponent is below minus this, and they are passed over."""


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
def _pull(line: _Line, x: float, y: float, body: Body, curvature: float, bend: float) -> Vec6:
    """How hard a line pulls at the point where a body looks: times the line's direction in the body's frame, times
    how far along the line that point is, and alone."""
    dx, dy = x - line.x, y - line.y
    along, across = line.cos * dx + line.sin * dy, line.cos * dy - line.sin * dx
    cos, sin = body.cos * line.cos + body.sin * line.sin, body.cos * line.sin - body.sin * line.cos
    distance = (square(along / model.ALONG) + square(across / model.ACROSS)) / 2.0
    if distance > _FADED:
        return Vec6()
    nearness = (cos * wp.cos(bend) + sin * wp.sin(bend) - 1.0) / square(model.HEADING) - distance
    off_arc = (sin - wp.sin(bend - curvature * along)) / model.CONTINUING_HEADING
    off_line = along / at_least(model.CONTINUING_ALONG * line.length, 0.1)
    continues = _faded(-(square(off_arc) + square(off_line)) / 2.0)
    weight = line.length * _faded(nearness) * (1.0 + model.CONTINUING_PULL * continues)
    return Vec6(weight * cos, weight * sin, weight * along, weight, 0.0, 0.0)


@function
def _faded(exponent: float) -> float:
    return wp.exp(at_least(exponent, -_FADED))


@function
def _total_pull(b: int, x: float, y: float, body: Body, curvature: float, bend: float) -> Vec6:
    pieces, lines, total = _nearest_pieces(b, x, y), sizes.point - 1, Vec6()
    for entry in range(model.NEAREST_PIECES * lines):
        piece = int(pieces[entry // lines])
        if piece >= 0:
            total += _pull(LaneLines.lines[b, piece, entry % lines], x, y, body, curvature, bend)
    return total


@function
def lane_yaw_rate(b: int, body: Body, yaw_rate: float, duration: float) -> float:
    """The yaw rate that gives an agent the lanes' direction after some time, looked for along the arc that it is on."""
    curvature = yaw_rate / at_least(body.speed, 1.0)
    way = at_least(duration * body.speed, model.LOOK_DISTANCE)
    bend = curvature * way
    x, y = body.x + way * wp.cos(body.heading + bend / 2.0), body.y + way * wp.sin(body.heading + bend / 2.0)
    pull = _total_pull(b, x, y, body, curvature, bend)
    onward = curvature * pull[2] / (pull[3] + model.NO_LANE_WEIGHT)
    return (wp.atan2(pull[1], pull[0] + model.NO_LANE_WEIGHT) + onward) * body.speed / way
