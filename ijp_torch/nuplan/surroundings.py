"""The devkit's map and observations as a `Scenario`."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nuplan.common.actor_state.state_representation import Point2D
from nuplan.common.maps.maps_datatypes import SemanticMapLayer

from ijp_torch.datasets.nuplan.elements import EGO, Element, build_lanes
from ijp_torch.datasets.nuplan.log import COLOURS, KINDS, STEP
from ijp_torch.nuplan.trajectory import course_state
from ijp_torch.world.lanes import Colour, TrafficLight
from ijp_torch.world.route import Route, repair_route
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track, from_velocity

_REACH, _RENEWAL = 220.0, 50.0
"""The map is taken this far around the ego, and again once it has gone so far [m]."""


@dataclass(frozen=True)
class _LiveLight(TrafficLight):
    """Shows what the simulator last said of its connector, so that the lane graph need not be built at every step."""

    connector: str = ""
    colours: dict[str, Colour] = field(default_factory=dict)

    def colour(self, time: float) -> Colour:
        return self.colours.get(self.connector, "off")


class Surroundings:
    """Keeps the map near the ego between the steps of one simulation."""

    def __init__(self, map_api: Any, route_blocks: list[str]) -> None:
        self._api, self._colours = map_api, dict[str, Colour]()
        layers = (SemanticMapLayer.ROADBLOCK, SemanticMapLayer.ROADBLOCK_CONNECTOR)
        blocks = (map_api.get_map_object(name, layer) for name in route_blocks if name.isdecimal() for layer in layers)
        self._route_lanes = [edge.id for block in blocks if block is not None for edge in block.interior_edges]
        self._elements: dict[str, Element] = {}
        self._starts: dict[int, np.ndarray] = {}
        self._centre, self._map, self.route = np.full(2, np.inf), Scenario("nuplan", STEP, {}), Route()

    def observe(self, current_input: Any, ego: Any, seconds: float) -> tuple[Scenario, float]:
        """The last seconds as a recording, and the time of its present.

        The ego's track holds the states that it planned from, of which `ego` is the last.
        """
        frames = list(zip(current_input.history.ego_states, current_input.history.observations, strict=True))
        self._starts[ego.time_us] = course_state(ego)
        frames = [frame for frame in frames if ego.time_us - frame[0].time_us <= 1e6 * (seconds + 2 * STEP)]
        times = np.array([state.time_us - frames[0][0].time_us for state, _ in frames]) / 1e6
        self._colours.clear()
        for light in current_input.traffic_light_data or ():
            self._colours[str(light.lane_connector_id)] = COLOURS.get(light.status.name.lower(), "off")
        if np.hypot(*(ego.center.array - self._centre)) > _RENEWAL:
            self._renew(ego.center.array)

        size = (ego.car_footprint.length, ego.car_footprint.width)
        self._starts = {state.time_us: self._starts.get(state.time_us, course_state(state)) for state, _ in frames}
        own = Track(Kind.VEHICLE, *size, times, np.array(list(self._starts.values())))
        step = float(np.diff(times).max()) if len(times) > 1 else STEP
        return self._map.with_tracks({EGO: own, **_others(times, frames)}, step), float(times[-1])

    def _renew(self, centre: np.ndarray) -> None:
        layers = [SemanticMapLayer.LANE, SemanticMapLayer.LANE_CONNECTOR]
        found = self._api.get_proximal_map_objects(Point2D(*centre), _REACH, layers)
        self._elements = {
            edge.id: self._elements.get(edge.id) or _element(edge, layer == SemanticMapLayer.LANE_CONNECTOR)
            for layer in layers
            for edge in found[layer]
        }
        lights = {edge.id: _LiveLight((), connector=edge.id, colours=self._colours) for edge in found[layers[1]]}
        self._centre, self._map = centre, Scenario("nuplan", STEP, {}, build_lanes(self._elements, lights))
        self.route = repair_route(self._map.graph, self._route_lanes)


def _element(edge: Any, connects: bool) -> Element:
    lines = (edge.baseline_path, edge.left_boundary, edge.right_boundary)
    baseline, left, right = (np.array(line.linestring.coords)[:, :2] for line in lines)
    element = Element(baseline, left, right, tuple(other.id for other in edge.outgoing_edges), edge.speed_limit_mps)
    if connects:
        return element._replace(joins=(edge.incoming_edges[0].id, edge.outgoing_edges[0].id))
    return element._replace(neighbours=tuple(other and other.id for other in edge.adjacent_edges))


def _others(times: np.ndarray, frames: list[tuple[Any, Any]]) -> dict[str, Track]:
    """Those who are there at present."""
    present = {item.track_token: item for item in frames[-1][1].tracked_objects}
    rows: dict[str, dict[float, tuple[float, ...]]] = defaultdict(dict)
    for time, (_, observation) in zip(times, frames, strict=True):
        for item in observation.tracked_objects:
            if item.track_token in present:
                velocity = getattr(item, "velocity", None) or Point2D(0.0, 0.0)
                rows[item.track_token][time] = (*item.center.array, velocity.x, velocity.y, item.center.heading)
    tracks = {}
    for token, item in present.items():
        kind, own = KINDS.get(item.tracked_object_type.name.lower(), Kind.STATIC), np.array(list(rows[token]))
        length, width = (
            (item.box.length, item.box.width) if min(item.box.length, item.box.width) > 0 else DEFAULT_SIZE[kind]
        )
        tracks[str(token)] = Track(
            kind, length, width, own, from_velocity(kind, own, np.array(list(rows[token].values())))
        )
    return tracks
