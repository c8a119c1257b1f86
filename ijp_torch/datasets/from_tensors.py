"""Scenes and futures from the padded tensors of a user's own data pipeline."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import keep
from ijp_torch.datasets.from_arrays import scenario_from_arrays
from ijp_torch.world.centre_lines import CentreLine, lanes_of, with_inferred_links
from ijp_torch.world.lanes import Lane
from ijp_torch.world.limits import MAX_COORDINATE, MAX_LANE_LENGTH, require_at_most
from ijp_torch.world.polyline import Polyline, thinned
from ijp_torch.world.route import Route, route_along
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Future, Scene, collate
from ijp_torch.world.smoothing import at_scene_steps, check_sampling, in_agent_frames, smoothed_states_with_gaps
from ijp_torch.world.tracks import SAME_TIME, Kind, Track
from ijp_torch.world.windows import SceneConfig, make_scene

_EGO = "0"
_ROUTE_SPACING = 2.0
"""Points of a route that are nearer to each other than this give no direction [m]."""


def scene_from_tensors(
    history: Tensor,
    valid: Tensor | None = None,
    *,
    dt: float = 0.1,
    sizes: Tensor | None = None,
    kinds: Tensor | None = None,
    centre_lines: Tensor | None = None,
    centre_lines_valid: Tensor | None = None,
    successors: Tensor | None = None,
    speed_limits: Tensor | None = None,
    red_lights: Tensor | None = None,
    route: Tensor | None = None,
    config: SceneConfig = SceneConfig(),
) -> Scene:
    """A batch of scenes from padded tensors, or arrays. Padding is marked by a mask, or by NaN.

    Agents keep their number and order, and agent 0 is the ego. All positions of one scene are in any one frame, in
    metres; the scene is in its ego's, and `Scene.frames` leads back. The work is done on the CPU and has no gradient,
    so it belongs in a data loader. The result is on the device of `history`.

    Args:
        history: (batch, agent, past, 4) for x, y, speed and heading at the box centre, or (batch, agent, past, 2) for
            x and y. The last is the present. Who is not seen then counts as padding.
        valid: (batch, agent, past), True where an agent was seen.
        dt: Seconds between two states of `history`, which is resampled to the step of `config`.
        sizes: Length and width, (batch, agent, 2). By default, or where NaN, those usual for the kind.
        kinds: Values of `Kind`, (batch, agent). By default all are vehicles.
        centre_lines: (batch, line, point, 2), of the lanes for cars alone, in the driving direction. A lane may be
            cut into several. Neighbours and widths are inferred. Without lines the ego drives straight on.
        centre_lines_valid: (batch, line, point), or (batch, line).
        successors: The lines that follow each: their places, (batch, line, any), padded with -1; or a boolean matrix
            (batch, line, line). By default those that start where it ends.
        speed_limits: (batch, line), in m/s. Zero, infinite or NaN where none is known.
        red_lights: (batch, line), True where traffic must wait at a line's end.
        route: (batch, point, 2), places that the ego is to pass in that order, such as its recorded future. They
            decide the way at a junction, and not the lane. By default it takes the straightest way.
    """
    check_sampling(dt, "scene")
    states = _array(history, "history", (None, None, None, None))
    if states.shape[3] not in (2, 4) or 0 in states.shape:
        raise InputError(f"history has shape {states.shape}; it must be (batch, agent, past, 4 or 2)")
    batch, agents, past, _ = states.shape
    states[_array(valid, "valid", (batch, agents, past), 1.0) == 0] = np.nan
    states[np.isnan(states[:, :, -1, :2]).any(-1)] = np.nan
    is_present = ~np.isnan(states[:, :, -1, 0])
    size = np.where(is_present[..., None], _array(sizes, "sizes", (batch, agents, 2), np.nan), np.nan)
    kind = np.where(is_present, _array(kinds, "kinds", (batch, agents), Kind.VEHICLE), Kind.VEHICLE)
    if not np.isin(kind, list(Kind)).all():
        known = ", ".join(f"{own.value} for a {own.name.lower()} one" for own in Kind)
        raise InputError(f"kinds holds {kind[~np.isin(kind, list(Kind))][0]:g}; an agent's kind must be {known}")
    lines = _lines(batch, centre_lines, centre_lines_valid)
    count = lines.shape[1]
    links = None if successors is None else _links(successors, batch, count)
    limits = _array(speed_limits, "speed_limits", (batch, count), np.inf)
    red = _array(red_lights, "red_lights", (batch, count), 0.0) > 0
    ways = None if route is None else _array(route, "route", (batch, None, 2))

    is_tensor = isinstance(history, Tensor)
    dtype = torch.float64 if is_tensor and history.dtype == torch.float64 else torch.float32
    times, everybody, scenes = dt * np.arange(past), replace(config, max_agents=agents), []
    for b in range(batch):
        try:
            if not is_present[b, 0]:
                raise InputError("agent 0, the ego, is not seen at the last step of history, which is the present")
            lanes = _lanes(lines[b], None if links is None else links[b], limits[b], red[b])
            own_kinds = [Kind(int(own)) for own in kind[b]]
            world = scenario_from_arrays(times, states[b], sizes=size[b], kinds=own_kinds, lanes=lanes, name="tensors")
            way = None if ways is None else _route(world, ways[b])
            scene = make_scene(world, _EGO, float(times[-1]), everybody, route=way, dtype=dtype)
        except InputError as error:
            raise InputError(f"scene {b} of the batch: {error}") from error
        scenes.append(_in_given_order(scene, agents))
    return collate(scenes).to(history.device if is_tensor else "cpu")


def future_from_tensors(
    scene: Scene, positions: Tensor, valid: Tensor | None = None, *, dt: float = 0.1, frame: str = "agent"
) -> Future:
    """The `Future` of a scene over its horizon, from recorded positions. They are read as `from_marginals` does.

    Args:
        positions: (batch, agent, time, 2), from one `dt` after the present. They may last longer than the plan.
        valid: (batch, agent, time), True where an agent was seen. A NaN position is not.
        frame: `agent`, relative to each agent's present place with x along its present heading; or `scene`.
    """
    check_sampling(dt, frame)
    given = _array(positions, "positions", (*scene.valid.shape, None, 2))
    if not given.shape[2]:
        raise InputError(f"positions has shape {given.shape}; it must have one step or more")
    is_seen = (_array(valid, "valid", given.shape[:3], 1.0) != 0) & np.isfinite(given).all(-1)
    scene = scene.sanitised()[0]
    seen = torch.from_numpy(is_seen).to(scene.valid.device) & scene.valid[..., None]
    with torch.autocast(seen.device.type, enabled=False):
        local = in_agent_frames(scene, keep(seen, torch.from_numpy(given).to(scene.history))[:, :, None], frame)
        states = smoothed_states_with_gaps(scene, local[:, :, 0], seen, dt)
    covered = at_scene_steps(scene, seen[..., None].to(states), dt)[..., 0] == 1
    covered[..., int(given.shape[2] * dt / scene.dt + SAME_TIME) :] = False
    return Future(keep(covered, states), covered)


def _array(values: Any, name: str, shape: tuple[int | None, ...], default: float | None = None) -> np.ndarray:
    """A copy in float64. None in the shape stands for any length."""
    if values is None and default is not None:
        return np.full([size or 0 for size in shape], float(default))
    try:
        array = np.array(values.detach().cpu().double().numpy() if isinstance(values, Tensor) else values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a tensor of numbers: {error}") from error
    if array.ndim != len(shape) or any(size not in (None, own) for size, own in zip(shape, array.shape, strict=True)):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {array.shape}; it must be ({wanted})")
    return array


def _lines(batch: int, points: Tensor | None, valid: Tensor | None) -> np.ndarray:
    """With NaN for padding."""
    lines = _array(points, "centre_lines", (batch, None, None, 2), np.nan)
    if valid is not None:
        lines[_array(valid, "centre_lines_valid", lines.shape[: 2 if np.ndim(valid) == 2 else 3]) == 0] = np.nan
    require_at_most(
        "a coordinate of centre_lines", np.abs(lines[~np.isnan(lines)]).max(initial=0), MAX_COORDINATE, " m"
    )
    return lines


def _links(successors: Tensor, batch: int, count: int) -> np.ndarray:
    """As a boolean matrix."""
    places = _array(successors, "successors", (batch, count, None))
    if getattr(successors, "dtype", None) in (torch.bool, np.dtype(bool)):
        return _array(successors, "successors", (batch, count, count)) > 0
    if (wrong := places[(places >= count) | (places != places.round())]).size:
        raise InputError(f"successors holds {wrong[0]:g}; it must hold places of the {count} lines, or be boolean")
    return np.asarray((places[..., None] == np.arange(count)).any(2))


def _lanes(points: np.ndarray, links: np.ndarray | None, limits: np.ndarray, red: np.ndarray) -> dict[str, Lane]:
    lines, kept = [], []
    for index, own in enumerate(points):
        seen = own[~np.isnan(own).any(1)]
        if len(seen) > 1 and np.ptp(seen, axis=0).max() > 1e-2:  # else it is padding, or has no direction
            line, limit = Polyline(seen), float(limits[index]) if limits[index] > 0 else np.inf
            require_at_most(f"the length of centre line {index}", line.length, MAX_LANE_LENGTH, " m")
            lines.append(CentreLine(line, (), limit, bool(red[index])))
            kept.append(index)
    if links is None:
        return lanes_of(with_inferred_links(lines))
    following = (tuple(np.flatnonzero(links[index, kept]).tolist()) for index in kept)
    return lanes_of([own._replace(successors=places) for own, places in zip(lines, following, strict=True)])


def _route(world: Scenario, places: np.ndarray) -> Route:
    """The roads that the ego has come along, and then those through some places."""
    ego = world.tracks[_EGO]
    points = thinned(np.vstack([ego.states[-1, :2], places[np.isfinite(places).all(1)]]), _ROUTE_SPACING)
    x, y = np.diff(points, axis=0).T
    states = np.vstack([ego.states, np.column_stack([points[1:], np.zeros_like(x), np.arctan2(y, x)])])
    return route_along(world.graph, Track(ego.kind, ego.length, ego.width, np.arange(len(states), dtype=float), states))


def _in_given_order(scene: Scene, agents: int) -> Scene:
    """`make_scene` sorts the agents, and leaves out the absent ones."""
    (frame,) = scene.frames
    places = [int(name) for name in frame.agent_ids]
    fields = {}
    for name in Scene._AGENT_DIMENSIONS:
        found = getattr(scene, name)
        fields[name] = found.new_zeros(1, agents, *found.shape[2:])
        fields[name][:, places] = found
    return scene.replace(**fields, frames=(frame._replace(agent_ids=tuple(map(str, range(agents)))),))
