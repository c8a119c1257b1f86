"""Choosing, for each pair of bodies and each step, the free region that one of them must stay in.

A box has four free regions, the half-planes beyond its faces. Two boxes are apart exactly if all corners (and
so the centre) of one lie in a single free region of the other: eight cases, four each way. Faces 0 to 3 are
the first body's front, left, rear and right, and faces 4 to 7 the second's.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant

_PREFERENCE = (0.0, -0.01, 0.0, -0.02, 0.04, 0.02, 0.04, 0.03)
"""Added to the gaps before the widest is taken [m]. Parallel boxes tie, and rounding must not decide."""
_OPPOSITE = -0.5
"""Cosine between two separating directions below which one body has come out on the far side of the other."""


class PairGeometry(NamedTuple):
    """Each body's centre in the other's frame, and their shapes: a box of some half size, grown by a radius."""

    second_x: Float[Tensor, "problem instant pair"]
    second_y: Float[Tensor, "problem instant pair"]
    first_x: Float[Tensor, "problem instant pair"]
    first_y: Float[Tensor, "problem instant pair"]
    cos: Float[Tensor, "problem instant pair"]
    sin: Float[Tensor, "problem instant pair"]
    """Of the second's heading less the first's."""
    heading: Float[Tensor, "problem instant pair 2"]
    half: Float[Tensor, "problem 1 pair 2 2"]
    radius: Float[Tensor, "problem 1 pair 2"]
    clearance: Float[Tensor, "problem 1 pair 2"]
    """To keep beyond a front or rear face, and beyond a side."""


class Faces(NamedTuple):
    """The face of each interval between two instants."""

    face: Int[Tensor, "problem time pair"]
    held: Bool[Tensor, "problem time pair"]
    """Whether it is carried over from earlier, because the bodies overlap or have passed through each other."""
    direction: Float[Tensor, "problem time pair"]
    """The angle of its normal, turned to point from the first body to the second."""


@torch.no_grad()
def choose_faces(pair: PairGeometry) -> Faces:
    """The face with the widest margin at both ends of each interval, so that nothing slips between two steps.

    While no face separates the bodies, the last one that did is held. If they then come apart on the opposite
    side, it is held to the end: driving through a car must not count as having passed it.
    """
    gaps = _face_gaps(pair)
    # Entry 0 stands for the present alone. Its face is held if the bodies overlap from the start.
    over_interval = torch.minimum(gaps, torch.cat([gaps[:, :1], gaps[:, :-1]], 1))
    preference = constant(_PREFERENCE, gaps) - pair.clearance.repeat(1, 1, 1, 4)
    widest, face = over_interval.add_(preference).max(-1)
    direction = pair.heading.gather(-1, face[..., None] // 4)[..., 0] + math.pi / 2 * (face + face // 4 * 2).to(
        gaps.dtype
    )

    instants = torch.arange(gaps.shape[1], device=gaps.device)[:, None]
    free = widest > preference.take_along_dim(face[..., None], -1)[..., 0]
    last_free = (instants * free).cummax(1).values
    before = torch.cat([last_free[:, :1], last_free[:, :-1]], 1)
    emerges = free & (before < instants - 1) & ((direction - direction.gather(1, before)).cos() < _OPPOSITE)
    source = (instants * (free & (emerges.cumsum(1) == 0))).cummax(1).values[:, 1:]
    return Faces(face.gather(1, source), source != instants[1:], direction.gather(1, source))


def _face_gaps(pair: PairGeometry) -> Float[Tensor, "problem instant pair 8"]:
    cos, sin, radii, gaps = pair.cos.abs(), pair.sin.abs(), pair.radius.sum(-1), []
    for own, (x, y) in enumerate([(pair.second_x, pair.second_y), (pair.first_x, pair.first_y)]):
        (length, width), (other_length, other_width) = (pair.half[..., body, :].unbind(-1) for body in (own, 1 - own))
        # A circle has no faces of its own, unless the other body is one too.
        faceless = (pair.radius[..., own] > 0) & ((pair.radius[..., 1 - own] == 0) | bool(own))
        base = radii.masked_fill(faceless, torch.inf)
        along = base + length + other_length * cos + other_width * sin
        across = base + width + other_length * sin + other_width * cos
        gaps += [x - along, y - across, -x - along, -y - across]
    return torch.stack(gaps, -1)
