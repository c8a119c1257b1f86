"""Lanelets, signs and traffic lights."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from lxml.etree import _Element as Element

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.commonroad.elements import (
    child,
    identifier,
    naming,
    number,
    points,
    points_in_space,
    references,
    to_number,
    word,
)
from ijp_torch.world.lanes import ALL_TURNS, Colour, Lane, TrafficLight, elevation_between, matched_bounds

_SPEED_SIGNS = {"274", "274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "\u03a1-32", "B31"}
"""Maximum speed, in m/s: Germany's sign and its zone, which files of China and Italy borrow, and then those of the
USA, Spain, Russia, Argentina, Belgium, France, Greece and Croatia."""
_TOWN_SIGN, _TOWN_SPEED = "310", 50 / 3.6
_STOP_SIGNS, _YIELD_SIGNS = {"206", "R1-1", "R1-3", "r2"}, {"205", "R1-2", "r1"}
_NO_OVERTAKING_SIGNS = {"276", "R4-1", "r305"}
"""Each of Germany, the USA and Spain."""
_SOLID = {"solid", "broad_solid", "solid_solid", "curb"}
_NOT_TO_CROSS = {"Left": _SOLID | {"dashed_solid"}, "Right": _SOLID | {"solid_dashed"}}
"""By the side of the lane. The two parts of a double line are named from left to right."""
_BIKE_LANE = "bicycleLane"
_NOT_FOR_CARS = {"sidewalk", "crosswalk", _BIKE_LANE, "border"}
_COLOURS: dict[str, Colour] = {"green": "green", "yellow": "yellow", "red": "red", "redYellow": "red"}


class _Sign(NamedTuple):
    speed_limit: float
    codes: set[str]


def read_lanes(root: Element, frame_step: float) -> dict[str, Lane]:
    """All lanelets of a file."""
    signs, lights, lanes = {}, {}, {}
    for element in root.iterfind("trafficSign"):
        with naming(element):
            codes = {word(part, "trafficSignID") for part in element.iterfind("trafficSignElement")}
            signs[identifier(element)] = _Sign(_speed_limit(element), codes)
    for element in root.iterfind("trafficLight"):
        with naming(element):
            if word(element, "active") not in ("false", "0"):
                lights[identifier(element)] = _light(element, frame_step)
    for element in root.iterfind("lanelet"):
        with naming(element):
            if identifier(element) in lanes:
                raise InputError("its id is used twice")
            lanes[identifier(element)] = _lane(element, signs, lights)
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


def _lane(element: Element, signs: Mapping[str, _Sign], lights: Mapping[str, TrafficLight]) -> Lane:
    given_left, given_right = (points_in_space(child(element, tag)) for tag in ("leftBound", "rightBound"))
    left, right = matched_bounds(given_left[:, :2], given_right[:, :2])
    own_signs = [signs[name] for name in references(element, ".//trafficSignRef") if name in signs]
    own_lights = [lights[name] for name in dict.fromkeys(references(element, ".//trafficLightRef")) if name in lights]
    codes = {code for sign in own_signs for code in sign.codes}
    # Signs of priority at a light are for the hours in which it is off.
    priority = set() if any(light.phases for light in own_lights) else codes
    own_limit = number(element, "speedLimit", math.inf)
    stop_line = element.find("stopLine")
    stop_points = np.empty((0, 2)) if stop_line is None else points(stop_line)
    types = {(kind.text or "").strip() for kind in element.iterfind("laneletType")}
    for_cars = not types or not types <= _NOT_FOR_CARS
    return Lane(
        left=left,
        right=right,
        successors=references(element, "successor"),
        left_neighbour=_neighbour(element.find("adjacentLeft")),
        right_neighbour=_neighbour(element.find("adjacentRight")),
        speed_limit=min([own_limit if own_limit > 0 else math.inf, *(sign.speed_limit for sign in own_signs)]),
        lights=tuple(own_lights),
        stop_point=stop_points.mean(0) if len(stop_points) else None,
        drivable=for_cars or _BIKE_LANE in types,
        give_way=bool(priority & (_STOP_SIGNS | _YIELD_SIGNS)),
        stop_sign=bool(priority & _STOP_SIGNS),
        bike_lane=not for_cars and _BIKE_LANE in types,
        no_overtaking=bool(codes & _NO_OVERTAKING_SIGNS) or _solid_towards_oncoming(element),
        elevation=elevation_between(given_left, given_right, (left, right)),
    )


def _solid_towards_oncoming(lanelet: Element) -> bool:
    """Oncoming traffic is on the side that the lanelet names; else on its left, if no lane of its own way is there."""
    sides = [side for side in _NOT_TO_CROSS if lanelet.find(f"adjacent{side}[@drivingDir='opposite']") is not None]
    if not sides and lanelet.find("adjacentLeft") is None:
        sides = ["Left"]
    return any(word(lanelet, f"{side.lower()}Bound/lineMarking") in _NOT_TO_CROSS[side] for side in sides)


def _neighbour(element: Element | None) -> str | None:
    return None if element is None or element.get("drivingDir") == "opposite" else identifier(element, "ref")
