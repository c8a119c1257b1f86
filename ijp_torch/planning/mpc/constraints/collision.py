"""Keeping boxes and circles apart.

There are two rows for each pair and step: how far a point of one body lies beyond a face of the other [m]. For two
boxes the points are the two corners nearest to the face; the other two and the centre are then beyond it too. Where
the face changes at a step, the rows are the nearest corner for the old and the new one. For a box and a circle the
margin is their distance: along the box, across it, or from its corner.
"""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.language import Vec6, decision, function
from ijp_torch.kernels.maths import at_least, clamp, larger, soft_norm, square
from ijp_torch.planning.bodies import Body, axle_arm
from ijp_torch.planning.given import Agents
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.mpc.constraints.faces import Face, Faces, choose_faces, second_body
from ijp_torch.planning.mpc.constraints.margin import Constraint, Margin, Price
from ijp_torch.planning.mpc.constraints.recovery import tolerated
from ijp_torch.planning.mpc.fallback import fallback_penalty
from ijp_torch.planning.mpc.pairs import Pair, Pairs, widening
from ijp_torch.planning.mpc.problem import FALLBACK, Problems
from ijp_torch.planning.mpc.slopes import by_state
from ijp_torch.planning.mpc.trajectory import Trajectory
from ijp_torch.planning.separation import Shape, shape_of
from ijp_torch.planning.sizes import config, sizes

_BEHIND = -0.7
"""Cosine between a body's heading and the direction to another, below which the other is behind it."""
_TIE = 1e-4
_STANDING = 0.2
_MISPREDICTED = 0.5
"""Who is predicted to clip a standing ego by no more than this will steer round it [m]."""
_STEERING_TIME = 1.0
"""The model's yaw rate can leap. A real car takes this long to swing its tail aside [s]."""
_GRAZING_SHARE, _GRAZING_STEEPENING = 0.2, 25.0
"""With these, a violation of 0.32 m costs what it would at the plain penalty. That is about where boxes touch."""
_NEAR = 2.0
"""A row is left out if it has so much to spare, beyond how far a round may move a body along its way [m]. A round
that swerves further meets the row in its merit, and the next one in its QP."""


@dataclass
class _Contact:
    """A point of one body, beyond a face of its `owner`."""

    beyond: float
    by_owner: Vec6
    by_other: Vec6


@function
def _price(p: int, row: int) -> Price:
    """The plan's rows start at a share of their penalty and steepen, so that it does not swerve for centimetres."""
    k = row % sizes.pair
    pair = Pairs.all[p, k]
    if pair.ego == FALLBACK:
        return Price(fallback_penalty(p, pair.agent), 0.05, FALLBACK, FALLBACK)
    penalty = config.safety.agent_collision_penalty if pair.follows and pair.moves else config.safety.collision_penalty
    second = sizes.egos + k if pair.moves else pair.ego
    if sizes.judging:
        return Price(penalty, 0.05, pair.ego, second)
    return Price(_GRAZING_SHARE * penalty, 0.05, pair.ego, second, _GRAZING_STEEPENING)


@decision
def _applies(p: int, t: int, row: int) -> bool:
    """The fallback's rows end with the prediction, and so leave out the tail."""
    is_later = row >= sizes.pair
    k = row - sizes.pair if is_later else row
    pair, clearance = Pairs.all[p, k], Pairs.clearance[p, k]
    if not pair.valid or (pair.ego == FALLBACK and t >= sizes.plan):
        return False
    far = max(clearance.along, clearance.across) + _NEAR
    far += config.uncertainty.most_clearance if sizes.scaled > 0 else 0.0
    far += config.acceleration_step / 2.0 * square(Clock.times[t + 1]) if sizes.linearised > 0 else 0.0
    return not Faces.at[p, min(t + 1, sizes.step - 1) if is_later else t, k].gap > far


