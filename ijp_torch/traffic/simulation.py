"""Road users that each keep to a path, and choose their speed by what they see on it."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache

import numpy as np

from ijp_torch.traffic.actors import Actor
from ijp_torch.traffic.rules import curve_speed, distance_to_give_way, distance_to_light
from ijp_torch.traffic.view import View
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import Kind

_SIGHT = 100.0
_WALKING_RESPONSE = 1.0
"""Time in which a pedestrian takes up its speed [s]."""
_PEDESTRIAN_ANTICIPATION = 3.0
"""Drivers look this many times further ahead for pedestrians than for vehicles."""
_STEER_TIME, _STEER_LENGTH = 0.9, 3.5
"""A lane change settles with a length scale of this time at speed, and at least this many metres."""
_WAITING_GAP = 5.0
"""Extra room that a driver leaves in front while it waits to change lane, so that it can steer out [m]."""


class Traffic:
    """Steps actors forward in time. Any of them can be moved from outside instead."""

    def __init__(self, actors: Sequence[Actor], time: float = 0.0) -> None:
        self.actors, self.time = actors, time
        self.present = np.ones(len(actors), bool)
        """Those who are not present neither move nor are seen."""
        self.station = np.array([actor.station for actor in actors], np.float64)
        self._half = np.array([(actor.length, actor.width) for actor in actors]) / 2
        self._walks = np.array([actor.kind == Kind.PEDESTRIAN for actor in actors])
        self._speed = np.array([actor.speed for actor in actors], np.float64)
        self._offset = np.array([actor.lane_change.offset if actor.lane_change else 0.0 for actor in actors])
        self._slope = np.zeros(len(actors))
        self._waiting = np.array([actor.lane_change is not None for actor in actors])
        self._signals_from = np.array([a.lane_change.from_station if a.lane_change else np.inf for a in actors])
        self._placed, self._placed_states = np.zeros(len(actors), bool), np.zeros((len(actors), 4))
        paths = dict.fromkeys(actor.path for actor in actors)
        self._users = {path: np.array([actor.path is path for actor in actors]) for path in paths}

    def fork(self) -> "Traffic":
        """A copy that goes on by itself, with the same drivers."""
        other = copy(self)
        vars(other).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        return other

    def place(self, index: int, state: np.ndarray) -> None:
        """Set an actor's state. From then on it moves only by this call.

        If it was to change lane, it signals for as long as it is still in the lane that it started in.
        """
        self._placed[index], self._placed_states[index] = True, state
        if (change := self.actors[index].lane_change) is not None:
            self.station[index], offset = self.actors[index].path.project(state[:2])
            self._waiting[index] = offset / change.offset > 0.5

    def states(self) -> np.ndarray:
        """x, y, speed and heading of every actor."""
        states = self._placed_states.copy()
        for path, all_users in self._users.items():
            if (users := all_users & ~self._placed).any():
                heading = path.heading(self.station[users])
                normal = np.stack([-np.sin(heading), np.cos(heading)], 1)
                states[users, :2] = path.at(self.station[users]) + self._offset[users, None] * normal
                states[users, 2], states[users, 3] = self._speed[users], heading + np.arctan(self._slope[users])
        return states

    def step(self, dt: float) -> None:
        """Advance by `dt` seconds."""
        states, acceleration, moving = self.states(), np.zeros(len(self.actors)), self.present & ~self._placed
        view_along = cache(lambda path: View(path, states, self._half, self.present))
        for index in np.flatnonzero(moving).tolist():
            actor = self.actors[index]
            if actor.kind == Kind.PEDESTRIAN:
                wanted = actor.driver.desired_speed if self.time >= actor.sets_off else 0.0
                acceleration[index] = (wanted - self._speed[index]) / _WALKING_RESPONSE
            elif actor.kind != Kind.STATIC:
                acceleration[index] = min(self._follow(index, view_along(actor.path)), self._obey(index, view_along))

        speed = np.maximum(self._speed + acceleration * dt, 0.0)
        advance = moving * (self._speed + speed) / 2 * dt / np.hypot(1.0, self._slope)
        scale = np.maximum(_STEER_TIME * speed, _STEER_LENGTH)
        self._slope -= ~self._waiting * (self._offset / scale**2 + 2 * self._slope / scale) * advance
        self._offset += self._slope * advance
        self.station += advance
        self._speed, self.time = speed, self.time + dt

    def _obey(self, index: int, view_along: Callable[[Polyline], View]) -> float:
        """The acceleration that curves, lights, right of way and the actor's own plans allow."""
        actor, station, speed = self.actors[index], float(self.station[index]), float(self._speed[index])
        driver = actor.driver
        distances = [
            distance_to_light(actor, station, speed, self.time),
            actor.halts_at - station + driver.standstill_gap,
        ]
        if (rule := actor.give_way) is not None:
            distances.append(distance_to_give_way(actor, rule, station, speed, view_along(rule.priority), index))
        if self._waiting[index] and actor.lane_change is not None:
            distances.append(actor.lane_change.until_station - station - actor.length / 2 - _WAITING_GAP)
        acceleration = driver.follow(speed, np.array(distances), np.zeros(1))
        acceleration = min(
            acceleration, max(2 * (curve_speed(actor.path, station + speed / 2) - speed), -driver.braking)
        )
        if actor.braking is not None and 0 <= self.time - actor.braking.start < actor.braking.duration:
            return min(acceleration, -actor.braking.deceleration)
        return acceleration

    def _follow(self, index: int, view: View) -> float:
        """The acceleration that the traffic in its way allows. A waiting driver also decides to change lane here."""
        actor, speed = self.actors[index], float(self._speed[index])
        driver, change, same_path = actor.driver, actor.lane_change, self._users[actor.path] & self.present
        ahead = view.station - view.station[index]
        gap = np.abs(ahead) - view.reach_along - actor.length / 2
        in_front = (ahead > 0) & (gap < _SIGHT)
        look_ahead = np.where(self._walks, _PEDESTRIAN_ANTICIPATION, 1.0) * driver.anticipation
        signalling = self._waiting & (self.station >= self._signals_from)

        def follow(leaders: np.ndarray, extra_gap: np.ndarray | float = 0.0) -> float:
            return driver.follow(speed, (gap - extra_gap)[leaders], view.speed_along[leaders].clip(0))

        # Those who have begun a lane change count as being on their path already.
        on_path = view.obstructs(0.0, actor.width, look_ahead) | (same_path & ~self._waiting & ~self._placed)
        on_path[index] = False
        if not self._waiting[index] or change is None:
            if abs(self._offset[index]) > 0.1:
                on_path |= view.obstructs(self._offset[index], actor.width, look_ahead) & view.obstructs(
                    self._offset[index] + self._slope[index] * gap.clip(0), actor.width, look_ahead
                )
            acceleration = follow(in_front & on_path)
            invited = in_front & signalling & same_path & (gap > driver.standstill_gap)
            return (
                min(acceleration, max(follow(invited), -driver.braking))
                if driver.courteous and invited.any()
                else acceleration
            )

        if signalling[index] and not (on_path & (gap < driver.standstill_gap / 2)).any():
            behind = np.flatnonzero(on_path & ~in_front & (gap < _SIGHT))
            imposed = [driver.follow(view.speed_along[other], gap[[other]], np.array([speed])) for other in behind]
            self._waiting[index] = min([follow(in_front & on_path), *imposed]) < -change.imposed_braking
        in_own_lane = view.obstructs(self._offset[index], actor.width, look_ahead)
        return follow(in_front & in_own_lane, _WAITING_GAP * (view.speed_along < 0.1))
