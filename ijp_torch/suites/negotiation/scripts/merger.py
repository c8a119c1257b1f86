"""On a straight road: match a queue's speed, sit just behind one of its cars, and drift across."""

import numpy as np

from ijp_torch.suites.interaction.cast import Stream
from ijp_torch.suites.interaction.scripts import stopping_speed
from ijp_torch.suites.interaction.tasks import EGO_SIZE
from ijp_torch.suites.negotiation.episode import Episode
from ijp_torch.suites.negotiation.scripts.beliefs import DT, GAIN, Cars, Guess, cars_of, speeds_towards
from ijp_torch.suites.negotiation.setup import Setup

_LENGTH, _WIDTH = EGO_SIZE
_CLEARANCE, _PASSING_CLEARANCE = 0.12, 0.5
"""To the side of the driver who is asked, and of anyone else [m]."""
_ASKING = _CLEARANCE + 0.06
"""A driver who reacts from further out can be asked from beside it [m]."""
_SLOPE = 0.22
"""Of the ego's way while a driver is still beside it."""
_DROPPING_BACK = 3.5
"""The most by which the ego is slower than the queue on its way to a gap [m/s]."""
_SPACING = (0.9, 4.0)
"""The least and the most that the ego sits behind the car ahead of its gap [m]."""


class Merger:
    """It asks the driver whom it believes to be the most willing, and the next if that one does not answer."""

    def __init__(self, setup: Setup, guess: Guess | None) -> None:
        self._guess, self._to_join = guess, list(setup.streams)
        self._joined: Stream | None = None
        """The queue that the ego is in on its way to the next."""
        self._follower: str | None = None
        self._asked_since: float | None = None
        self._last_chance = -5.0 if setup.obstacles else -9.0
        """The x at which its front waits if it is not yet in."""

    def plan(self, episode: Episode) -> np.ndarray:
        """Rows of (x, y, speed, heading)."""
        x, y, speed, _ = episode.vehicle.state
        stream, front = self._to_join[0], np.array([x + _LENGTH / 2, y])
        here, offset = stream.path.project_point(front)
        if abs(offset) < 0.5 and len(self._to_join) > 1:
            self._joined, self._follower = self._to_join.pop(0), None
            return self.plan(episode)
        cars = cars_of(episode, stream, self._guess, beside=True)
        names = [car.name for car in stream.cars if car.name in episode.frames[-1]]
        allowed = self._allowed_speed(episode, front)
        follower = self._choose(episode.time, cars, names, here, offset, held_up=allowed < speed + 0.3)
        leader = follower - 1
        spacing = float(np.clip((cars.rears[leader] - cars.fronts[follower] - _LENGTH) / 2, *_SPACING)) + 0.04 * speed
        wanted = cars.speeds[leader] + np.clip(GAIN * (cars.rears[leader] - here - spacing), -_DROPPING_BACK, 2.0)

        is_sure = self._guess is None and cars.notice[follower] > _ASKING
        must_wait = front[0] + 3.5 * speed > self._last_chance - 2 and not is_sure
        keep = _offset_to_keep(cars, follower, here, offset, speed, must_wait)
        is_abreast = abs(cars.rears[leader] - here - spacing) < 1.0
        if keep > 0 and is_abreast and abs(offset) < keep + 0.15:
            self._asked_since = self._asked_since or episode.time
        if abs(offset) > 1.2 and keep > 0 and (cars.speeds[follower] > 0.5 or cars.fronts[follower] > here - 1.0):
            wanted = min(wanted, stopping_speed(self._last_chance - front[0]))
        if keep == 0 and abs(offset) > 1.2:
            wanted = min(wanted, 1.5 + stopping_speed(self._last_chance - front[0] + 3 * speed))
        is_beside = cars.fronts[follower] > here - _LENGTH - 0.3 and cars.speeds[follower] > 0.3
        speeds = speeds_towards(speed, min(wanted, allowed))
        driven = DT * speeds.cumsum()
        # The lateral error decays over a distance that grows with the speed, on a bounded slope.
        error = offset - np.sign(offset) * keep
        reach = max(2.5, 0.9 * speed, abs(error) / (_SLOPE if is_beside and keep == 0 else 0.45))
        left = error * np.exp(-driven / reach)
        return np.column_stack([x + driven, y - error + left, speeds, np.arctan(-left / reach)])

    def _allowed_speed(self, episode: Episode, front: np.ndarray) -> float:
        if self._joined is None:
            return np.inf
        station, aside = self._joined.path.project_point(front)
        return cars_of(episode, self._joined, self._guess).following_speed(station) if abs(aside) < 2.5 else np.inf

    def _choose(self, time: float, cars: Cars, names: list[str], here: float, offset: float, held_up: bool) -> int:
        """The driver ahead of whom to merge."""
        if self._follower in names[1:]:
            follower = names.index(self._follower)
            if abs(offset) < 1.5:
                return follower
            patience = self._guess.patience if self._guess else np.inf
            is_ignored = time - (self._asked_since or time) > patience and _room(cars)[follower - 1] < 1.2
            is_gone = held_up and cars.fronts[follower] > here + 1.0
            is_gone |= cars.fronts[follower] > here and cars.path.at(here)[0] > self._last_chance - 6.0
            if not (is_ignored or is_gone):
                return follower
            first = follower + 1
        else:
            first = 1
        room, way = _room(cars), cars.rears[:-1] - here - _SPACING[0]
        leads = np.append(0.0, room + _LENGTH - _SPACING[0] - 0.04 * cars.speeds[1:] - 0.3)
        is_open = (room > 2.0) | ((cars.notice > _ASKING) | _keeps_clear(cars, leads, cars.speeds))[1:]
        is_open &= ~cars.refuses[1:] | (room > 12.0)
        speeds, dropping_back = cars.speeds[1:], np.maximum(cars.speeds[1:] / _DROPPING_BACK - 1, 0.0)
        road_needed = np.where(way > 0, way * (1 + speeds / 2), -way * dropping_back) + 5 * speeds
        is_open &= road_needed < self._last_chance - cars.path.at(here)[0]
        # A long gap is worth some way, and dropping back is easier than catching up.
        catching_up = 1.3 if self._joined is None else 4.0
        merit = 0.7 * np.minimum(room, 7.0) - np.where(way > 0, catching_up * way, -way) + 40.0 * is_open
        merit -= 20.0 * (cars.refuses[1:] & ~is_open)
        follower = min(first + int(merit[first - 1 :].argmax()) if first < len(names) else first, len(names) - 1)
        self._follower, self._asked_since = names[follower], None
        return follower


