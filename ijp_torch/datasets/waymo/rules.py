"""Traffic lights and stop signs. Waymo puts both on the lanes that lead through a junction."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from ijp_torch.datasets.limits import MAX_DURATION
from ijp_torch.datasets.waymo.messages import Message
from ijp_torch.datasets.waymo.road import points_of
from ijp_torch.world.lanes import Colour, Lane, TrafficLight

_COLOURS: dict[int, Colour] = {
    1: "red",
    2: "yellow",
    3: "green",
    4: "red",
    5: "yellow",
    6: "green",
    7: "stop",
    8: "off",
}
"""Arrows, round lights and flashing ones. State 0 is unknown."""
_FLASHING_RED = 7
_MEMORY = 1.0
"""A light that goes out of sight keeps its colour for this long [s]."""
_BESIDE_LANE, _NEAR_END = 6.0, 10.0
"""A stop sign this near a lane, and not this near one of its ends, has its line where it stands [m]."""


def with_rules(lanes: Mapping[str, Lane], message: Message, times: np.ndarray) -> dict[str, Lane]:
    """The lanes with the stop signs and the lights of a record."""
    ruled = dict(lanes)
    for sign in (feature.stop_sign for feature in message.map_features if feature.HasField("stop_sign")):
        for name in filter(ruled.__contains__, map(str, sign.lane)):
            ruled[name] = replace(ruled[name], stop_sign=True, give_way=True, stop_point=_line_of(sign, ruled[name]))

    seen: dict[str, dict[int, Message]] = {}
    for frame, states in enumerate(message.dynamic_map_states[: len(times)]):
        for state in states.lane_states:
            seen.setdefault(str(state.lane), {})[frame] = state
    for name in filter(ruled.__contains__, seen):
        ruled[name] = _with_light(ruled[name], seen[name], times)
    return ruled


def _line_of(sign: Message, lane: Lane) -> np.ndarray:
    """A sign can stand several lanes away, so as a rule it only tells at which end of the lane the line is."""
    ends = lane.centre.points[[0, -1]]
    if not sign.HasField("position"):
        return ends[0]
    (position,) = points_of([sign.position])
    to_ends = np.hypot(*(ends - position).T)
    station, offset = lane.centre.project(position)
    if to_ends.min() > _NEAR_END and abs(offset) < _BESIDE_LANE and 0 < station < lane.centre.length:
        return lane.centre.at(station)
    return ends[to_ends.argmin()]


def _with_light(lane: Lane, states: Mapping[int, Message], times: np.ndarray) -> Lane:
    stops = [state.stop_point for state in states.values() if state.HasField("stop_point")]
    lane = replace(
        lane, lights=(_light(states, times),), stop_point=points_of(stops[:1])[0] if stops else lane.centre.points[0]
    )
    if {state.state for state in states.values()} & _COLOURS.keys() == {_FLASHING_RED}:
        return replace(lane, stop_sign=True, give_way=True)
    return lane


def _light(states: Mapping[int, Message], times: np.ndarray) -> TrafficLight:
    """The colours as they were seen. The last one stays, so that the record does not repeat as a cycle."""
    shown: list[Colour] = []
    colour: Colour = "off"
    last_seen = -np.inf
    for frame, time in enumerate(times):
        if frame in states and states[frame].state in _COLOURS:
            colour, last_seen = _COLOURS[states[frame].state], time
        shown.append(colour if time - last_seen <= _MEMORY else "off")
    durations = np.append(np.diff(times), MAX_DURATION)
    runs = groupby(zip(shown, durations.tolist(), strict=True), lambda frame: frame[0])
    return TrafficLight(tuple((own, round(sum(duration for _, duration in run), 9)) for own, run in runs))
