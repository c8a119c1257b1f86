"""Ending a drive at a place. Planners see it as a red light's line, so that every one of them stops there."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from ijp_torch.core.errors import InputError
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.route import Route
from ijp_torch.world.scene import Scene

_BESIDE = 1.0
"""A goal may lie this far beside the carriageway [m]."""
_WIDEST_ROOM = 15.0
"""Stands in for the distance to an edge that does not exist [m]."""
_NEAR, _AT_REST = 1.0, 0.1
"""The ego has arrived if its centre is this near along the path [m], at under this speed [m/s]."""
_BRAKING, _FIRM_BRAKING = 1.0, 3.0
"""The line is shown once stopping takes the first. An ego that would need more than the second overshoots [m/s^2]."""
_NOTICE = 15.0
"""It is shown this much earlier still [m]. From further off, cars that are parked before it would seem to queue."""


@dataclass(frozen=True)
class Goal:
    """A place on the route, and how the ego stands to it."""

    x: float
    y: float
    approached: bool = False
    """Whether it has been ahead. On a route that loops, it may lie just behind the start."""
    arrived: bool = False

    @classmethod
    def checked(cls, place: Any, graph: LaneGraph, route: Route) -> "Goal":
        """Raise `InputError` for a place that the route does not pass."""
        try:
            x, y = (float(number) for number in place)
        except (TypeError, ValueError):
            x = y = math.nan
        if isinstance(place, str) or not (math.isfinite(x) and math.isfinite(y)):
            raise InputError(f"the goal is {place!r}; it must be (x, y), two finite numbers")
        passed = {beside for name in route or graph.lanes for beside in graph.row(name)}
        apart = min(
            (shapely.Polygon(graph.lanes[name].outline).distance(shapely.Point(x, y)) for name in passed), default=0
        )
        if apart > _BESIDE:
            lanes = "the route's lanes" if route else "the map's lanes"
            raise InputError(f"the goal ({x:g}, {y:g}) is {apart:.1f} m from {lanes}; it must lie on one of them")
        return cls(x, y)

    def shown_in(self, scene: Scene, stop_margin: float) -> tuple["Goal", Scene]:
        """Itself after this step, and the scene with a line before which a planner stops by `stop_margin`."""
        distance, speed = self._distance(scene), abs(float(scene.state[0, 0, 2]))
        if distance is None or (distance < -_NEAR and not self.approached):
            return replace(self, arrived=False), scene
        goal = replace(self, approached=True, arrived=abs(distance) < _NEAR and speed < _AT_REST)
        if distance > speed**2 / (2 * _BRAKING) + _NOTICE:
            return goal, scene
        line = max(distance, speed**2 / (2 * _FIRM_BRAKING)) + float(scene.size[0, 0, 0]) / 2 + stop_margin
        lines = scene.route.stop_distance.clone()
        lines[0, 0] = lines[0, 0].clamp(max=line)
        return goal, scene.replace(route=scene.route.replace(stop_distance=lines))

    def _distance(self, scene: Scene) -> float | None:
        """Along the path from the ego; None unless it is on the path's carriageway."""
        (frame,), route = scene.frames, scene.route
        path = Polyline(route.pose[0, :, :2].double().numpy())
        station, offset = path.project_point(frame.to_local(np.array([self.x, self.y])))
        waypoint = min(max(round(station / route.spacing), 0), route.pose.shape[1] - 1)
        room = min(float(route.room[0, waypoint, 0 if offset > 0 else 1]), _WIDEST_ROOM)
        return station - route.spacing * route.ego_index if abs(offset) < room + _BESIDE else None
