"""Choosing, for each pair of bodies and each step, the free region that one of them must stay in.

Faces 0 to 3 are the ego's front, left, rear and right, and faces 4 to 7 the agent's, as in `face_gaps`.
"""

import math
from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import Vec8, decision, decision_kernel, function
from ijp_torch.planning.bodies import Body
from ijp_torch.planning.mpc.fallback import Fallback
from ijp_torch.planning.mpc.pairs import Pairs
from ijp_torch.planning.mpc.problem import PLAN, Problems
from ijp_torch.planning.mpc.trajectory import Trajectory, chosen_body
from ijp_torch.planning.separation import face_gaps, shape_of
from ijp_torch.planning.sizes import sizes

_OPPOSITE = -0.5
"""Cosine between two separating directions below which one body has come out on the far side of the other."""


@dataclass
class Face:
    """Of the interval between two instants."""

    number: int
    held: bool
    """Whether it is carried over from earlier, because the bodies overlap or have passed through each other."""
    direction: float
    """The angle of its normal, turned to point from the ego to the agent."""
    gap: float
    """How far the other body is beyond it, at the nearer of the two instants."""


class Faces(Table):
    """Of the pairs that are valid. Those of the fallback end one step after the plan."""

    at: Array[Face] = fixed("problem step pair", cleared=False)
    present_gap: Array[float] = fixed("problem pair")
    """Beyond the face that separates the bodies best at present."""


@function
def second_body(p: int, k: int, instant: int) -> Body:
    """The agent of pair k."""
    if k < sizes.chosen:
        return chosen_body(p, k, instant)
    return Fallback.futures[p, k - sizes.chosen, instant]


@decision_kernel("problem pair")
def choose_faces(p: int, k: int) -> None:
    """The face with the widest margin at both ends of each interval, so that nothing slips between two steps.

    While no face separates the bodies, the last one that did is held. If they then come apart on the opposite
    side, it is held to the end: driving through a car must not count as having passed it.
    """
    b, pair, clearance = Problems.scene[p], Pairs.all[p, k], Pairs.clearance[p, k]
    if not pair.valid:
        return
    own, other = shape_of(b, 0), shape_of(b, pair.agent)
    # Parallel boxes tie, and rounding must not decide. So a few centimetres are added before the widest is taken.
    along, across = -clearance.along, -clearance.across
    preference = Vec8(
        along, across - 0.01, along, across - 0.02, along + 0.04, across + 0.02, along + 0.04, across + 0.03
    )
    face, before, passed_through = Face(0, False, 0.0, 0.0), Vec8(math.inf), False
    for instant in range(sizes.instant if pair.ego == PLAN else min(sizes.plan + 2, sizes.instant)):
        ego, agent = Trajectory.bodies[p, pair.ego, instant], second_body(p, k, instant)
        gaps = face_gaps(ego, own, agent, other)
        widest, margin = _widest(wp.min(gaps, before) + preference)
        direction = _direction(widest, ego, agent)
        free = margin > preference[widest]
        if free and face.held and wp.cos(direction - face.direction) < _OPPOSITE:
            passed_through = True
        face.held = True
        if instant == 0 or (free and not passed_through):
            face = Face(widest, False, direction, 0.0)
        face.gap = min(gaps[face.number], before[face.number])
        if instant == 0:
            Faces.present_gap[p, k] = wp.max(gaps)
        else:
            Faces.at[p, instant - 1, k] = face
        before = gaps


@decision
def _widest(gaps: Vec8) -> tuple[int, float]:
    widest, most = 0, gaps[0]
    for face in range(1, 8):
        if gaps[face] > most:
            widest, most = face, gaps[face]
    return widest, most


@decision
def _direction(face: int, ego: Body, agent: Body) -> float:
    if face < 4:
        return ego.heading + math.pi / 2.0 * float(face)
    return agent.heading + math.pi / 2.0 * float(face + 2)
