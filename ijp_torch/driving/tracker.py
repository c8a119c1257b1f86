"""Mending what a real tracker gets wrong: lost tracks, changed ids, boxes the wrong way round, and noise."""

import math
from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from ijp_torch.driving.noise import Noise
from ijp_torch.driving.observation import Observation, seconds_between
from ijp_torch.world.polyline import wrap
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind

_LONGEST_COAST = 1.5
"""An agent that is no longer reported goes on at its velocity for this long, and no longer than it was known [s]."""
_OUT_OF_SIGHT = 50.0
"""Who vanishes beyond this distance from the ego, and was not coming nearer, has left the sensors' range [m]."""
_SAME_PLACE, _SAME_VELOCITY, _UNSEEN_ACCELERATION = 1.0, 1.5, 3.0
"""A new id is a missing agent's if they agree within these [m, m/s], and what that acceleration adds [m/s^2]."""
_MOVING, _FASTEST_REVERSING = 0.5, 2.5
"""Below the first, a speed's sign says nothing of which end is the front. Nobody reverses at over the second [m/s]."""
_SMOOTHING_TIME = 0.6
"""The time constant with which a report's weight fades [s]."""
_LARGEST_CORRECTION = 1.5
"""In standard deviations of the noise. So smoothing hides no hard braking, and leaves exact reports as they are."""
_STOPPED, _SET_OFF = 1.5, 2.75
"""An agent stands from when its speed is within the first until it is beyond the second, in standard deviations."""
_RIDERS = (Kind.VEHICLE, Kind.CYCLIST)


class _Known(NamedTuple):
    """An agent as of its last report."""

    kind: Kind
    size: tuple[float, float]
    elevation: float | None
    since: float
    times: tuple[float, ...]
    reports: tuple[np.ndarray, ...]
    """The last three, facing forwards."""
    smoothed: np.ndarray
    stands: bool = False
    """Whether its speed cannot be told from noise."""

    @property
    def believed(self) -> np.ndarray:
        x, y, speed, heading = self.smoothed.tolist()
        return np.array([x, y, 0.0 if self.stands else speed, heading])

    def expected(self, time: float) -> np.ndarray:
        """Its state if it keeps its velocity."""
        x, y, speed, heading = self.believed.tolist()
        way = 0.0 if self.kind == Kind.STATIC else speed * self.unseen_for(time)
        return np.array([x + way * math.cos(heading), y + way * math.sin(heading), speed, heading])

    def unseen_for(self, time: float) -> float:
        return round(time - self.times[-1], 6)


class Tracked(NamedTuple):
    """An observation as it is believed, and what that changes about the earlier ones."""

    seen: Observation
    renamed: dict[str, str]
    """New ids by the old ones."""
    turned: list[str]
    """Those whose boxes were the wrong way round until now."""


class Tracker:
    """The ego's own state is left as it is."""

    def __init__(self, ego: str) -> None:
        self._ego, self._known, self._noise = ego, dict[str, _Known](), Noise()

    def copy(self) -> "Tracker":
        """An update replaces all that a tracker holds, so they may share it."""
        return copy(self)

    def update(self, seen: Observation) -> Tracked:
        """Take in a later observation."""
        time, names = seen.time, [name for name in seen.rows if name != self._ego]
        known = {
            name: own
            for name, own in self._known.items()
            if name in seen.rows or own.unseen_for(time) <= _LONGEST_COAST
        }
        renamed = _new_ids({name: own for name, own in known.items() if name not in seen.rows}, names, known, seen)
        known = {renamed.get(name, name): own for name, own in known.items()}
        reported, turned = {}, []
        for name in names:
            reported[name], is_turned = _with_report(known.get(name), name, seen)
            turned += [name] if is_turned else []
        self._noise = _with_samples(self._noise, reported)
        deviations = self._noise.deviations
        reported = {name: _smoothed(own, deviations) for name, own in reported.items()}
        lost = {name: own for name, own in known.items() if name not in seen.rows}
        self._known = reported | lost

        states = seen.states.copy()
        for name, own in reported.items():
            states[seen.rows[name]] = own.believed
        ego = seen.states[seen.rows[self._ego]] if self._ego in seen.rows else None
        coasting = {name: own for name, own in lost.items() if _may_coast(own, time, states, ego)}
        states = np.vstack([states, *(own.expected(time) for own in coasting.values())])
        rows = seen.rows | {name: row for row, name in enumerate(coasting, len(seen.rows))}
        heights = {name: own.elevation for name, own in coasting.items() if own.elevation is not None}
        return Tracked(seen._replace(rows=rows, states=states, elevations=seen.elevations | heights), renamed, turned)


