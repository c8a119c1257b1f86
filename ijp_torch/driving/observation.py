"""What a caller reports at one instant, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.limits import MAX_COORDINATE, MAX_SIZE, MAX_SPEED, MAX_TRACKS, require_at_most
from ijp_torch.world.tracks import Kind

_LATEST = 1e11
"""Seconds since 1970 stay far below this, and milliseconds lie above it."""


class Observation(NamedTuple):
    """The road users at one instant. Ids are strings here, whatever the caller uses."""

    time: float
    rows: dict[str, int]
    """Each agent's row of `states`."""
    states: np.ndarray
    """x, y, speed, heading."""
    sizes: dict[str, tuple[float, float]]
    kinds: dict[str, Kind]
    """Like `sizes`, only those that were given, of agents that are there."""
    elevations: dict[str, float]


def seconds_between(earlier: float | np.ndarray, later: float | np.ndarray) -> np.ndarray:
    """To the microsecond, so that a clock which counts from 1970 gives the same as one which counts from zero."""
    return np.round(later - earlier, 6)


def checked_observation(time: Any, agents: Any, sizes: Any, kinds: Any, elevations: Any) -> Observation:
    """Raise `InputError`, naming the agent, for anything that cannot be planned with."""
    seconds = _finite(time, ())
    if seconds is None:
        raise InputError(f"the time is {time!r}; it must be a finite number of seconds")
    if abs(seconds) > _LATEST:
        raise InputError(f"the time is {seconds:g}, beyond the limit of {_LATEST:g}; it must be in seconds")
    named = by_name(agents, "agents")
    require_at_most("the number of agents", len(named), MAX_TRACKS)
    states = _finite(list(named.values()), (len(named), 4)) if named else np.zeros((0, 4))
    if states is None:
        name = next(name for name, state in named.items() if _finite(state, (4,)) is None)
        raise InputError(f"agent {name!r} is at {named[name]!r}; it must be four finite numbers: x, y, speed, heading")
    _require_within("a coordinate", list(named), states[:, :2], MAX_COORDINATE, " m")
    _require_within("the speed", list(named), states[:, 2:3], MAX_SPEED, " m/s")
    return Observation(
        time=float(seconds),
        rows={name: row for row, name in enumerate(named)},
        states=states,
        sizes=_sizes({name: size for name, size in by_name(sizes, "sizes").items() if name in named}),
        kinds={name: _kind(name, kind) for name, kind in by_name(kinds, "kinds").items() if name in named},
        elevations={
            name: _elevation(name, z) for name, z in by_name(elevations, "elevations").items() if name in named
        },
    )


def by_name(mapping: Any, argument: str) -> dict[str, Any]:
    """The same mapping with its keys as strings; empty for None."""
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise InputError(f"`{argument}` is a {type(mapping).__name__}; it must be a mapping from ids")
    named = {str(key): value for key, value in mapping.items()}
    if len(named) < len(mapping):
        names = [str(key) for key in mapping]
        raise InputError(f"`{argument}` has two ids that both read {max(names, key=names.count)!r}")
    return named


def _finite(values: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """A copy as an array; None unless they are finite numbers of this shape."""
    try:
        array = np.asarray(values, np.float64).copy()
    except (TypeError, ValueError, OverflowError):
        return None
    return array if array.shape == shape and np.isfinite(array).all() else None


def _sizes(given: dict[str, Any]) -> dict[str, tuple[float, float]]:
    array = _positive(list(given.values()), (len(given), 2)) if given else np.zeros((0, 2))
    if array is None:
        name = next(name for name, size in given.items() if _positive(size, (2,)) is None)
        raise InputError(f"agent {name!r} has the size {given[name]!r}; it must be a length and a width above 0")
    _require_within("the size", list(given), array, MAX_SIZE, " m")
    return dict(zip(given, map(tuple, array.tolist()), strict=True))


def _require_within(what: str, names: list[str], rows: np.ndarray, limit: float, unit: str) -> None:
    largest = np.abs(rows).max(1)
    for row in np.flatnonzero(largest > limit):
        require_at_most(f"{what} of agent {names[row]!r}", largest[row], limit, unit)


def _elevation(name: str, value: Any) -> float:
    if (height := _finite(value, ())) is None:
        raise InputError(f"agent {name!r} has the elevation {value!r}; it must be a finite number")
    return float(height)


def _positive(values: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    array = _finite(values, shape)
    return array if array is not None and array.min() > 0 else None


def _kind(name: str, kind: Any) -> Kind:
    try:
        return Kind[kind.upper()] if isinstance(kind, str) else Kind(kind)
    except (KeyError, ValueError):
        known = ", ".join(member.name.lower() for member in Kind)
        raise InputError(f"agent {name!r} has the kind {kind!r}; it must be one of {known}") from None
