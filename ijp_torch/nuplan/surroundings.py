"""The devkit's map and observations, as `Driver` takes them."""

from typing import Any

import numpy as np
from nuplan.common.actor_state.state_representation import Point2D
from nuplan.common.maps.maps_datatypes import SemanticMapLayer

from ijp_torch.datasets.nuplan.elements import EGO, Element, build_lanes
from ijp_torch.datasets.nuplan.log import COLOURS, KINDS
from ijp_torch.nuplan.trajectory import centre_state
from ijp_torch.world.lanes import Colour, Lane, TrafficLight
from ijp_torch.world.tracks import Kind, from_velocity

_REACH, _RENEWAL = 220.0, 50.0
"""The map is taken this far around the ego, and again once it has gone so far [m]."""


class Surroundings:
    """Keeps the map near the ego between the steps of one simulation."""

    def __init__(self, map_api: Any, route_blocks: list[str]) -> None:
        self._api = map_api
        layers = (SemanticMapLayer.ROADBLOCK, SemanticMapLayer.ROADBLOCK_CONNECTOR)
        blocks = (map_api.get_map_object(name, layer) for name in route_blocks if name.isdecimal() for layer in layers)
        self._route_lanes = [edge.id for block in blocks if block is not None for edge in block.interior_edges]
        self._elements: dict[str, Element] = {}
        self._centre, self._connectors = np.full(2, np.inf), list[str]()
        self.lanes: dict[str, Lane] = {}

    @property
    def route(self) -> list[str]:
        """The route's lanes, as far as the map is held."""
        return [name for name in self._route_lanes if name in self.lanes]

    def move_to(self, centre: np.ndarray) -> bool:
        """Take the map around a point if the last one is too far behind, and say whether it was."""
        if np.hypot(*(centre - self._centre)) <= _RENEWAL:
            return False
        layers = [SemanticMapLayer.LANE, SemanticMapLayer.LANE_CONNECTOR]
        found = self._api.get_proximal_map_objects(Point2D(*centre), _REACH, layers)
        self._elements = {
            edge.id: self._elements.get(edge.id) or _element(edge, layer == SemanticMapLayer.LANE_CONNECTOR)
            for layer in layers
            for edge in found[layer]
        }
        self._centre, self._connectors = centre, [edge.id for edge in found[SemanticMapLayer.LANE_CONNECTOR]]
        # Any connector may get a light, and having one puts the stop line at its start.
        self.lanes = build_lanes(self._elements, dict.fromkeys(self._connectors, TrafficLight(())))
        return True

    def lights(self, statuses: Any) -> dict[str, Colour]:
        """The colour of every connector that is held."""
        shown = {str(light.lane_connector_id): light.status.name.lower() for light in statuses or ()}
        return {name: COLOURS.get(shown.get(name, ""), "off") for name in self._connectors if name in self.lanes}


def observation(ego: Any, detections: Any) -> dict[str, Any]:
    """The time, agents, sizes and kinds of one frame."""
    agents, kinds = {EGO: centre_state(ego)}, {}
    sizes = {EGO: (ego.car_footprint.length, ego.car_footprint.width)}
    for item in detections.tracked_objects:
        name, velocity = str(item.track_token), getattr(item, "velocity", None) or Point2D(0.0, 0.0)
        kinds[name] = KINDS.get(item.tracked_object_type.name.lower(), Kind.STATIC)
        row = np.array([[*item.center.array, velocity.x, velocity.y, item.center.heading]])
        agents[name] = from_velocity(kinds[name], np.zeros(1), row)[0]
        if min(item.box.length, item.box.width) > 0:
            sizes[name] = (item.box.length, item.box.width)
    return {"time": ego.time_us / 1e6, "agents": agents, "sizes": sizes, "kinds": kinds}


def _element(edge: Any, connects: bool) -> Element:
    lines = (edge.baseline_path, edge.left_boundary, edge.right_boundary)
    baseline, left, right = (np.array(line.linestring.coords)[:, :2] for line in lines)
    element = Element(baseline, left, right, tuple(other.id for other in edge.outgoing_edges), edge.speed_limit_mps)
    if connects:
        return element._replace(joins=(edge.incoming_edges[0].id, edge.outgoing_edges[0].id))
    return element._replace(neighbours=tuple(other and other.id for other in edge.adjacent_edges))
