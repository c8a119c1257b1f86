"""Cutting scenes, and their recorded futures, out of a scenario."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from ijp_torch.core.checks import require_positive
from ijp_torch.core.errors import InputError
from ijp_torch.world.levels import on_other_roads
from ijp_torch.world.relevance import Agents, choose_agents
from ijp_torch.world.route import Route, progress_along, repair_route, route_of
from ijp_torch.world.route_planner import RouteConfig, plan_route
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Frame, Future, LanePieces, RoutePath, RouteRules, Scene
from ijp_torch.world.tracks import SAME_TIME, Kind
from ijp_torch.world.waypoints import Waypoints, follow, straight_ahead

_routes: WeakKeyDictionary[Scenario, dict[str, Route]] = WeakKeyDictionary()


@dataclass(frozen=True)
class SceneConfig:
    """What a scene holds."""

    dt: float = 0.15
    """The step of history, prediction and plan [s]."""
    horizon: int = 20
    """Steps to predict and to plan."""
    history: int = 7
    """States per agent, the present included."""
    max_agents: int = 24
    """The ego included. Of more, those are kept that can matter most: see `world.relevance`."""
    max_lane_pieces: int = 64
    """The nearest stretches of centre line, each up to 20 m long."""
    route: RouteConfig = field(default_factory=RouteConfig)

    def __post_init__(self) -> None:
        require_positive(self, "dt", "horizon", "history", "max_agents", "max_lane_pieces")


def make_scene(
    scenario: Scenario,
    ego: str | None = None,
    time: float | None = None,
    config: SceneConfig = SceneConfig(),
    *,
    route: Iterable[str] | None = None,
    dtype: torch.dtype = torch.float32,
) -> Scene:
    """A batch of one scene. Nothing recorded after `time` enters it, except through the default route.

    Args:
        ego: Id of a track or planning problem; by default the scenario's own, else its longest drive.
        time: Seconds from the recording's start; by default the file's own present, else the ego's first
            instant with a full history.
        route: Ids of the lanes to pass; by default the road blocks that the ego passed, or those on the way to
            its goal. They may come in any order, but one that can be driven is kept.
    """
    ego = choose_ego(scenario, time) if ego is None else ego
    track = scenario.track(ego)
    if track.kind not in (Kind.VEHICLE, Kind.CYCLIST):
        raise InputError(f"{scenario.name}: track {ego!r} is a {track.kind.name.lower()} one; the ego must drive")
    if time is None and scenario.present is not None and _exists(scenario, ego, scenario.present):
        time = scenario.present
    if time is None:
        full = np.searchsorted(track.times, track.times[0] + (config.history - 1) * config.dt - SAME_TIME)
        time = float(track.times[min(int(full), len(track.times) - 1)])
    names = [*scenario.tracks, *scenario.problems]
    own, table = names.index(ego), scenario.table
    history, valid = table.sample(time + config.dt * np.arange(1 - config.history, 1), known_until=time)
    if not valid[own, -1]:
        span = f"{track.times[0]:g} s to {track.times[-1]:g} s"
        raise InputError(f"{scenario.name}: track {ego!r} has no state at time {time:g} s; it spans {span}")

    state = history[own, -1]
    path = _waypoints(scenario, ego, route, state, float(time), config.route)
    others = np.flatnonzero(valid[: len(scenario.tracks), -1])
    others = others[others != own]
    tracks = [scenario.tracks[names[index]] for index in others]
    others = others[~on_other_roads(tracks, history[others, -1], track, state, float(time), path, scenario.graph)]
    around = Agents(history[others, -1], table.sizes[others], table.rides[others], table.walks[others])
    duration, places = config.horizon * config.dt, config.max_agents - 1
    agents = [own, *others[choose_agents(around, state, track.width, path, scenario.graph, duration, places)]]
    x, y, _, heading = state.tolist()
    frame = Frame(scenario.name, float(time), tuple(names[index] for index in agents), x, y, heading)
    return Scene(
        history=_batched(frame.to_local(history[agents]) * valid[agents, :, None], dtype),
        history_valid=_batched(valid[agents]),
        size=_batched(table.sizes[agents], dtype),
        kind=_batched(table.kinds[agents]),
        lanes=_lane_pieces(scenario, frame, state[2] * duration / 2, config, dtype),
        route=_route_path(path, frame, config.route, dtype),
        dt=float(config.dt),
        horizon=config.horizon,
        frames=(frame,),
    )


def recorded_future(scenario: Scenario, scene: Scene, horizon: int | None = None) -> Future:
    """What the agents of a single scene went on to do, over so many of its steps: by default those of the plan."""
    horizon = scene.horizon if horizon is None else horizon
    if not (isinstance(horizon, Integral) and horizon >= 1):
        raise InputError(f"horizon is {horizon!r}; it must be a whole number of steps, 1 or more")
    (frame,) = scene.frames
    index = {name: i for i, name in enumerate([*scenario.tracks, *scenario.problems])}
    agents = [index[name] for name in frame.agent_ids]
    states, valid = scenario.table.sample(frame.time + scene.dt * np.arange(1, horizon + 1))
    local = frame.to_local(states[agents]) * valid[agents, :, None]
    return Future(_batched(local, scene.history.dtype), _batched(valid[agents]))


def choose_ego(scenario: Scenario, time: float | None) -> str:
    """The scenario's own ego if it exists at `time`, else the vehicle that drives furthest."""

    if scenario.ego is not None and _exists(scenario, scenario.ego, time):
        return scenario.ego
    drives = {
        name: float(np.hypot(*(track.states[-1, :2] - track.states[0, :2])))
        for name, track in scenario.tracks.items()
        if track.kind == Kind.VEHICLE and _exists(scenario, name, time)
    }
    if not drives:
        when = "" if time is None else f" at time {time:g} s"
        raise InputError(f"{scenario.name}: there is no vehicle to plan for{when}")
    return max(drives, key=lambda name: drives[name])


