"""Ways across the road: the offset from the path as a function of the station, whatever the speed."""

from dataclasses import dataclass
from enum import IntEnum

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ijp_torch.core.constants import constant
from ijp_torch.core.tensor_dataclass import TensorDataclass, spread
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.joint_scene import JointScene
from ijp_torch.planning.reference.path import OPEN_ROOM, OffsetSpline
from ijp_torch.planning.reference.speed_caps import FAR

_STEEPEST_START = 1.0
"""The heading error up to which a course starts along the ego's own heading [rad]."""
_LEAN_DISTANCE = 1.25
"""An ego that leans towards a lane keeps its side this far from that lane's centre [m]."""
_LEAN_TIME, _QUICK = 3.0, 0.7
"""It moves in after this time at its present speed [s]. Either half takes this share of a whole lane change."""
_PASSING_GAP, _LEAST_PASSING_GAP = 0.7, 0.3
_ROW_LENGTH = 25.0
"""Parked things that start within this of the first are passed in one go [m]."""
_SHORTEST = 5.0
_BEYOND_THE_ROAD = 0.05
"""A course borrows the oncoming lane if the ego's side is this far over it [m]."""


class Manoeuvre(IntEnum):
    """What a course does."""

    KEEP = 0
    CHANGE_LEFT = 1
    CHANGE_RIGHT = 2
    PASS_LEFT = 3
    PASS_RIGHT = 4


@dataclass(frozen=True, eq=False)
class Courses(TensorDataclass):
    """A cubic from the ego's pose to the offset `first`, and then up to two smooth steps aside."""

    start: Float[Tensor, "batch course"]
    start_slope: Float[Tensor, "batch course"]
    first: Float[Tensor, "batch course"]
    first_length: Float[Tensor, "batch course"]
    step: Float[Tensor, "batch course 2"]
    step_at: Float[Tensor, "batch course 2"]
    step_length: Float[Tensor, "batch course"]
    manoeuvre: Int[Tensor, "batch course"]
    borrows: Bool[Tensor, "batch course"]
    """Whether it may use the oncoming lane."""
    valid: Bool[Tensor, "batch course"]

    @property
    def lane(self) -> Int[Tensor, "batch course"]:
        """The one of the `Lanes` that it ends in."""
        return self.manoeuvre * (self.manoeuvre <= int(Manoeuvre.CHANGE_RIGHT))

    def offset(self, station: Float[Tensor, "batch #course *query"]) -> Float[Tensor, "batch course *query"]:
        """The offset at some stations."""
        spline, steps = self._parts(station)
        return sum((size * share.square() * (3 - 2 * share) for size, share in steps), spline.offset(station))

    def slope(self, station: Float[Tensor, "batch #course *query"]) -> Float[Tensor, "batch course *query"]:
        """Its derivative."""
        spline, steps = self._parts(station)
        scale = 6 / spread(self.step_length, station)
        return sum((scale * size * share * (1 - share) for size, share in steps), spline.slope(station))

    def take(self, index: Int[Tensor, "batch chosen"]) -> "Courses":
        """Some courses of each scene."""
        return self.map(lambda tensor: tensor.take_along_dim(spread(index, tensor), 1))

    def _parts(self, station: Tensor) -> tuple[OffsetSpline, list[tuple[Tensor, Tensor]]]:
        first = (self.start, self.start_slope, self.first, self.first_length)
        length = spread(self.step_length, station)
        steps = [
            (spread(size, station), ((station - spread(at, station)) / length).clamp(0, 1))
            for size, at in zip(self.step.unbind(-1), self.step_at.unbind(-1), strict=True)
        ]
        return OffsetSpline(*(spread(part, station) for part in first)), steps


def join(parts: list[Courses]) -> Courses:
    """All of them, in order."""
    return Courses(**{name: torch.cat([getattr(part, name) for part in parts], 1) for name, _ in parts[0].items()})


def keep_lane(joint: JointScene, config: PlannerConfig) -> Courses:
    """The one course that goes to the middle of the ego's present lane."""
    settings, ego, start = config.reference, joint.scene.state[:, :1], joint.places.offset[:, :1, 0].detach()
    turn = ego[..., 3] - joint.pace.heading(torch.zeros_like(start))
    length = (settings.steering_time * ego[..., 2]).clamp(min=settings.steering_length)
    no_steps = start.new_zeros(len(start), 1, 2)
    return Courses(
        start=start,
        start_slope=turn.clamp(-_STEEPEST_START, _STEEPEST_START).tan(),
        first=joint.lanes.offset[:, :1],
        first_length=length,
        step=no_steps,
        step_at=no_steps,
        step_length=length,
        manoeuvre=torch.zeros_like(start, dtype=torch.long),
        borrows=beyond_the_road(joint, torch.zeros_like(start), start),
        valid=torch.ones_like(start, dtype=torch.bool),
    )


