"""The units of a track file's speeds and headings, as its positions show them."""

from typing import NamedTuple

import numpy as np

from ijp_torch.core.errors import InputError

_SPAN = 1.0
"""Motion is measured over about this time, so that the noise of the positions does not count [s]."""
_WALKING, _DRIVING = 0.7, 2.0
"""From these speeds on, a stretch shows the speed, and the heading too [m/s]."""
_LEAST_STRETCHES = 5
_SAME_SPEED = 1.4
"""Trackers' speeds and positions may disagree by this factor."""
_SPEED_UNITS = {"km/h": 3.6, "mph": 1 / 0.44704, "knots": 3600 / 1852, "cm/s": 100.0, "mm/s": 1000.0}
"""How many make 1 m/s. Feet are not here: where the speeds are in feet, so are the positions, as a rule."""
_SAME_UNIT = 0.05
_GOOD_FIT, _NO_FIT = 0.2, 0.5
"""Mean angles between directions and the motion: below the first they agree, and above the second not [rad]."""
_CLEARLY_BETTER, _SAME_FIT = 3.0, 0.02
"""Another reading of the headings must fit so many times better. Fits within the second are alike [rad]."""
_MOST_RADIANS = 4 * np.pi
"""Headings of standing vehicles that go beyond this are degrees."""
_LONGEST_VEHICLE = 40.0


class _Convention(NamedTuple):
    name: str
    scale: float
    zero: float

    def to_radians(self, headings: np.ndarray) -> np.ndarray:
        return self.zero + self.scale * headings


_DEGREES = _Convention("degrees", np.pi / 180, 0.0)
_CONVENTIONS = (
    _DEGREES,
    _Convention("degrees clockwise from north", -np.pi / 180, np.pi / 2),
    _Convention("radians clockwise from north", -1.0, np.pi / 2),
    _Convention("degrees clockwise from east", -np.pi / 180, 0.0),
    _Convention("radians clockwise from east", -1.0, 0.0),
)
"""Of those that fit equally well, the first is taken."""


class _Stretches(NamedTuple):
    """From each row of a track to the one about `_SPAN` later."""

    first: np.ndarray
    last: np.ndarray
    velocity: np.ndarray
    """From the positions."""


def convert_units(track: np.ndarray, times: np.ndarray, motion: np.ndarray) -> list[str]:
    """Bring rows of (x, y, x speed, y speed, heading) to m/s and radians, in place, and say what was done.

    Raises `InputError` if they contradict the positions in a way that no usual unit explains.

    Args:
        track: Of each row. Rows are sorted by it, and then by time.
    """
    stretches = _stretches(track, times, motion)
    return [*_convert_speeds(motion, stretches), *_convert_headings(motion, stretches)]


def check_sizes(lengths: np.ndarray) -> None:
    """Refuse sizes that are in a smaller unit than metres."""
    if (lengths > 0).any() and (usual := np.median(lengths[lengths > 0])) > _LONGEST_VEHICLE:
        raise InputError(f"its road users are usually {usual:g} long; length and width must be in metres")


