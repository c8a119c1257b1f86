"""Two small scripts that show the tasks to be doable, and drive the ego in recordings.

They know the task and the others' paths. They do not know who helps or reacts late, nor anything of the future.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ijp_torch.planning.config import Limits
from ijp_torch.suites.interaction.cast import Stream
from ijp_torch.suites.interaction.episode import Episode
from ijp_torch.suites.interaction.manners import LATE, PATH_MARGIN, outline, stretch_taken
from ijp_torch.suites.interaction.roads import LANE_WIDTH
from ijp_torch.suites.interaction.tasks import EGO_SIZE, Setup
from ijp_torch.world.polyline import Polyline

_DT = 0.15
_TIMES = _DT * np.arange(1, 41)
_LENGTH, _WIDTH = EGO_SIZE
_ACCELERATION, _BRAKING, _HARDEST_BRAKING = 2.0, 2.0, 5.0
_LAG = 0.6
"""Of the ego's braking [s]."""
_FOLLOWING_GAP, _GAIN = 1.5, 0.7
"""The gap at which the ego follows [m], and its speed for each metre beyond that [1/s]."""
_IN_LANE = 2.2
"""Within this offset from a queue's path, the ego has to follow its cars [m]."""
_CLEARANCE = 0.25
"""Kept to the side of others. It is less than `PATH_MARGIN`, so a nose can be noticed without being hit [m]."""
_OTHERS_BRAKING, _OTHERS_DELAY = 4.0, LATE.reaction_time + 0.2
"""What any driver is trusted to do for an ego in its path [m/s^2], and after how long [s]."""


class _Queue(NamedTuple):
    """Road users on one path, as they are now."""

    path: Polyline
    fronts: np.ndarray
    rears: np.ndarray
    speeds: np.ndarray
    half_widths: np.ndarray


def _queue(episode: Episode, path: Polyline, names: Sequence[str]) -> _Queue:
    names = [name for name in names if name in episode.frames[-1]]
    states = np.array([episode.frames[-1][name] for name in names]).reshape(-1, 4)
    lengths, widths = np.array([episode.traffic.bodies[name][1:] for name in names]).reshape(-1, 2).T
    stations = path.project(states[:, :2])[0]
    return _Queue(path, stations + lengths / 2, stations - lengths / 2, states[:, 2], widths / 2)


def _cars(episode: Episode, stream: Stream) -> _Queue:
    return _queue(episode, stream.path, [car.name for car in stream.cars])


def stopping_speed(distance: float) -> float:
    """From which the ego stops in comfort within a distance, in spite of its lag."""
    lost = _LAG * _BRAKING
    return float(np.sqrt(lost**2 + 2 * _BRAKING * max(distance, 0.0)) - lost)


def _following_speed(queue: _Queue, front: float) -> float:
    """At which an ego whose front is at some station settles just behind the next car of a queue."""
    gaps = queue.rears - front
    return float((queue.speeds + _GAIN * (gaps - _FOLLOWING_GAP))[gaps > -2.0].min(initial=np.inf))


def _speeds(now: float, wanted: float) -> np.ndarray:
    return np.clip(wanted, now - _HARDEST_BRAKING * _TIMES, now + _ACCELERATION * _TIMES)


