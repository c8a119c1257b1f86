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
    outline,
    position,
    references,
    rotated,
    word,
)
from ijp_torch.world.scenario import PlanningProblem
from ijp_torch.world.tracks import DEFAULT_SIZE, Kind, Track, fill_motion

OBSTACLE_TAGS = ("obstacle", "staticObstacle", "dynamicObstacle")
_KINDS = {"pedestrian": Kind.PEDESTRIAN, "bicycle": Kind.CYCLIST}
"""Every other moving obstacle is a vehicle."""


def read_tracks(root: Element, frame_step: float) -> dict[str, Track]:
    """The static and dynamic obstacles of a file."""
    tracks = {}
    for element in root.iterchildren(*OBSTACLE_TAGS):
        with naming(element):
            if identifier(element) in tracks:
                raise InputError("its id is used twice")
            static = element.tag == "staticObstacle" or word(element, "role") == "static"
            kind = Kind.STATIC if static else _KINDS.get(word(element, "type"), Kind.VEHICLE)
            tracks[identifier(element)] = _track(element, kind, frame_step)
    return tracks


def read_problems(root: Element, frame_step: float) -> dict[str, PlanningProblem]:
    """The planning problems of a file. They give no vehicle size, so the default applies."""
    problems = {}
    for element in root.iterfind("planningProblem"):
        with naming(element):
            goal = element.find("goalState/position")
            point = None if goal is None else position(goal)
            deadlines = [number(time, time[-1].tag) for time in element.iterfind("goalState/time") if len(time)]
            problems[identifier(element)] = PlanningProblem(
                start=_track(element, Kind.VEHICLE, frame_step),
                goal_lanes=references(element, "goalState/position/lanelet"),
                goal_point=None if point is None else np.array(point),
                deadline=max(deadlines) * frame_step if deadlines else None,
            )
    return problems


def _track(element: Element, kind: Kind, frame_step: float) -> Track:
    later = [] if kind == Kind.STATIC else element.findall("trajectory/state")
    rows = np.array([_state(state) for state in [child(element, "initialState"), *later]])
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    times = (rows[:, 0] * frame_step).round(9)
    states = fill_motion(times, rows[:, 1:])
    if kind == Kind.STATIC:
        states[:, 2] = 0.0
    shape = element.find("shape")
    corners = np.empty((0, 2)) if shape is None else outline(shape)
    if len(corners) == 0:
        return Track(kind, *DEFAULT_SIZE[kind], times, states)
    if kind == Kind.STATIC and shape is not None and len(shape) == 1:
        # A turned rectangle would otherwise grow to its bounding box.
        turn = number(shape, "rectangle/orientation", 0.0)
        corners, states[:, 3] = rotated(corners, -turn), states[:, 3] + turn
    states[:, :2] += rotated((corners.min(0) + corners.max(0)) / 2, states[:, 3])
    length, width = np.ptp(corners, axis=0).tolist()
    return Track(kind, length, width, times, states)


def _state(element: Element) -> tuple[float, ...]:
    """Frame, x, y, speed, heading; the last two are NaN where the file has none."""
    place = position(child(element, "position"))
    if place is None:
        raise InputError(f"the state on line {element.sourceline} has no point or shape as its position")
    speed, heading = number(element, "velocity", math.nan), number(element, "orientation", math.nan)
    if math.isnan(heading) and element.find("velocityY") is not None:
        # A point mass. Files disagree on what its two velocities mean, but its positions are reliable.
        speed = math.nan
    return number(element, "time"), *place, speed, heading
