"""Keeping boxes and circles apart."""

import torch
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.guided.mpc.problem import Trajectory
from ijp_torch.guided.terms.faces import PairGeometry, choose_faces
from ijp_torch.guided.terms.margins import HEADING, Jacobian, Margins, X, Y
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.world.geometry import soft_norm

_BEHIND = -0.7
"""Cosine between a body's heading and the direction to another, below which the other is behind it."""
_TIE = 1e-4


def collision(trajectory: Trajectory, config: PlannerConfig) -> Margins:
    """Two rows for each pair and step: how far a point of one body lies beyond a face of the other [m].

    For two boxes the points are the two corners nearest to the face; the other two and the centre are then
    beyond it too. Where the face changes at a step, the rows are the nearest corner for the old and the new one.
    For a box and a circle the margin is their distance: along the box, across it, or from its corner.
    """
    problem, pairs = trajectory.problem, trajectory.problem.pairs
    pair = _pair_geometry(trajectory)
    faces = choose_faces(pair)

    def around(entry: Tensor) -> Tensor:
        """The entry of the interval before each step and of the one after it, as the two rows."""
        return torch.stack([entry, torch.cat([entry[:, 1:], entry[:, -1:]], 1)], 2)

    def rows(entry: Tensor) -> Tensor:
        return entry[:, -faces.face.shape[1] :, None]

    # Everything is (problem, time, row, pair), in the frame of the body that owns the face.
    face = around(faces.face)
    of_second, sideways = face >= 4, face % 2 == 1
    x, y = (
        rows(pair.first_x).where(of_second, rows(pair.second_x)),
        rows(pair.first_y).where(of_second, rows(pair.second_y)),
    )
    cos, sin = rows(pair.cos), rows(-pair.sin).where(of_second, rows(pair.sin))
    (length, width), (other_length, other_width) = (
        [rows(pair.half[..., 1 - own, axis]).where(of_second, rows(pair.half[..., own, axis])) for axis in (0, 1)]
        for own in (0, 1)
    )
    with torch.no_grad():
        outward = 1 - (face & 2).to(x.dtype)
        normal_x, normal_y = outward * ~sideways, outward * sideways
        second_row = (face[:, :, :1] == face) & constant([[False], [True]], x, torch.bool)
        corner_x, corner_y = _corner(normal_x * cos + normal_y * sin, normal_y * cos - normal_x * sin, second_row)
    corner_x, corner_y = corner_x * other_length, corner_y * other_width
    arm_x, arm_y = cos * corner_x - sin * corner_y, sin * corner_x + cos * corner_y
    point_x, point_y = x + arm_x, y + arm_y

    circle, along, across = rows(pair.radius.amax(-1) > 0), rows(pair.clearance[..., 0]), rows(pair.clearance[..., 1])
    beyond = normal_x * point_x + normal_y * point_y - width.where(sideways, length)
    if problem.may_hold_pedestrians:
        past_x, past_y = point_x - point_x.clamp(-length, length), point_y - point_y.clamp(-width, width)
        at_corner = circle & ~around(faces.held) & (past_x != 0) & (past_y != 0)
        distance = soft_norm(past_x, past_y, 1e-9)
        beyond = distance.where(at_corner, beyond)
        normal_x, normal_y = (
            (past_x / distance).where(at_corner, normal_x),
            (past_y / distance).where(at_corner, normal_y),
        )
    clearance = across.where(sideways, along)

    # A fixed agent that follows a planned one must do its own braking; its prediction would shove it along.
    moves = pairs.moves
    behind = (around(faces.direction) - rows(pair.heading[..., 0].detach())).cos() < _BEHIND
    on = pairs.valid[:, None, None] & ~(behind & (pairs.follows & ~moves)[:, None, None])
    on &= ~(circle & second_row)
    value = beyond - rows(pair.radius.sum(-1)) - clearance

    def jacobian() -> Jacobian:
        heading = rows(pair.heading[..., 1]).where(of_second, rows(pair.heading[..., 0]))
        sign, owner_cos, owner_sin = 1 - 2 * of_second.to(x.dtype), heading.cos(), heading.sin()
        by_x = sign * (owner_cos * normal_x - owner_sin * normal_y)
        by_y = sign * (owner_sin * normal_x + owner_cos * normal_y)
        by_owner, by_other = normal_x * point_y - normal_y * point_x, normal_y * arm_x - normal_x * arm_y
        turns, free = rows(pair.radius == 0), moves[:, None, None]
        parts = {
            (0, X): -by_x,
            (0, Y): -by_y,
            (0, HEADING): by_other.where(of_second, by_owner) * turns[..., 0],
            (1, X): by_x * free,
            (1, Y): by_y * free,
            (1, HEADING): by_owner.where(of_second, by_other) * (turns[..., 1] & free),
        }
        return {key: part.flatten(2) for key, part in parts.items()}

    blocks = pairs.bodies.where(moves[..., None], pairs.bodies[..., :1]).repeat(1, 2, 1)
    penalty = pairs.penalty.repeat(1, 2)
    return Margins(value.flatten(2), on.flatten(2), blocks, penalty, 0.05, jacobian)


def _corner(along: Tensor, across: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """Signs of a box's corner that is nearest to a face, given the face's normal in the box's frame.

    Where `second` holds, the corner at the other end of the edge that looks at the face.
    """
    end_on = along.abs() > across.abs()
    flips = ((along > _TIE) ^ (second & ~end_on), (across > _TIE) ^ (second & end_on))
    return 1 - 2 * flips[0].to(along.dtype), 1 - 2 * flips[1].to(along.dtype)


def _pair_geometry(trajectory: Trajectory) -> PairGeometry:
    problem, pairs = trajectory.problem, trajectory.problem.pairs
    x, y, _, heading = trajectory.bodies.unbind(-1)
    table = torch.stack([x, y, heading.cos(), heading.sin(), heading])
    first, second = (
        table.gather(-1, index[None, :, None].expand(*table.shape[:3], -1)) for index in pairs.bodies.unbind(-1)
    )
    (first_x, first_y, first_cos, first_sin, first_heading), (x, y, cos, sin, heading) = first, second
    dx, dy = x - first_x, y - first_y
    members = torch.arange(len(dx), device=dx.device)[:, None, None]
    half, walks = (problem.size[members, pairs.bodies][:, None] / 2, problem.walks[members, pairs.bodies][:, None])
    return PairGeometry(
        second_x=first_cos * dx + first_sin * dy,
        second_y=first_cos * dy - first_sin * dx,
        first_x=-(cos * dx + sin * dy),
        first_y=sin * dx - cos * dy,
        cos=first_cos * cos + first_sin * sin,
        sin=first_cos * sin - first_sin * cos,
        heading=torch.stack([first_heading, heading], -1),
        half=half * ~walks[..., None],
        radius=half.amax(-1).clamp(min=_TIE) * walks,
        clearance=pairs.clearance[:, None],
    )