class Merger:
    """On a straight road: match a queue's speed, sit just behind one of its cars, and drift across."""

    def __init__(self, setup: Setup) -> None:
        self._to_join = list(setup.streams)
        self._joined: Stream | None = None
        """The queue that the ego is in on its way to the next."""
        self._leader: int | None = None
        self._last_chance = -3.0 if setup.obstacles else -7.0
        """The x at which its front waits if it is not yet in."""

    def plan(self, episode: Episode) -> np.ndarray:
        """Rows of (x, y, speed, heading)."""
        x, y, speed, _ = episode.vehicle.state
        stream, front = self._to_join[0], np.array([x + _LENGTH / 2, y])
        here, offset = map(float, stream.path.project(front))
        if abs(offset) < 0.5 and len(self._to_join) > 1:
            self._joined, self._leader = self._to_join.pop(0), None
            return self.plan(episode)
        cars = _cars(episode, stream)
        gaps, rooms = cars.rears - here, cars.rears[:-1] - cars.fronts[1:]
        if self._leader is None:
            # A long gap is worth some way, and dropping back is easier than catching up.
            way = gaps[:-1] - _FOLLOWING_GAP
            self._leader = int(np.argmax(0.7 * np.minimum(rooms, 12.0) - np.where(way > 0, 1.5 * way, -way)))
        leader = self._leader
        spacing = float(np.clip((rooms[leader] - _LENGTH) / 2, 1.0, 4.0))
        wanted = cars.speeds[leader] + np.clip(_GAIN * (gaps[leader] - spacing), -2.0, 2.0)
        if self._joined is not None:
            station, aside = map(float, self._joined.path.project(front))
            allowed = _following_speed(_cars(episode, self._joined), station) if abs(aside) < _IN_LANE else np.inf
            if allowed < wanted - 1.0 and gaps[leader] > spacing + 2.0:
                self._leader += 1  # that gap is out of reach
            wanted = min(wanted, allowed)

        keep = _offset_to_keep(cars, leader, here, abs(offset), speed)
        if abs(offset) > 1.5 and keep > 0 and cars.speeds[leader + 1] > 0.5:
            wanted = min(wanted, stopping_speed(self._last_chance - front[0]))
        speeds = _speeds(speed, max(wanted, 0.0))
        driven = _DT * speeds.cumsum()
        # The lateral error decays over a distance that grows with the speed, on a bounded slope.
        error = offset - np.sign(offset) * keep
        reach = max(3.5, 1.1 * speed, abs(error) / 0.4)
        left = error * np.exp(-driven / reach)
        heading = float(stream.path.heading(np.array(here)))
        return np.column_stack([x + driven, y - error + left, speeds, heading + np.arctan(-left / reach)])


def _offset_to_keep(cars: _Queue, leader: int, front: float, offset: float, speed: float) -> float:
    """From a queue's path: well clear until abreast of the gap, then near enough to be noticed, then none."""
    follower = leader + 1
    closing = max(cars.speeds[follower] - speed, 0.0)
    if cars.rears[leader] - front < 0.4 or front < cars.fronts[follower] + 0.5:
        return float(np.clip(offset, 2.6, LANE_WIDTH))
    if front - _LENGTH - cars.fronts[follower] > 0.2 + closing * _OTHERS_DELAY + closing**2 / (2 * _OTHERS_BRAKING):
        return 0.0
    return min(cars.half_widths[follower] + _WIDTH / 2 + _CLEARANCE + 0.05, offset)


