"""Our own road users. They go by where the ego's body is and how it moves, and know nothing of its plan.

A change to any number here needs a new `VERSION`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ijp_torch.core.digests import seed_of
from ijp_torch.simulators.sumo.poses import State
from ijp_torch.suites.episode import STEP
from ijp_torch.suites.interaction.cast import Stream
from ijp_torch.suites.interaction.manners import stretch_within
from ijp_torch.suites.negotiation.minds import Mind
from ijp_torch.suites.negotiation.setup import PAST, Loner, Setup
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import Kind

CRASH_MARGIN = 0.1
"""An ego that is nearer than this to a driver's side would be hit [m]."""
_SIGHT = 60.0
_REFUSER_NOTICE, _ANSWER_NOTICE = 1.2, 1.4
"""From how far outside its side a refuser sees what the ego wants, and any driver gives a first answer [m]."""
_ANSWER, _ANSWER_TIME = (-1.0, 0.7), 1.0
"""The acceleration that is added for the first answer [m/s^2], and for how long [s]."""
_WAVER, _WAVER_PERIOD = (0.05, 0.6), (2.5, 4.0)
"""A driver's foot wavers by an acceleration that grows with its briskness [m/s^2], with some period [s]."""
_PLACE_SHARE = 0.4
"""A driver's place in its lane takes up to this share of the room on either side."""
_CLOSED_GAP, _CLOSING_SPEED = 0.35, 1.25
"""A refuser wants this share of its usual gap, and this many times its usual speed."""
_LAST_GAP, _LAST_HEADWAY, _LAST_BRAKING = 0.5, 0.2, 0.7
"""It brakes so as to stay this far [m] and long [s] from the ego, with this share of its braking."""
_COMFORTABLE_BRAKING, _EMERGENCY_BRAKING = 2.5, 9.0
_TURNING_ROOM = 7.0
"""A driver who stops for an oncoming ego leaves it this much room to get past, if gentle braking allows [m]."""
_WAITING, _PATIENCE = 0.3, 3.0
"""When both have been slower than this [m/s] for so long [s], a driver goes on if it can squeeze past."""
_IN_LANE = 0.6
"""An ego whose centre is this near to a driver's path has joined it, and is followed like anyone [m]."""
_LAPSE_TIME = 1.5
_WALKER_MARGIN, _WALKER_STOPS_AT = 0.3, 0.8
"""A pedestrian stops short of an ego that is at least this near to its side, and this far short [m]."""


class SeenEgo(NamedTuple):
    """The ego along someone's path."""

    stations: np.ndarray
    offsets: np.ndarray
    """Of points round its box."""
    speed: float
    along: float
    """Its speed, and the part of that along the path."""

    @classmethod
    def along_path(cls, path: Polyline, state: np.ndarray, outline: np.ndarray) -> "SeenEgo":
        """Project it."""
        stations, offsets = path.project(outline)
        alignment = np.cos(state[3] - path.heading_at(float(stations.mean())))
        return cls(stations, offsets, float(state[2]), float(state[2] * alignment))

    def gaps(self, fronts: np.ndarray, places: np.ndarray, half_widths: np.ndarray) -> np.ndarray:
        """From each driver's bumper to what is within a half width of it; infinite if none of that is ahead."""
        inside = np.abs(self.offsets - places[:, None]) < half_widths[:, None]
        gaps = np.where(inside, self.stations, np.inf).min(1) - fronts
        is_ahead = np.where(inside, self.stations, -np.inf).max(1) > fronts
        return np.where(is_ahead & (gaps < _SIGHT), gaps, np.inf)


def places_in_lane(minds: Sequence[Mind], widths: np.ndarray, lane_width: float) -> np.ndarray:
    """How far left of their lane's centre some drivers keep [m]."""
    ranks = np.array([mind.habits.place for mind in minds])
    return np.asarray((2 * ranks - 1) * _PLACE_SHARE * (lane_width - widths) / 2)