def _exists(scenario: Scenario, name: str, time: float | None) -> bool:
    times = scenario.track(name).times
    return time is None or bool(((times - SAME_TIME <= time) & (time < times + scenario.frame_step - SAME_TIME)).any())


def _batched(array: np.ndarray, dtype: torch.dtype | None = None) -> Tensor:
    return torch.from_numpy(array[None]).to(dtype=dtype)


def _default_route(scenario: Scenario, ego: str) -> Route:
    known = _routes.setdefault(scenario, {})
    if ego not in known:
        known[ego] = route_of(scenario, ego)
    return known[ego]


def _lane_pieces(scenario: Scenario, frame: Frame, ahead: float, config: SceneConfig, dtype: torch.dtype) -> LanePieces:
    pieces, signalled = scenario.graph.pieces, scenario.graph.signalled_pieces
    x, y = frame.x + ahead * math.cos(frame.heading), frame.y + ahead * math.sin(frame.heading)
    distance = np.sqrt(((pieces.points[..., 0] - x) ** 2 + (pieces.points[..., 1] - y) ** 2).min(1))
    chosen = np.argsort(distance.round(4), kind="stable")[: config.max_lane_pieces]
    shown = [{lane.signal(frame.time) for lane in signalled.get(index, ())} for index in chosen.tolist()]
    red = [colours - {"off"} == {"red"} for colours in shown]
    return LanePieces(
        points=_batched(frame.to_local(pieces.points[chosen]), dtype),
        valid=_batched(np.ones(len(chosen), bool)),
        speed_limit=_batched(pieces.speed_limit[chosen], dtype),
        ends_at_red=_batched(np.array(red, bool)),
    )


def _waypoints(
    scenario: Scenario, ego: str, given: Iterable[str] | None, state: np.ndarray, time: float, config: RouteConfig
) -> Waypoints:
    graph, track = scenario.graph, scenario.track(ego)
    route = _default_route(scenario, ego) if given is None else repair_route(graph, given)
    progress = 0
    if route.loops:
        # A closed loop keeps little of the past, so the route that it hands in at every step remembers the lap.
        remembered = None if given is None else route.progress
        past = track.states[track.times < time] if remembered is None else np.empty((0, 4))
        progress = progress_along(graph, route, np.vstack([past, state]), remembered or 0)
        if given is not None:
            route.progress = progress
    cyclist, elevation = track.kind == Kind.CYCLIST, track.elevation_at(time)
    sequence = plan_route(graph, route, state[:2], float(state[3]), config, cyclist, progress, elevation)
    if sequence is None:
        return straight_ahead(state[:2], float(state[3]), config)
    return follow(graph, sequence, time, config, route)


def _route_path(path: Waypoints, frame: Frame, config: RouteConfig, dtype: torch.dtype) -> RoutePath:
    return RoutePath(
        pose=_batched(frame.to_local(path.pose), dtype),
        room=_batched(path.room, dtype),
        speed_limit=_batched(path.speed_limit, dtype),
        stop_distance=_batched(path.stop_distance, dtype),
        spacing=float(config.spacing),
        ego_index=path.ego_index,
        rules=RouteRules(
            lane_offset=_batched(path.lanes.offset, dtype),
            lane_use=_batched(path.lanes.use),
            lane_reach=_batched(path.lanes.reach, dtype),
            oncoming_room=_batched(path.oncoming_room, dtype),
            give_way=_batched(path.give_way, dtype),
            stop_sign=_batched(np.array(path.stop_sign), dtype),
            junction=_batched(path.junction, dtype),
        ),
    )