def _room(cars: Cars) -> np.ndarray:
    """What each gap has to spare for the ego."""
    return np.asarray(cars.rears[:-1] - cars.fronts[1:] - _LENGTH)


def _keeps_clear(cars: Cars, leads: np.ndarray, speed: np.ndarray | float) -> np.ndarray:
    """Who would brake in time for an ego that just drove across, from having its front some way ahead of theirs."""
    warning = np.minimum(cars.notice, 0.0) / (0.8 * _SLOPE)
    until_past = (_LENGTH + warning) / np.maximum(speed, 0.5)
    braked = np.clip(until_past - cars.reaction - 0.1, 0.0, cars.speeds / cars.braking)
    driven = cars.speeds * (np.minimum(until_past, cars.reaction + 0.1) + braked) - cars.braking * braked**2 / 2
    return np.asarray((driven + 0.3 < leads + warning) & (cars.speeds < speed + 0.5) & ~cars.refuses)


def _offset_to_keep(cars: Cars, follower: int, front: float, offset: float, speed: float, must_wait: bool) -> float:
    """From a queue's path: well clear until abreast of the gap, then near enough to be noticed, then none."""
    sides = np.sign(offset) * cars.places + cars.half_widths + _WIDTH / 2
    if cars.rears[follower - 1] - front < 0.3 or front < cars.fronts[follower] + 0.5:
        near = (cars.rears < front + 12.0) & (cars.fronts > front - _LENGTH - 12.0)
        return max(float(sides[near].max(initial=0.0)) + _PASSING_CLEARANCE, min(abs(offset), 2.8))
    closing = max(cars.speeds[follower] - speed, 0.0) + cars.refuses[follower]
    needed = 0.5 + closing * (cars.reaction[follower] + 0.5) + closing**2 / (2 * cars.braking[follower])
    if front - _LENGTH - cars.fronts[follower] > needed or abs(offset) < sides[follower] - 0.3:
        return 0.0
    if _keeps_clear(cars, front - cars.fronts, speed)[follower] and cars.notice[follower] < _ASKING:
        return 0.0
    return float(sides[follower : follower + (6 if must_wait else 1)].max() + _CLEARANCE)
