"""From nuPlan's lanes and lane connectors to ours. The reader and the devkit plug-in both come through here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ijp_torch.world.lanes import Lane, TrafficLight, matched_bounds

REAR_AXLE_TO_CENTRE, EGO_LENGTH, EGO_WIDTH = 1.461, 5.176, 2.297
EGO = "ego"


class Stop(NamedTuple):
    """Where traffic gives way."""

    point: np.ndarray
    halts: bool
    """Whether it must also come to a halt there."""


class Element(NamedTuple):
    """A lane or a lane connector."""

    baseline: np.ndarray
    left: np.ndarray
    right: np.ndarray
    successors: tuple[str, ...]
    speed_limit: float | None
    neighbours: tuple[str | None, str | None] = (None, None)
    """Of a lane: those to its left and right."""
    joins: tuple[str, str] | None = None
    """Of a connector: the lanes before and after it."""
    stop: Stop | None = None
    bike_lane: bool = False
    no_overtaking: bool = False


def build_lanes(elements: Mapping[str, Element], lights: Mapping[str, TrafficLight]) -> dict[str, Lane]:
    """A light stops traffic at the start of its connector. Connectors between adjacent lanes are neighbours."""
    between = {element.joins: name for name, element in elements.items() if element.joins is not None}
    lanes = {}
    for name, element in elements.items():
        left, right = element.neighbours
        if element.joins is not None and all(end in elements for end in element.joins):
            before, after = (elements[end].neighbours for end in element.joins)
            left, right = (between.get(ends) for ends in zip(before, after, strict=True))  # type: ignore[arg-type]
        bounds = matched_bounds(_along(element.left, element.baseline), _along(element.right, element.baseline))
        limit = element.speed_limit if element.speed_limit and element.speed_limit > 0 else np.inf
        lane = Lane(
            *bounds,
            element.successors,
            left,
            right,
            limit,
            bike_lane=element.bike_lane,
            no_overtaking=element.no_overtaking,
        )
        if element.stop is not None:
            lane = replace(lane, give_way=True, stop_sign=element.stop.halts, stop_point=element.stop.point)
        lanes[name] = (
            replace(lane, lights=(lights[name],), stop_point=lane.centre.points[0]) if name in lights else lane
        )
    return lanes


def _along(boundary: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """In the driving direction. Lanes of both directions may share one boundary."""
    apart = [np.hypot(*(boundary[ends] - baseline[[0, -1]]).T).sum() for ends in ([0, -1], [-1, 0])]
    return boundary if apart[0] <= apart[1] else boundary[::-1]