class GapTaker:
    """Along a fixed path: wait short of the others' way, and go when even a late driver could keep clear."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._going = setup, False
        self._path = way_round(setup) if setup.obstacles else setup.road.centre_line(setup.route)
        stations = np.arange(setup.start_station, self._path.length, 0.1)
        outlines = outline(self._poses(stations, stations), EGO_SIZE)
        joins = bool(setup.streams) and setup.route[-1] in setup.streams[0].lanes
        if setup.walkers:
            meets = outlines[..., 0].max(1) > -2.8
        else:
            half_width = np.array([1.0 + (_CLEARANCE if joins else PATH_MARGIN + 0.1)])
            meets = np.isfinite(stretch_taken(setup.streams[0].path, outlines, half_width)[0][:, 0])
        self._line = float(stations[meets.argmax() - 1])
        self._cruise = setup.streams[0].speed if joins else 6.0

    def _poses(self, stations: np.ndarray, speeds: np.ndarray) -> np.ndarray:
        return np.column_stack([self._path.at(stations), speeds, self._path.heading(stations)])

    def plan(self, episode: Episode) -> np.ndarray:
        """Rows of (x, y, speed, heading)."""
        state = episode.vehicle.state
        here, queues = float(self._path.project(state[:2])[0]), self._queues(episode)
        speeds = _speeds(state[2], self._cruise)
        onward = self._poses(here + _DT * speeds.cumsum(), speeds)
        near = self._line - here < 1.5 + state[2] * 0.9 + state[2] ** 2 / (2 * _BRAKING)
        self._going |= near and all(self._is_clear(queue, onward) for queue in queues)
        if self._going:
            wanted = min([self._cruise, *(self._behind(queue, state) for queue in queues)])
        else:
            wanted = min(max(self._cruise, state[2]), stopping_speed(self._line - here - 0.45 * state[2]))
        speeds = _speeds(state[2], wanted)
        stations = here + _DT * speeds.cumsum()
        return np.column_stack([self._path.at(stations), speeds, self._path.heading(stations + _DT * speeds / 2)])

    def _queues(self, episode: Episode) -> list[_Queue]:
        queues = [_cars(episode, stream) for stream in self._setup.streams]
        for walker in self._setup.walkers:
            x, y, _, _ = episode.frames[-1].get(walker.name, (0.0, np.inf, 0.0, 0.0))
            if abs(y) < 15:
                path = Polyline(np.array([[x, y], [x, y + (-1.0 if walker.from_north else 1.0)]]))
                queues.append(_queue(episode, path, [walker.name]))
        return queues

    def _is_clear(self, queue: _Queue, poses: np.ndarray) -> bool:
        outlines, times = outline(poses, EGO_SIZE), _TIMES[:, None]
        seen = (
            stretch_taken(queue.path, outlines, queue.half_widths + PATH_MARGIN)[1]
            > queue.fronts + queue.speeds * times
        )
        brakes_at = np.where(seen, times, np.inf).min(0) + _OTHERS_DELAY
        braked = np.clip(times - brakes_at, 0.0, queue.speeds / _OTHERS_BRAKING)
        driven = queue.speeds * (np.minimum(times, brakes_at) + braked) - _OTHERS_BRAKING * braked**2 / 2
        first, last = stretch_taken(queue.path, outlines, queue.half_widths + _CLEARANCE / 2)
        return not ((first < queue.fronts + driven + 0.5) & (last > queue.rears + driven - 0.5)).any()

    def _behind(self, queue: _Queue, state: np.ndarray) -> float:
        """The speed at which to follow a queue that the ego has joined."""
        here, offset = queue.path.project(state[:2])
        if abs(offset) > 2.5 or np.cos(state[3] - queue.path.heading(here)) < 0.5:
            return np.inf
        return max(_following_speed(queue, float(here) + _LENGTH / 2), 0.0)


def way_round(setup: Setup) -> Polyline:
    """Out into the oncoming lane and back, past the parked car."""
    (parked,) = setup.obstacles
    start, end = setup.road.lanes[setup.start_lane].centre.points[[0, -1]]
    x = np.arange(start[0], end[0], 1.0)
    out = np.clip((parked.length / 2 + 11.5 - np.abs(x - parked.x)) / 11.0, 0.0, 1.0)
    beside = parked.y + parked.width / 2 + _WIDTH / 2 + 0.7
    return Polyline(np.column_stack([x, start[1] + (beside - start[1]) * (1 - np.cos(np.pi * out)) / 2]))


def drive_by_script(episode: Episode) -> None:
    """To the episode's end."""
    setup = episode.setup
    changes_lane = (
        setup.road.lanes[setup.start_lane].left_neighbour or setup.road.lanes[setup.start_lane].right_neighbour
    )
    script = Merger(setup) if changes_lane else GapTaker(setup)
    while episode.outcome is None:
        episode.follow(script.plan(episode), _DT, Limits())