@function
def _margin(p: int, t: int, row: int) -> Margin:
    is_later = row >= sizes.pair
    k = row - sizes.pair if is_later else row
    b, pair = Problems.scene[p], Pairs.all[p, k]
    face = Faces.at[p, min(t + 1, sizes.step - 1) if is_later else t, k]
    other_corner = is_later and face.number == Faces.at[p, t, k].number
    ego, agent = Trajectory.bodies[p, pair.ego, t + 1], second_body(p, k, t + 1)
    if (pair.walks and other_corner) or _does_its_own_braking(pair, face, ego):
        return Margin()

    of_agent, sideways = face.number >= 4, face.number % 2 == 1
    contact = _contact_with(b, pair.agent, ego, agent, face, other_corner)
    by_ego = contact.by_other if of_agent else contact.by_owner
    by_agent = (contact.by_owner if of_agent else contact.by_other) * (1.0 if pair.moves else 0.0)

    clearance = Pairs.clearance[p, k]
    wanted = clearance.across if sideways else clearance.along
    wanted = wanted + widening(b, pair.agent, t, agent, by_ego[0], by_ego[1])
    spare, at_start = contact.beyond - wanted, max(Faces.present_gap[p, k], 0.0) - wanted  # no overlap is tolerated
    value = spare + tolerated(at_start, config.recovery.distance, Clock.times[t + 1])
    # How near someone passes an ego that stands is up to them. To make room, it could only dart forwards.
    if pair.squeezes_past and sideways:
        staying = _contact_with(b, pair.agent, Trajectory.bodies[p, pair.ego, 0], agent, face, other_corner)
        value = larger(value, contact.beyond - at_least(staying.beyond, -_MISPREDICTED))
    # An ego that stands need not get out of a pedestrian's way: driving off is what would hurt.
    excused = pair.walks and ego.speed < _STANDING and not sizes.judging
    # Nor does it steer towards a vehicle that is too near already, to swing its tail away.
    if at_start < 0.0 and sideways and not pair.walks and Clock.times[t + 1] < _STEERING_TIME:
        excused = _is_behind_the_axle(b, ego, by_ego)
    return Margin(not excused, value, by_ego, by_agent, Clock.steps[t].firmness, spare)


@decision
def _is_behind_the_axle(b: int, ego: Body, slopes: Vec6) -> bool:
    """Whether a row gains if the ego turns about its axle towards the side on which the row loses."""
    leftwards = ego.cos * slopes[1] - ego.sin * slopes[0]
    return (slopes[3] + axle_arm(Agents.size[b, 0]) * leftwards) * leftwards < 0.0


@decision
def _does_its_own_braking(pair: Pair, face: Face, ego: Body) -> bool:
    """A fixed agent that follows the ego must, or its prediction would shove the ego along."""
    is_behind = pair.squeezes_past or (pair.follows and not pair.moves)
    return is_behind and wp.cos(face.direction - ego.heading) < _BEHIND


@function
def _contact_with(b: int, agent: int, ego: Body, body: Body, face: Face, other_corner: bool) -> _Contact:
    """Of an ego and an agent's body, whichever of them has the face."""
    of_agent, own, theirs = face.number >= 4, shape_of(b, 0), shape_of(b, agent)
    owner, other = body if of_agent else ego, ego if of_agent else body
    return _contact(owner, theirs if of_agent else own, other, own if of_agent else theirs, face, other_corner)


@function
def _contact(owner: Body, shape: Shape, other: Body, other_shape: Shape, face: Face, other_corner: bool) -> _Contact:
    """All is worked out in the owner's frame."""
    dx, dy = other.x - owner.x, other.y - owner.y
    cos, sin = owner.cos * other.cos + owner.sin * other.sin, owner.cos * other.sin - owner.sin * other.cos
    outward, sideways = 1.0 if face.number % 4 < 2 else -1.0, face.number % 2 == 1
    normal_x, normal_y = 0.0 if sideways else outward, outward if sideways else 0.0
    end, side = _corner(normal_x * cos + normal_y * sin, normal_y * cos - normal_x * sin, other_corner)
    corner_x, corner_y = end * other_shape.length, side * other_shape.width
    arm_x, arm_y = cos * corner_x - sin * corner_y, sin * corner_x + cos * corner_y
    x, y = owner.cos * dx + owner.sin * dy + arm_x, owner.cos * dy - owner.sin * dx + arm_y
    beyond = normal_x * x + normal_y * y - (shape.width if sideways else shape.length)
    if other_shape.radius > 0.0 and not face.held and abs(x) > shape.length and abs(y) > shape.width:
        past_x, past_y = x - clamp(x, -shape.length, shape.length), y - clamp(y, -shape.width, shape.width)
        beyond = soft_norm(past_x, past_y, 1e-9)
        normal_x, normal_y = past_x / beyond, past_y / beyond
    by_x, by_y = owner.cos * normal_x - owner.sin * normal_y, owner.sin * normal_x + owner.cos * normal_y
    by_owner = by_state(-by_x, -by_y, 0.0, normal_x * y - normal_y * x)
    by_other = by_state(by_x, by_y, 0.0, normal_y * arm_x - normal_x * arm_y)
    return _Contact(beyond - other_shape.radius, by_owner, by_other)


@decision
def _corner(along: float, across: float, other: bool) -> tuple[float, float]:
    """Signs of a box's corner that is nearest to a face, given the face's normal in the box's frame.

    With `other`, the corner at the other end of the edge that looks at the face.
    """
    end, side = -1.0 if along > _TIE else 1.0, -1.0 if across > _TIE else 1.0
    if not other:
        return end, side
    if abs(along) > abs(across):
        return end, -side
    return -end, side


COLLISION = Constraint(lambda sizes, _: 2 * sizes.pair, _price, _margin, (choose_faces,), _applies)
