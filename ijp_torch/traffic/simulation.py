"""Road users that each keep to a path, and choose their speed by what they see on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ijp_torch.traffic.idm import Driver
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import Kind

_SIDE_CLEARANCE = 0.3
"""Someone is in a driver's way if they come nearer than this to its side [m]."""
_SIGHT = 100.0
_WALKING_RESPONSE = 1.0
"""Time in which a pedestrian takes up its speed [s]."""
_STEER_TIME, _STEER_LENGTH = 0.9, 3.5
"""A lane change settles with a length scale of this time at speed, and at least this many metres."""
_WAITING_GAP = 5.0
"""Extra room that a driver leaves in front while it waits to change lane, so that it can steer out [m]."""


@dataclass(frozen=True)
class LaneChange:
    """The wish to get from beside a path onto it."""

    offset: float
    """Where the driver starts, left of the path [m]."""
    from_station: float
    """It signals, and takes the first acceptable gap, from here on."""
    until_station: float = np.inf
    """Its own lane ends here."""
    imposed_braking: float = 2.0
    """A gap is acceptable if nobody has to brake harder than this [m/s^2]."""


@dataclass(frozen=True, eq=False)
class Actor:
    """A road user at the start of a simulation."""

    kind: Kind
    length: float
    width: float
    path: Polyline
    station: float
    speed: float
    driver: Driver
    lane_change: LaneChange | None = None
    sets_off: float = 0.0
    """When a pedestrian starts to walk [s]."""


class Traffic:
    """Steps actors forward in time."""

    def __init__(self, actors: Sequence[Actor]) -> None:
        self.actors, self.time = actors, 0.0
        self._half = np.array([(actor.length, actor.width) for actor in actors]) / 2
        self._walks = np.array([actor.kind == Kind.PEDESTRIAN for actor in actors])
        self._station = np.array([actor.station for actor in actors], np.float64)
        self._speed = np.array([actor.speed for actor in actors], np.float64)
        self._offset = np.array([actor.lane_change.offset if actor.lane_change else 0.0 for actor in actors])
        self._slope = np.zeros(len(actors))
        self._waiting = np.array([actor.lane_change is not None for actor in actors])
        self._signals_from = np.array([a.lane_change.from_station if a.lane_change else np.inf for a in actors])
        paths = dict.fromkeys(actor.path for actor in actors)
        self._users = {path: np.array([actor.path is path for actor in actors]) for path in paths}

    def states(self) -> np.ndarray:
        """x, y, speed and heading of every actor."""
        states = np.empty((len(self.actors), 4))
        for path, users in self._users.items():
            heading = path.heading(self._station[users])
            normal = np.stack([-np.sin(heading), np.cos(heading)], 1)
            states[users, :2] = path.at(self._station[users]) + self._offset[users, None] * normal
            states[users, 3] = heading + np.arctan(self._slope[users])
        states[:, 2] = self._speed
        return states

    def step(self, dt: float) -> None:
        """Advance by `dt` seconds."""
        states, acceleration = self.states(), np.zeros(len(self.actors))
        signalling = self._waiting & (self._station >= self._signals_from)
        for path, users in self._users.items():
            view = _View(path, states, self._half) if (users & ~self._walks).any() else None
            for index in np.flatnonzero(users):
                actor = self.actors[index]
                if actor.kind == Kind.PEDESTRIAN:
                    wanted = actor.driver.desired_speed if self.time >= actor.sets_off else 0.0
                    acceleration[index] = (wanted - self._speed[index]) / _WALKING_RESPONSE
                elif actor.kind != Kind.STATIC and view is not None:
                    acceleration[index] = self._drive(int(index), view, signalling, users)

        speed = np.maximum(self._speed + acceleration * dt, 0.0)
        advance = (self._speed + speed) / 2 * dt / np.hypot(1.0, self._slope)
        scale = np.maximum(_STEER_TIME * speed, _STEER_LENGTH)
        self._slope -= ~self._waiting * (self._offset / scale**2 + 2 * self._slope / scale) * advance
        self._offset += self._slope * advance
        self._station += advance
        self._speed, self.time = speed, self.time + dt

    def _drive(self, index: int, view: "_View", signalling: np.ndarray, same_path: np.ndarray) -> float:
        actor, speed = self.actors[index], self._speed[index]
        driver, change = actor.driver, actor.lane_change
        ahead = view.station - view.station[index]
        gap = np.abs(ahead) - view.reach_along - actor.length / 2
        in_front = (ahead > 0) & (gap < _SIGHT)
        look_ahead = np.where(self._walks, 3.0, 1.0) * driver.anticipation

        def follow(leaders: np.ndarray, extra_gap: np.ndarray | float = 0.0) -> float:
            return driver.follow(speed, (gap - extra_gap)[leaders], view.speed_along[leaders])

        in_own_way = view.obstructs(self._offset[index], actor.width, look_ahead)
        # Those who have begun a lane change count as being on their path already.
        on_path = view.obstructs(0.0, actor.width, look_ahead) | (same_path & ~self._waiting)
        on_path[index] = False
        if not self._waiting[index] or change is None:
            leaves = view.obstructs(self._offset[index] + self._slope[index] * gap.clip(0), actor.width, look_ahead)
            acceleration = follow(in_front & (on_path | (in_own_way & leaves)))
            if driver.courteous:
                invited = in_front & signalling & same_path & (gap > driver.standstill_gap)
                acceleration = min(acceleration, max(follow(invited), -driver.braking))
            return acceleration

        if signalling[index] and not (on_path & (gap < driver.standstill_gap / 2)).any():
            behind = np.flatnonzero(on_path & ~in_front & (gap < _SIGHT))
            imposed = [driver.follow(view.speed_along[other], gap[[other]], np.array([speed])) for other in behind]
            self._waiting[index] = min([follow(in_front & on_path), *imposed]) < -change.imposed_braking
        to_end = np.array([change.until_station - self._station[index] - actor.length / 2 - _WAITING_GAP])
        standing_room = _WAITING_GAP * (view.speed_along < 0.1)
        return min(follow(in_front & in_own_way, standing_room), driver.follow(speed, to_end, np.zeros(1)))


class _View:
    """Everyone's box and velocity, in the coordinates of one path."""

    def __init__(self, path: Polyline, states: np.ndarray, half: np.ndarray) -> None:
        self.station, self.offset = path.project(states[:, :2])
        turn = states[:, 3] - path.heading(self.station)
        cos, sin = np.cos(turn), np.sin(turn)
        self.speed_along, self.speed_across = states[:, 2] * cos, states[:, 2] * sin
        self.reach_along = half[:, 0] * np.abs(cos) + half[:, 1] * np.abs(sin)
        self.reach_across = half[:, 0] * np.abs(sin) + half[:, 1] * np.abs(cos)

    def obstructs(self, offset: np.ndarray | float, width: float, look_ahead: np.ndarray) -> np.ndarray:
        """Who is in a corridor beside the path, or will be within `look_ahead` seconds."""
        now = self.offset - offset
        later = now + self.speed_across * look_ahead
        nearest = np.clip(0.0, np.minimum(now, later), np.maximum(now, later))
        return np.abs(nearest) < self.reach_across + width / 2 + _SIDE_CLEARANCE
