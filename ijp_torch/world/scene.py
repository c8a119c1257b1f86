"""What a predictor and a planner may know at one instant, and the recorded future that they may not."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad
from torch.nn.utils.rnn import pad_sequence

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass, all_per_member, keep, spread
from ijp_torch.world.polyline import wrap

_Batch = TypeVar("_Batch", bound=TensorDataclass)


class Frame(NamedTuple):
    """Where a scene was cut from. Its numbers stay Python floats, so no cast can round the origin."""

    scenario: str
    time: float
    agent_ids: tuple[str, ...]
    x: float
    y: float
    heading: float

    def to_local(self, points: np.ndarray) -> np.ndarray:
        """File coordinates to the scene's. Rows are (x, y), or (x, y, ..., heading)."""
        local = np.array(points, np.float64)
        local[..., :2] = (local[..., :2] - (self.x, self.y)) @ self._rotation()
        if local.shape[-1] > 2:
            local[..., -1] = wrap(local[..., -1] - self.heading)
        return local

    def to_world(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_local`."""
        world = np.array(points, np.float64)
        world[..., :2] = world[..., :2] @ self._rotation().T + (self.x, self.y)
        if world.shape[-1] > 2:
            world[..., -1] = wrap(world[..., -1] + self.heading)
        return world

    def _rotation(self) -> np.ndarray:
        cos, sin = np.cos(self.heading), np.sin(self.heading)
        return np.array([[cos, -sin], [sin, cos]])


class LaneUse(IntEnum):
    """What a lane is to the ego."""

    ABSENT = 0
    OWN = 1
    """It runs in the ego's direction."""
    ONCOMING = 2
    """It runs the other way, and may be borrowed."""


@dataclass(frozen=True, eq=False)
class RouteRules(TensorDataclass):
    """The lanes beside a path and the priorities along it. Arc lengths count from the ego's foot point.

    The three lanes are the one that the ego is in, the one to its left and the one to its right. One that is
    missing repeats the offset and the reach of the first.
    """

    lane_offset: Float[Tensor, "batch 3"]
    """Their centres, left of the path, a little ahead of the ego."""
    lane_use: Int[Tensor, "batch 3"]
    """Values of `LaneUse`."""
    lane_reach: Float[Tensor, "batch 3"]
    """How far each leads before it ends or leaves the route, less some room for each lane change after the next.
    Infinite if it goes on, or is oncoming."""
    oncoming_room: Float[Tensor, "batch waypoint 2"]
    """Further room to the left and to the right, over an oncoming lane that may be borrowed."""
    give_way: Float[Tensor, "batch 2"]
    """The next line at which the ego gives way, and the end of the conflict area behind it. The first is negative
    while the ego is in that area. Infinite for none."""
    stop_sign: Float[Tensor, " batch"]
    """The next stop sign's line ahead of the ego's centre; infinite for none."""
    junction: Float[Tensor, "batch 2"]
    """Where the path enters and leaves the next stretch that other lanes cross. The first is negative while the ego
    is inside. Infinite for none."""

    @classmethod
    def blank(cls, room: Float[Tensor, "batch waypoint 2"]) -> "RouteRules":
        """One lane that goes on for ever, for paths with this `RoutePath.room`."""
        never = room.new_full((len(room), 3), torch.inf)
        use = torch.zeros_like(never, dtype=torch.int64)
        use[:, 0] = LaneUse.OWN
        rules = cls(
            lane_offset=torch.zeros_like(never),
            lane_use=use,
            lane_reach=never,
            oncoming_room=torch.zeros_like(room),
            give_way=never[:, :2],
            stop_sign=never[:, 0],
            junction=never[:, :2],
        )
        return rules.map(Tensor.clone)

    def sound(self) -> Bool[Tensor, " batch"]:
        """Which members hold no NaN, and no infinity where a number is needed."""
        conditions = [self.lane_offset.isfinite(), self.oncoming_room.isfinite()]
        conditions += [~tensor.isnan() for tensor in (self.lane_reach, self.give_way, self.stop_sign, self.junction)]
        return torch.stack([all_per_member(condition) for condition in conditions]).all(0)

    def blank_unless(self, mask: Bool[Tensor, " batch"]) -> "RouteRules":
        """A copy that is blank for the other members."""
        blank = dict(self.blank(self.oncoming_room).items())
        return self.replace(**{name: own.where(spread(mask, own), blank[name]) for name, own in self.items()})


@dataclass(frozen=True, eq=False)
class RoutePath(TensorDataclass):
    """Evenly spaced waypoints along the lanes that the ego is to follow."""

    pose: Float[Tensor, "batch waypoint 3"]
    """x, y, heading."""
    room: Float[Tensor, "batch waypoint 2"]
    """Distance to the left and to the right edge of the carriageway; infinite where there is none."""
    speed_limit: Float[Tensor, "batch waypoint"]
    """Infinite where none is known. The last is low enough to meet the limits beyond the path by gentle braking."""
    stop_distance: Float[Tensor, "batch 2"]
    """Arc length from the ego to the next red light and to the next yellow one; infinite for none."""
    spacing: float
    ego_index: int
    """The waypoint that the ego is abreast of."""
    rules: RouteRules | None = None
    """None in scenes from a cache of version 1."""


@dataclass(frozen=True, eq=False)
class LanePieces(TensorDataclass):
    """Short stretches of the centre lines around the ego."""

    points: Float[Tensor, "batch piece point 2"]
    valid: Bool[Tensor, "batch piece"]
    speed_limit: Float[Tensor, "batch piece"]
    """Infinite where none is known."""
    ends_at_red: Bool[Tensor, "batch piece"]


@dataclass(frozen=True, eq=False)
class Scene(TensorDataclass):
    """A batch of instants, each in its own ego's frame. Agent 0 is the ego; units are SI."""

    _AGENT_DIMENSIONS: ClassVar = {"history": 1, "history_valid": 1, "size": 1, "kind": 1}

    history: Float[Tensor, "batch agent past 4"]
    """x, y, speed, heading, `dt` apart. The last is the present."""
    history_valid: Bool[Tensor, "batch agent past"]
    size: Float[Tensor, "batch agent 2"]
    """Length and width."""
    kind: Int[Tensor, "batch agent"]
    """Values of `Kind`."""
    lanes: LanePieces
    route: RoutePath
    dt: float
    horizon: int
    """Steps to predict and to plan."""
    frames: tuple[Frame, ...]

    @property
    def state(self) -> Float[Tensor, "batch agent 4"]:
        """The present states."""
        return self.history[:, :, -1]

    @property
    def valid(self) -> Bool[Tensor, "batch agent"]:
        """Which agents are present, as opposed to padding."""
        return self.history_valid[:, :, -1]

    def select(self, index: Tensor | slice) -> "Scene":
        """Some scenes of the batch."""
        if not self.frames:
            return super().select(index)
        chosen = torch.arange(len(self.frames), device=self.history.device)[index].tolist()
        return super().select(index).replace(frames=tuple(self.frames[i] for i in chosen))

    def validate(self) -> None:
        """Raise `InputError` if shapes disagree. Bad values are a status of the plan, not an error."""
        if self.history.ndim != 4 or self.history.shape[-1] != 4 or 0 in self.history.shape:
            raise InputError(f"Scene.history has shape {tuple(self.history.shape)}; it must be (batch, agent, past, 4)")
        batch, agents, past, _ = self.history.shape
        shapes = {"history_valid": (batch, agents, past), "size": (batch, agents, 2), "kind": (batch, agents)}
        for name, shape in shapes.items():
            if getattr(self, name).shape != shape:
                raise InputError(f"Scene.{name} has shape {tuple(getattr(self, name).shape)}; it must be {shape}")

    def sanitised(self) -> tuple["Scene", Bool[Tensor, " batch"]]:
        """A copy without NaN and with zeros in its padding, and which scenes were sound.

        An unsound scene becomes a lone ego at rest, so that it cannot poison a batch or a gradient.
        """
        history, size = keep(self.history_valid, self.history), keep(self.valid, self.size)
        points, route = keep(self.lanes.valid, self.lanes.points), self.route
        conditions = [history.isfinite(), size.isfinite() & (size >= 0), points.isfinite(), route.pose.isfinite()]
        conditions += [~tensor.isnan() for tensor in (route.room, route.stop_distance)]
        conditions += [route.speed_limit > 0, ~keep(self.lanes.valid, self.lanes.speed_limit).isnan()]
        conditions += [] if route.rules is None else [route.rules.sound()]
        sound = torch.stack([self.valid[:, 0], *map(all_per_member, conditions)]).all(0)

        def unbounded(tensor: Tensor, mask: Tensor = sound) -> Tensor:
            return tensor.where(spread(mask, tensor), torch.inf)

        history_valid = self.history_valid & self.valid[..., None] & sound[:, None, None]
        history_valid[:, 0, -1] = True
        lanes_valid = self.lanes.valid & sound[:, None]
        scene = self.replace(
            history=keep(sound, history),
            history_valid=history_valid,
            size=keep(sound, size),
            lanes=self.lanes.replace(
                points=keep(sound, points),
                valid=lanes_valid,
                speed_limit=unbounded(self.lanes.speed_limit, lanes_valid),
            ),
            route=route.replace(
                pose=keep(sound, route.pose),
                room=unbounded(route.room),
                speed_limit=unbounded(route.speed_limit),
                stop_distance=unbounded(route.stop_distance),
                rules=None if route.rules is None else route.rules.blank_unless(sound),
            ),
        )
        return scene, sound


@dataclass(frozen=True, eq=False)
class Future(TensorDataclass):
    """What the agents of a `Scene` really did. Only losses and metrics receive it. It may outlast the plan."""

    _AGENT_DIMENSIONS: ClassVar = {"states": 1, "valid": 1}

    states: Float[Tensor, "batch agent time 4"]
    """x, y, speed, heading at one, two, ... steps after the present."""
    valid: Bool[Tensor, "batch agent time"]

    def over(self, horizon: int) -> "Future":
        """With just so many steps. Those that it lacks are not valid."""
        missing = horizon - self.valid.shape[2]
        if not missing:
            return self
        return self.replace(states=pad(self.states, (0, 0, 0, missing)), valid=pad(self.valid, (0, missing)))


@dataclass(frozen=True, eq=False)
class Scripted(Future):
    """A future in which a simple rule drives the ego. It is there to be predicted, but not to be imitated."""


@dataclass(frozen=True, eq=False)
class Driven(Future):
    """A future in which the pair itself drives the ego. The others answer it, but it is nothing to learn from."""

    def without_ego(self) -> "Driven":
        """With the ego's own states marked as not recorded."""
        return self.replace(valid=pad(self.valid[:, 1:], (0, 0, 1, 0)))


@dataclass(frozen=True, eq=False)
class Counterfactual(Future):
    """What the agents did when the ego was made to do something else."""

    affected: Bool[Tensor, "batch agent"]
    """Those that then ended somewhere else."""


def collate(batches: Sequence[_Batch]) -> _Batch:
    """Join scenes, or futures, into one batch, padding agents and lanes."""
    if not batches:
        raise InputError("collate needs at least one scene")

    def join(name: str, values: list[Any]) -> Any:
        if name == "rules" and any(value is not None for value in values):
            paths = [batch for batch in batches if isinstance(batch, RoutePath)]
            values = [path.rules or RouteRules.blank(path.room) for path in paths] or values
        first = values[0]
        if isinstance(first, TensorDataclass):
            return collate(values)
        if isinstance(first, tuple):
            return tuple(item for value in values for item in value)
        if isinstance(first, Tensor):
            padded = not isinstance(batches[0], RoutePath | RouteRules)
            if len({value.shape[2 if padded else 1 :] for value in values}) == 1:
                if not padded:
                    return torch.cat(values)
                return pad_sequence([member for value in values for member in value], batch_first=True)
        elif all(value == first for value in values):
            return first
        raise InputError(f"scenes whose `{name}` was built with different settings cannot share a batch")

    return batches[0].replace(
        **{name: join(name, [getattr(batch, name) for batch in batches]) for name, _ in batches[0].items()}
    )
