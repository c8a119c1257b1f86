"""Obstacles and planning problems."""

import math

import numpy as np
from lxml.etree import _Element as Element

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.commonroad.elements import (
    child,
    identifier,
    naming,
    number,
    position,
    references,
    rotated,
    word,
)
from ijp_torch.datasets.commonroad.shapes import Box, boxes_of
from ijp_torch.world.motion import LaneDirections, fill_motion
from ijp_torch.world.scenario import PlanningProblem
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track

OBSTACLE_TAGS = ("obstacle", "staticObstacle", "dynamicObstacle")
_KINDS = {"pedestrian": Kind.PEDESTRIAN, "bicycle": Kind.CYCLIST}
"""Every other moving obstacle is a vehicle."""


def read_tracks(root: Element, frame_step: float, lanes: LaneDirections) -> dict[str, Track]:
    """The static and dynamic obstacles of a file. The trailer of a lorry is a track of its own, `ID-trailer`."""
    tracks: dict[str, Track] = {}
    for element in root.iterchildren(*OBSTACLE_TAGS):
        with naming(element):
            if identifier(element) in tracks:
                raise InputError("its id is used twice")
            static = element.tag == "staticObstacle" or word(element, "role") == "static"
            kind = Kind.STATIC if static else _KINDS.get(word(element, "type"), Kind.VEHICLE)
            names = (identifier(element), f"{identifier(element)}-trailer")
            tracks.update(zip(names, _tracks(element, kind, frame_step, lanes), strict=False))
    return tracks


def read_problems(root: Element, frame_step: float, lanes: LaneDirections) -> dict[str, PlanningProblem]:
    """The planning problems of a file. They give no vehicle size, so the default applies."""
    problems = {}
    for element in root.iterfind("planningProblem"):
        with naming(element):
            goal = element.find("goalState/position")
            point = None if goal is None else position(goal)
            deadlines = [number(time, time[-1].tag) for time in element.iterfind("goalState/time") if len(time)]
            problems[identifier(element)] = PlanningProblem(
                start=_tracks(element, Kind.VEHICLE, frame_step, lanes)[0],
                goal_lanes=references(element, "goalState/position/lanelet"),
                goal_point=None if point is None else np.array(point),
                deadline=max(deadlines) * frame_step if deadlines else None,
            )
    return problems


def _tracks(element: Element, kind: Kind, frame_step: float, lanes: LaneDirections) -> list[Track]:
    static, shape = kind == Kind.STATIC, element.find("shape")
    later = [] if static else element.findall("trajectory/state")
    rows = np.array([_state(state) for state in [child(element, "initialState"), *later]])
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    times = (rows[:, 0] * frame_step).round(9)
    # The shape of a static obstacle without an orientation is meant as it is drawn.
    states = fill_motion(times, rows[:, 1:5], walks=kind == Kind.PEDESTRIAN, lanes=None if static else lanes)
    if static:
        states[:, 2] = 0.0
    if shape is None:
        return [Track(kind, *DEFAULT_SIZE[kind], times, states)]
    return [Track(kind, box.length, box.width, times, _at(box, states)) for box in boxes_of(shape, static, rows[:, 5])]


def _at(box: Box, states: np.ndarray) -> np.ndarray:
    """The states of a box's centre."""
    speed, heading = states[:, 2], states[:, 3]
    return np.column_stack([states[:, :2] + rotated(box.centre, heading), speed * np.cos(box.turn), heading + box.turn])


def _state(element: Element) -> tuple[float, ...]:
    """Frame, x, y, speed, heading, hitch angle. Speed and heading are NaN where the file has none."""
    place = position(child(element, "position"))
    if place is None:
        raise InputError(f"the state on line {element.sourceline} has no point or shape as its position")
    speed, heading = number(element, "velocity", math.nan), number(element, "orientation", math.nan)
    if math.isnan(heading) and element.find("velocityY") is not None:
        # A point mass. Files disagree on what its two velocities mean, but its positions are reliable.
        speed = math.nan
    return number(element, "time"), *place, speed, heading, number(element, "hitchAngle", 0.0)
