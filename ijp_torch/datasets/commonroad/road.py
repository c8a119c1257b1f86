"""Lanelets, speed signs and traffic lights."""

import math
from collections.abc import Mapping

import numpy as np
from lxml.etree import _Element as Element

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.commonroad.elements import (
    child,
    identifier,
    naming,
    number,
    points,
    references,
    to_number,
    word,
)
from ijp_torch.world.lanes import ALL_TURNS, Colour, Lane, TrafficLight, matched_bounds

_SPEED_SIGNS = {"274", "274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "\u03a1-32", "B31"}
"""Maximum speed, in m/s: Germany's sign and its zone, which files of China and Italy borrow, and then those of the
USA, Spain, Russia, Argentina, Belgium, France, Greece and Croatia."""
_TOWN_SIGN, _TOWN_SPEED = "310", 50 / 3.6
_NOT_FOR_CARS = {"sidewalk", "crosswalk", "bicycleLane", "border"}
_COLOURS: dict[str, Colour] = {"green": "green", "yellow": "yellow", "red": "red", "redYellow": "red"}


def read_lanes(root: Element, frame_step: float) -> dict[str, Lane]:
    """All lanelets of a file."""
    limits, lights, lanes = {}, {}, {}
    for element in root.iterfind("trafficSign"):
        with naming(element):
            limits[identifier(element)] = _speed_limit(element)
    for element in root.iterfind("trafficLight"):
        with naming(element):
            if word(element, "active") not in ("false", "0"):
                lights[identifier(element)] = _light(element, frame_step)
    for element in root.iterfind("lanelet"):
        with naming(element):
            if identifier(element) in lanes:
                raise InputError("its id is used twice")
            lanes[identifier(element)] = _lane(element, limits, lights)
    return lanes


def _speed_limit(sign: Element) -> float:
    values = [
        to_number(word(part, "additionalValue"), "its speed")
        for part in sign.iterfind("trafficSignElement")
        if word(part, "trafficSignID") in _SPEED_SIGNS and word(part, "additionalValue")
    ]
    in_town = any(word(part, "trafficSignID") == _TOWN_SIGN for part in sign.iterfind("trafficSignElement"))
    return min((value for value in values if value > 0), default=_TOWN_SPEED if in_town else math.inf)


def _light(element: Element, frame_step: float) -> TrafficLight:
    phases = tuple(
        (_COLOURS.get(word(phase, "color"), "off"), number(phase, "duration") * frame_step)
        for phase in element.iterfind("cycle/cycleElement")
    )
    turns = frozenset(turn for turn in ALL_TURNS if turn in word(element, "direction").lower())
    return TrafficLight(phases, number(element, "cycle/timeOffset", 0.0) * frame_step, turns or ALL_TURNS)


def _lane(element: Element, limits: Mapping[str, float], lights: Mapping[str, TrafficLight]) -> Lane:
    left, right = matched_bounds(points(child(element, "leftBound")), points(child(element, "rightBound")))
    signs = [limits.get(name, math.inf) for name in references(element, "trafficSignRef")]
    own_limit = number(element, "speedLimit", math.inf)
    stop_line = element.find("stopLine")
    stop_points = np.empty((0, 2)) if stop_line is None else points(stop_line)
    types = {(kind.text or "").strip() for kind in element.iterfind("laneletType")}
    return Lane(
        left=left,
        right=right,
        successors=references(element, "successor"),
        left_neighbour=_neighbour(element.find("adjacentLeft")),
        right_neighbour=_neighbour(element.find("adjacentRight")),
        speed_limit=min([own_limit if own_limit > 0 else math.inf, *signs]),
        lights=tuple(
            lights[name] for name in dict.fromkeys(references(element, ".//trafficLightRef")) if name in lights
        ),
        stop_point=stop_points.mean(0) if len(stop_points) else None,
        drivable=not types or not types <= _NOT_FOR_CARS,
    )


def _neighbour(element: Element | None) -> str | None:
    return None if element is None or element.get("drivingDir") == "opposite" else identifier(element, "ref")