def fresh_courses(joint: JointScene, keep: Courses, config: PlannerConfig) -> Courses:
    """Keep the lane; change to either side at once, or after leaning towards it; or pass on either side."""
    lanes, both = joint.lanes, join([keep, keep])
    side, half_width = constant([1.0, -1.0], keep.start), joint.scene.size[:, :1, 1] / 2
    target, has_lane = lanes.offset[:, 1:], lanes.usable[:, 1:]
    manoeuvre = constant([Manoeuvre.CHANGE_LEFT, Manoeuvre.CHANGE_RIGHT], both.manoeuvre).expand_as(has_lane)
    direct = both.replace(first=target, manoeuvre=manoeuvre, valid=has_lane)

    lean = side * torch.maximum(side * target - half_width - _LEAN_DISTANCE, side * both.start)
    quick = _QUICK * both.first_length
    move_at = torch.minimum(both.first_length * _LEAN_TIME / config.reference.steering_time, lanes.reach[:, :1] - quick)
    leaning = direct.replace(
        first=lean,
        first_length=quick,
        step=torch.stack([target - lean, 0 * lean], -1),
        step_at=move_at.clamp(min=0)[..., None].expand(-1, -1, 2),
        step_length=quick,
    )
    passing = _passing(joint, both, side, config)
    second = Courses(
        **{name: own.where(spread(has_lane, own), getattr(passing, name)) for name, own in leaning.items()}
    )
    return join([keep, direct, second])


def continued_courses(joint: JointScene, keep: Courses, previous: Float[Tensor, "batch time 4"]) -> Courses:
    """To where the previous plan ends, and from there into each of the three lanes."""
    lanes, three = joint.lanes, join([keep] * 3)
    end = joint.road.locate(previous[:, -1:, :2])
    station = end.station.clamp(min=1.0).expand(-1, 3)
    borrows = keep.borrows | beyond_the_road(joint, end.station, end.offset)
    _, clear_at = _row_of_blockers(joint)
    returns_at = torch.maximum(station, clear_at.where(borrows & (clear_at < FAR), 0.0))
    return three.replace(
        first=end.offset.expand(-1, 3),
        first_length=station,
        step=torch.stack([lanes.offset - end.offset, 0 * station], -1),
        step_at=returns_at[..., None].expand(-1, -1, 2),
        step_length=_QUICK * three.step_length,
        manoeuvre=torch.arange(3, device=station.device).expand_as(station),
        borrows=borrows.expand(-1, 3),
        valid=lanes.usable,
    )


def beyond_the_road(joint: JointScene, station: Tensor, offset: Tensor) -> Tensor:
    """Whether an ego at some places reaches over an oncoming lane that may be borrowed."""
    own, oncoming = _room_at(joint, station)
    reach = torch.stack([offset, -offset], -1) + spread(joint.scene.size[:, 0, 1] / 2, own)
    return ((reach > own + _BEYOND_THE_ROAD) & (oncoming > 0)).any(-1)


def _passing(joint: JointScene, both: Courses, side: Float[Tensor, " 2"], config: PlannerConfig) -> Courses:
    """Out to either side of what is parked in the lane, and back in behind it."""
    now, lanes, half_width = joint.places.at(0).detach(), joint.lanes, joint.scene.size[:, :1, 1] / 2
    in_row, clear_at = _row_of_blockers(joint)
    edge = (side[:, None] * now.offset[:, None] + now.across[:, None]).where(in_row[:, None], -OPEN_ROOM).amax(-1)
    reached_at = lanes.reach[:, :1].clamp(max=config.driving.lane_end_time * config.limits.max_speed)
    own, oncoming = (room[:, 0] for room in _room_at(joint, reached_at + joint.scene.size[:, :1, 0]))
    widest = own + oncoming - half_width - config.safety.clearance_across
    valid = in_row.any(1, keepdim=True) & (edge + half_width + _LEAST_PASSING_GAP <= widest)
    beside = torch.minimum(edge + half_width + _PASSING_GAP, widest)
    offset = (side * beside).where(valid, both.first)

    out_at = reached_at - both.step_length
    at_once = out_at < both.first_length / 2
    return both.replace(
        first=offset.where(at_once, both.first),
        first_length=(reached_at + 1).clamp(min=_SHORTEST).where(at_once, both.first_length),
        step=torch.stack([(offset - both.first) * ~at_once, both.first - offset], -1),
        step_at=torch.stack([out_at, clear_at.expand_as(out_at)], -1),
        manoeuvre=constant([Manoeuvre.PASS_LEFT, Manoeuvre.PASS_RIGHT], both.manoeuvre).expand_as(valid),
        borrows=both.borrows | (oncoming > 0),
        valid=valid,
    )


def _row_of_blockers(joint: JointScene) -> tuple[Bool[Tensor, "batch agent"], Float[Tensor, "batch 1"]]:
    """The first few things that are parked in the ego's lane, and the station at which it can turn back in."""
    now, blockers = joint.places.at(0).detach(), joint.lanes.blockers
    rear = (now.station - now.along).where(blockers, FAR)
    in_row = blockers & (rear < rear.amin(1, keepdim=True) + _ROW_LENGTH)
    front = (now.station + now.along).where(in_row, -FAR).amax(1, keepdim=True)
    return in_row, front.where(in_row.any(1, keepdim=True), FAR)


def _room_at(joint: JointScene, station: Tensor) -> tuple[Tensor, Tensor]:
    """To the left and right of the path: the room on the ego's carriageway, and more on an oncoming lane."""
    route = joint.scene.route
    own = joint.pace.lookup(route.room.clamp(max=OPEN_ROOM), station)
    return own, 0 * own if route.rules is None else joint.pace.lookup(route.rules.oncoming_room, station)