def turned_round(state: np.ndarray) -> np.ndarray:
    """The same box and velocity, with the other end as the front."""
    return np.array([state[0], state[1], -state[2], wrap(state[3] + np.pi)])


def _new_ids(
    missing: Mapping[str, _Known], names: list[str], known: Mapping[str, _Known], seen: Observation
) -> dict[str, str]:
    """Match those who have vanished to those who have appeared, the nearest first."""
    matches, new = [], [name for name in names if name not in known]
    for old, own in missing.items():
        expected, unseen = own.expected(seen.time), own.unseen_for(seen.time)
        for name in new:
            state = seen.states[seen.rows[name]]
            apart = math.dist(state[:2], expected[:2])
            if (
                apart < _SAME_PLACE + _UNSEEN_ACCELERATION * unseen**2 / 2
                and abs(_velocity(state) - _velocity(expected)) < _SAME_VELOCITY + _UNSEEN_ACCELERATION * unseen
                and seen.kinds.get(name, own.kind) == own.kind
            ):
                matches.append((apart, old, name))
    renamed: dict[str, str] = {}
    for _, old, name in sorted(matches):
        if old not in renamed and name not in renamed.values():
            renamed[old] = name
    return renamed


def _velocity(state: np.ndarray) -> complex:
    return complex(state[2] * math.cos(state[3]), state[2] * math.sin(state[3]))


def _with_report(last: _Known | None, name: str, seen: Observation) -> tuple[_Known, bool]:
    """With `smoothed` as it was expected; and whether its past had to be turned round."""
    state, time, elevation = seen.states[seen.rows[name]], seen.time, seen.elevations.get(name)
    kind = seen.kinds.get(name, Kind.VEHICLE if last is None else last.kind)
    size = seen.sizes.get(name, DEFAULT_SIZE[kind] if last is None else last.size)
    if last is None:
        state = turned_round(state) if kind in _RIDERS and state[2] < -_MOVING else state
        return _Known(kind, size, elevation, time, (time,), (state,), state), False
    expected, reports, is_turned = last.expected(time), last.reports[-2:], False
    if kind in _RIDERS:
        if state[2] < _MOVING and math.cos(state[3] - expected[3]) < 0:
            state = turned_round(state)
        if state[2] < -_FASTEST_REVERSING:
            state = turned_round(state)
        is_turned = math.cos(state[3] - expected[3]) < 0 and expected[2] < _MOVING
    if is_turned:
        expected, reports = turned_round(expected), tuple(map(turned_round, reports))
    times, reports = (*last.times[-2:], time), (*reports, state)
    return _Known(kind, size, elevation, last.since, times, reports, expected, last.stands), is_turned


def _with_samples(noise: Noise, reported: Mapping[str, _Known]) -> Noise:
    if not (full := [own for own in reported.values() if len(own.times) == 3 and own.kind != Kind.STATIC]):
        return noise
    times = np.array([own.times for own in full])
    return noise.after(np.array([own.reports for own in full]), seconds_between(times[:, :-1], times[:, 1:]))


def _smoothed(own: _Known, deviations: np.ndarray) -> _Known:
    """Move the latest report towards what was expected, by no more than the noise can account for."""
    report = own.reports[-1]
    if len(own.times) == 1 or not deviations.any():
        return own._replace(smoothed=report, stands=bool(abs(report[2]) < _STOPPED * deviations[2]))
    towards = own.smoothed - report
    towards[3] = wrap(towards[3])
    kept = math.exp(-round(own.times[-1] - own.times[-2], 6) / _SMOOTHING_TIME)
    largest = _LARGEST_CORRECTION * deviations
    smoothed = report + (kept * towards).clip(-largest, largest)
    stands = abs(smoothed[2]) < (_SET_OFF if own.stands else _STOPPED) * deviations[2]
    return own._replace(smoothed=smoothed, stands=bool(stands))


def _may_coast(own: _Known, time: float, reported: np.ndarray, ego: np.ndarray | None) -> bool:
    """Not after a mere flicker, not out of sight, and not where somebody else is reported."""
    if own.unseen_for(time) > round(own.times[-1] - own.since, 6):
        return False
    expected = own.expected(time)
    if ego is not None and _is_out_of_sight(expected, ego):
        return False
    x, y, _, heading = expected.tolist()
    offsets = (reported[:, 0] - x + 1j * (reported[:, 1] - y)) * np.exp(-1j * heading)
    return not ((np.abs(offsets.real) < own.size[0] / 2) & (np.abs(offsets.imag) < own.size[1] / 2)).any()


def _is_out_of_sight(state: np.ndarray, ego: np.ndarray) -> bool:
    offset = complex(*(state[:2] - ego[:2]))
    return abs(offset) > _OUT_OF_SIGHT and ((_velocity(state) - _velocity(ego)) * offset.conjugate()).real >= 0