def poses(path: Polyline, centres: np.ndarray, speeds: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """Rows of (x, y, speed, heading) for bodies whose axles, at 0.3 of their length from the centre, keep to a path."""
    front, rear = path.at(centres + 0.3 * lengths), path.at(centres - 0.3 * lengths)
    return np.column_stack([(front + rear) / 2, speeds, np.arctan2(*(front - rear).T[::-1])])


class Queue:
    """The drivers of one stream, who follow each other by the intelligent driver model."""

    def __init__(self, setup: Setup, stream: Stream) -> None:
        self._path, self._names = stream.path, [car.name for car in stream.cars]
        self._lapses = [(self._names.index(lapse.car), lapse) for lapse in setup.lapses if lapse.car in self._names]
        minds = [setup.minds[name] for name in self._names]
        self._lengths, self._widths, self._desired, self._headway, self._standstill, self._acceleration = np.array(
            [(c.length, c.width, c.desired_speed, c.headway, c.standstill_gap, c.acceleration) for c in stream.cars]
        ).T
        notice, self._reaction, self._braking, refuses = np.array([mind.traits for mind in minds], float).T
        self._refuses = refuses > 0
        self._notice = np.where(self._refuses, _REFUSER_NOTICE, notice)
        self._places = places_in_lane(minds, self._widths, setup.lane_width)
        self._answer = np.interp([mind.habits.first_answer for mind in minds], (0, 1), _ANSWER)
        self._waver = np.interp([mind.habits.briskness for mind in minds], (0, 1), _WAVER)
        random = np.random.default_rng(seed_of(stream.cars[0].station))
        self._period, self._phase = random.uniform(*_WAVER_PERIOD, len(minds)), random.random(len(minds))
        self._fronts = np.array([car.station for car in stream.cars]) - stream.speed * PAST
        self._speeds = np.full(len(minds), stream.speed)
        self._noticed_for, self._waited = np.zeros(len(minds)), np.zeros(len(minds))
        self._answers_at = np.full(len(minds), np.inf)

    @property
    def states(self) -> dict[str, State]:
        """By name."""
        rows = poses(self._path, self._fronts - self._lengths / 2, self._speeds, self._lengths)
        rows[:, :2] += self._places[:, None] * np.column_stack([-np.sin(rows[:, 3]), np.cos(rows[:, 3])])
        return dict(zip(self._names, map(tuple, rows.tolist()), strict=True))

    def step(self, time: float, ego: np.ndarray | None, outline: np.ndarray) -> None:
        """Advance by one step."""
        closing, added = (
            np.zeros(len(self._names), bool),
            self._waver * np.sin(2 * np.pi * (time / self._period + self._phase)),
        )
        for_ego = np.full(len(self._names), np.inf)
        if ego is not None:
            seen = SeenEgo.along_path(self._path, ego, outline)
            closing, for_ego = self._react(seen)
            added += self._first_answer(time, seen)
        gaps = np.append(np.inf, (self._fronts - self._lengths)[:-1] - self._fronts[1:])
        desired = self._desired * np.where(closing, _CLOSING_SPEED, 1.0)
        wanted = self._following(gaps / np.where(closing, _CLOSED_GAP, 1.0), np.roll(self._speeds, 1), desired)
        wanted += added * np.minimum(self._speeds, 1.0)
        for car, lapse in self._lapses:
            if 0 <= time - lapse.time < _LAPSE_TIME:
                wanted[car] = min(wanted[car], (lapse.speed - self._speeds[car]) / _LAPSE_TIME)
        # However near it wants to be, nobody runs into the car ahead.
        safe = np.sqrt(np.roll(self._speeds, 1) ** 2 + 2 * _COMFORTABLE_BRAKING * np.maximum(gaps - _LAST_GAP, 0.0))
        wanted = np.minimum(np.minimum(wanted, for_ego), (safe - self._speeds) / STEP)
        speeds = np.maximum(self._speeds + STEP * np.maximum(wanted, -_EMERGENCY_BRAKING), 0.0)
        self._fronts, self._speeds = self._fronts + STEP * (self._speeds + speeds) / 2, speeds

    def _following(self, gaps: np.ndarray, leader_speeds: np.ndarray | float, desired: np.ndarray) -> np.ndarray:
        speeds = self._speeds
        approach = speeds * (speeds - leader_speeds) / (2 * np.sqrt(self._acceleration * _COMFORTABLE_BRAKING))
        liked = self._standstill + np.maximum(speeds * self._headway + approach, 0.0)
        return np.asarray(self._acceleration * (1 - (speeds / desired) ** 4 - (liked / np.maximum(gaps, 0.05)) ** 2))

    def _react(self, ego: SeenEgo) -> tuple[np.ndarray, np.ndarray]:
        """Who closes the gap, and the most that each accelerates on account of the ego."""
        notice = np.where(self._waited > _PATIENCE, np.minimum(self._notice, CRASH_MARGIN), self._notice)
        gaps = ego.gaps(self._fronts, self._places, self._widths / 2 + notice)
        self._noticed_for = np.where(np.isfinite(gaps), self._noticed_for + STEP, 0.0)
        reacts = self._noticed_for > self._reaction
        self._waited += STEP * (reacts & (np.maximum(self._speeds, ego.speed) < _WAITING))
        refusing = reacts & self._refuses & (abs(ego.offsets.mean()) > _IN_LANE)

        making_room = np.maximum(self._following(gaps, ego.along, self._desired), -self._braking)
        if ego.along < 0:
            gently = np.maximum(self._following(gaps - _TURNING_ROOM, ego.along, self._desired), -2.0)
            making_room = np.where(self._waited > _PATIENCE, making_room, np.minimum(making_room, gently))
        to_crash = ego.gaps(self._fronts, self._places, self._widths / 2 + CRASH_MARGIN)
        room = np.maximum(to_crash - _LAST_GAP - _LAST_HEADWAY * self._speeds, 0.0)
        safe = ego.along + np.sqrt(2 * _LAST_BRAKING * self._braking * room) - (room == 0)
        avoiding = np.maximum((safe - self._speeds) / STEP, -self._braking)
        return refusing, np.where(refusing, avoiding, np.where(reacts, making_room, np.inf))

    def _first_answer(self, time: float, ego: SeenEgo) -> np.ndarray:
        """It comes from the driver just behind the ego's nose, after that driver's reaction time."""
        is_near = np.isfinite(ego.gaps(self._fronts, self._places, self._widths / 2 + _ANSWER_NOTICE))
        if is_near.any():
            first = is_near.argmax()
            self._answers_at[first] = min(self._answers_at[first], time + self._reaction[first])
        return np.where((self._answers_at <= time) & (time < self._answers_at + _ANSWER_TIME), self._answer, 0.0)


class Roamer:
    """A loner on its way. It keeps to its course, and brakes for an ego that is in its path."""

    ACCELERATION = 3.0
    """The most with which it gets back to its course's speed [m/s^2]."""

    def __init__(self, loner: Loner, mind: Mind) -> None:
        self.loner, self._traits = loner, mind.traits
        self.station, self.speed = 0.0, float(loner.course.speed(-PAST))
        self._noticed_for = 0.0

    @property
    def states(self) -> dict[str, State]:
        """By name."""
        loner = self.loner
        (row,) = poses(loner.course.path, np.array([self.station]), np.array([self.speed]), loner.body.length).tolist()
        return {loner.name: tuple(row)}

    def step(self, time: float, ego: np.ndarray | None, outline: np.ndarray) -> None:
        """Advance by one step."""
        speed = min(float(self.loner.course.speed(time + STEP)), self.speed + self.ACCELERATION * STEP)
        if ego is not None:
            speed = min(speed, self._speed_for(SeenEgo.along_path(self.loner.course.path, ego, outline)))
        self.station, self.speed = self.station + STEP * (self.speed + speed) / 2, speed

    def _speed_for(self, ego: SeenEgo) -> float:
        body, traits = self.loner.body, self._traits
        walks = body.kind == Kind.PEDESTRIAN
        notice = CRASH_MARGIN if traits.refuses else traits.notice
        half_width = body.width / 2 + (max(notice, _WALKER_MARGIN) if walks else min(notice, CRASH_MARGIN))
        first, last = stretch_within(ego.stations, ego.offsets, np.array([half_width]))
        gap = float(first[0]) - self.station - body.length / 2
        self._noticed_for = self._noticed_for + STEP if last[0] > self.station and gap < _SIGHT else 0.0
        if self._noticed_for <= traits.reaction:
            return np.inf
        room = max(gap - (_WALKER_STOPS_AT if walks else 2 * _LAST_GAP), 0.0)
        safe = max(ego.along, 0.0) + float(np.sqrt(2 * _LAST_BRAKING * traits.braking * room))
        return max(safe, self.speed - traits.braking * STEP)
