"""Building a scenario from a user's own log."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.limits import check_limits
from ijp_torch.world.given_maps import checked_lanes
from ijp_torch.world.lanes import Lane
from ijp_torch.world.limits import check_counts
from ijp_torch.world.motion import LaneDirections, fill_motion
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track


def scenario_from_arrays(
    times: ArrayLike,
    states: ArrayLike,
    *,
    sizes: ArrayLike | None = None,
    kinds: Sequence[Kind] | None = None,
    elevations: ArrayLike | None = None,
    ids: Sequence[str] | None = None,
    lanes: Mapping[str, Lane] | None = None,
    ego: str | None = None,
    name: str = "scenario",
) -> Scenario:
    """A scenario of agents that were all recorded at the same instants.

    Args:
        times: Increasing seconds, shape (time,). The scenario counts them from the first.
        states: (agent, time, 4) for x, y, speed and heading at the box centre, or (agent, time, 2) for x and y.
            A NaN position means that the agent was not seen. A NaN speed or heading is fitted to the last second
            of positions, which may be noisy; who has never moved faces along the nearest lane.
        sizes: Length and width, (agent, 2). By default, or where NaN, those usual for the kind.
        kinds: By default all are vehicles.
        elevations: The height of the ground beneath each, (agent, time). By default, or for an agent with a NaN
            where it is seen, that of its lane.
        ids: By default "0", "1", ...
        ego: The agent that `make_scene` plans for by default.
    """
    times, states = _numbers(times, "times"), _numbers(states, "states")
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError("times must be one row of finite, increasing numbers")
    if states.ndim != 3 or states.shape[1] != len(times) or states.shape[2] not in (2, 4):
        raise InputError(f"states has shape {states.shape}; it must be (agent, {len(times)}, 4 or 2)")
    count = len(states)
    check_counts(tracks=count)
    ids = [str(own) for own in (range(count) if ids is None else ids)]
    kinds = [Kind.VEHICLE] * count if kinds is None else kinds
    sizes = np.full((count, 2), np.nan) if sizes is None else _numbers(sizes, "sizes")
    if len(set(ids)) != count or len(ids) != count or len(kinds) != count or sizes.shape != (count, 2):
        raise InputError(f"there are {count} agents, so ids (all different), kinds and sizes need {count} entries each")
    heights = np.full(states.shape[:2], np.nan) if elevations is None else _numbers(elevations, "elevations")
    if heights.shape != states.shape[:2]:
        raise InputError(f"elevations has shape {heights.shape}; it must be {states.shape[:2]}")
    lanes = checked_lanes(lanes or {})
    times = (times - times[0]).round(9)
    states = np.pad(states, ((0, 0), (0, 0), (0, 4 - states.shape[2])), constant_values=np.nan)
    tracks, directions = {}, LaneDirections(lanes)
    for own, kind, size, rows, z in zip(ids, kinds, sizes, states, heights, strict=True):
        if kind not in DEFAULT_SIZE:
            raise InputError(f"agent {own}: its kind is {kind!r}; it must be a Kind, such as Kind.VEHICLE")
        if (seen := ~np.isnan(rows[:, :2]).any(1)).any():
            length, width = np.where(np.isnan(size), DEFAULT_SIZE[kind], size).tolist()
            filled = fill_motion(times[seen], rows[seen], walks=kind == Kind.PEDESTRIAN, lanes=directions)
            elevation = None if np.isnan(z[seen]).any() else z[seen]
            try:
                tracks[own] = Track(Kind(kind), length, width, times[seen], filled, fleeting=True, elevation=elevation)
            except InputError as error:
                raise InputError(f"agent {own}: {error}") from error
    step = float(np.median(np.diff(times)).round(9)) if len(times) > 1 else 0.1
    return check_limits(Scenario(name, step, tracks, lanes, ego=ego))


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