def _stretches(track: np.ndarray, times: np.ndarray, motion: np.ndarray) -> _Stretches:
    steps = np.diff(times)[np.diff(track) == 0]
    frames = int(np.clip(round(_SPAN / np.median(steps)), 1, np.bincount(track).max() // 2)) if len(steps) else 1
    first = np.flatnonzero(track[frames:] == track[:-frames])
    last = first + frames
    return _Stretches(first, last, (motion[last, :2] - motion[first, :2]) / (times[last] - times[first])[:, None])


def _convert_speeds(motion: np.ndarray, stretches: _Stretches) -> list[str]:
    given = motion[:, 2:4]
    sums, gaps = (np.cumsum(part, 0) for part in (np.nan_to_num(given), np.isnan(given).any(1)))
    first, last, velocity = stretches
    # The mean over a stretch, by the trapezoid rule.
    mean = (sums[last] - sums[first] + (given[first] - given[last]) / 2) / (last - first)[:, None]
    speed, given_speed = np.hypot(*velocity.T), np.hypot(*mean.T)
    known = (gaps[last] == gaps[first]) & np.isfinite(given_speed)
    used = known & (speed > _WALKING)
    if used.sum() < _LEAST_STRETCHES:
        return []
    if not np.nan_to_num(given).any():
        given[:] = np.nan
        return ["its velocities are all 0, and are taken from the positions instead"]
    ratio, notes = float(np.median(given_speed[used] / speed[used])), []
    if not 1 / _SAME_SPEED < ratio < _SAME_SPEED:
        unit = next((name for name, count in _SPEED_UNITS.items() if abs(ratio / count - 1) < _SAME_UNIT), None)
        if unit is None:
            raise InputError(
                f"vx and vy are {ratio:.3g} times the speed at which x and y change; they must be in m/s, x and y in "
                "metres, and timestamp_ms in milliseconds"
            )
        given /= _SPEED_UNITS[unit]
        notes.append(f"its velocities are in {unit}, as the positions show, and are converted")
    used &= speed > _DRIVING
    if used.sum() >= _LEAST_STRETCHES and _misfit(np.arctan2(mean[used, 1], mean[used, 0]), velocity[used]) > _NO_FIT:
        raise InputError("vx and vy do not point the way in which x and y change; they must be along those two axes")
    return notes


def _convert_headings(motion: np.ndarray, stretches: _Stretches) -> list[str]:
    headings = motion[(stretches.first + stretches.last) // 2, 4]
    used = ~np.isnan(headings) & (np.hypot(*stretches.velocity.T) > _DRIVING)
    headings, velocity = headings[used], stretches.velocity[used]
    beyond_radians = np.abs(np.nan_to_num(motion[:, 4])).max() > _MOST_RADIANS
    if len(headings) < _LEAST_STRETCHES:
        return _convert(motion, _DEGREES, "their size shows") if beyond_radians else []
    plain = _misfit(headings, velocity)
    misfits = [_misfit(own.to_radians(headings), velocity) for own in _CONVENTIONS]
    if not np.nan_to_num(motion[:, 4]).any():
        if plain < _GOOD_FIT:
            return []
        motion[:, 4] = np.nan
        return ["its headings are all 0, and are taken from the motion instead"]
    # Where all drive along x, every heading is near 0 in either unit, and only those who stand can tell.
    if beyond_radians and misfits[0] <= plain + _SAME_FIT and misfits[0] < _GOOD_FIT:
        return _convert(motion, _DEGREES, "the positions show")
    for convention, misfit in zip(_CONVENTIONS, misfits, strict=True):
        is_better = misfit < min(_GOOD_FIT, plain / _CLEARLY_BETTER, min(misfits) + _SAME_FIT) and plain > _SAME_FIT
        # On a straight road, noisy radians also fit better as degrees, but no better than a constant does.
        follows_turns = _CLEARLY_BETTER * misfit < _misfit(np.full(len(headings), convention.zero), velocity)
        if is_better and (follows_turns or plain > _NO_FIT):
            return _convert(motion, convention, "the positions show")
    if plain > _NO_FIT:
        raise InputError(
            f"psi_rad is usually {plain:.1f} rad off the way in which x and y change; it must be in radians, "
            "counter-clockwise from x. Without that column, headings come from the motion"
        )
    return []


def _convert(motion: np.ndarray, convention: _Convention, evidence: str) -> list[str]:
    motion[:, 4] = convention.to_radians(motion[:, 4])
    return [f"its headings are in {convention.name}, as {evidence}, and are converted"]


def _misfit(directions: np.ndarray, velocity: np.ndarray) -> float:
    """The mean angle between directions and the motion. A half turn counts as none, since a car may reverse."""
    angles = directions - np.arctan2(velocity[:, 1], velocity[:, 0])
    return float(np.abs((angles + np.pi / 2) % np.pi - np.pi / 2).mean())
