"""Naming the classes of a plan in words, such as "left lane, behind 12, ahead of 7"."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ijp_torch.planning.plan import Plan
from ijp_torch.world.polyline import Polyline, wrap
from ijp_torch.world.scene import LaneUse, Scene

_LANES = ("own lane", "left lane", "right lane")
_HALF_A_LANE = 1.6
_AHEAD, _BEHIND, _BESIDE = 60.0, 30.0, 5.0
"""Those who stay further from the ego are not named [m]."""
_CROSSING = 0.5
"""Whoever moves at more than this to the path crosses it or comes the other way [rad]."""
_MOVING = 0.3
_BEYOND = np.arange(0.25, 2.1, 0.25)
"""After the plan, everyone is taken to go straight on for these times [s]."""
_MOST_OF_A_KIND = 2


class _Places(NamedTuple):
    """Of all agents in one class, along the route's path: (agent, instant), from the present to beyond the plan."""

    station: np.ndarray
    offset: np.ndarray
    crosses: np.ndarray
    """Of each agent."""
    end: int
    """The plan's last instant."""


def class_names(scene: Scene, plan: Plan, member: int = 0) -> dict[int, str]:
    """By slot, for the valid classes of one scene of a batch. No two are the same."""
    slots, ids = plan.ranking(member), agent_ids(scene, member)
    ids = [f"track {name}" if name.lower() == "ego" else name for name in ids]  # it must not pass for the planned car
    now, sizes = (own[member].detach().cpu().double().numpy() for own in (scene.state, scene.size))
    states = plan.classes.states[member].detach().cpu().double().numpy()
    path, others = _path_of(scene, member), scene.valid[member].nonzero()[1:, 0].tolist()
    places = {slot: _places(path, np.concatenate([now[:, None], states[slot]], 1)) for slot in slots}
    words = {}
    for slot, own in places.items():
        lane = _lane_reached(own) if plan.classes.lane is None else int(plan.classes.lane[member, slot])
        target, rules = float(own.offset[0, own.end]), scene.route.rules
        if lane and rules is not None and plan.classes.lane is not None and rules.lane_use[member, 0] == LaneUse.OWN:
            target = float(
                rules.lane_offset[member, lane]
            )  # the gap that it is making for, even if it is not in it yet
        words[slot] = [_LANES[lane], *_relations(own, target, others, sizes, ids)]
    for slot in _ambiguous(words):
        distance = places[slot].station[0, places[slot].end] - places[slot].station[0, 0]
        words[slot].append(f"{distance:.0f} m on at {abs(states[slot, 0, -1, 2]):.1f} m/s")
    for slot in _ambiguous(words):
        words[slot].append(f"class {slots.index(slot) + 1}")
    return {slot: ", ".join(own) for slot, own in words.items()}


def agent_ids(scene: Scene, member: int) -> list[str]:
    """One for each place in the scene. An agent without an id is named by its place."""
    known = scene.frames[member].agent_ids if member < len(scene.frames) else ()
    return [*known, *map(str, range(len(known), scene.valid.shape[1]))]


def _ambiguous(words: dict[int, list[str]]) -> list[int]:
    counts = Counter(map(tuple, words.values()))
    return [slot for slot, own in words.items() if counts[tuple(own)] > 1]


def _path_of(scene: Scene, member: int) -> Polyline:
    points = np.nan_to_num(scene.route.pose[member, :, :2].detach().cpu().double().numpy())
    try:
        return Polyline(points)
    except ValueError:  # as in a scene that was not sound
        return Polyline(np.array([[0.0, 0.0], [1.0, 0.0]]))


def _places(path: Polyline, states: np.ndarray) -> _Places:
    states = np.nan_to_num(states, posinf=0.0, neginf=0.0)
    x, y, speed, heading = states[:, -1].T[..., None]
    later = np.stack([x + speed * _BEYOND * np.cos(heading), y + speed * _BEYOND * np.sin(heading)], -1)
    (station, offset), end = path.project(np.concatenate([states[..., :2], later], 1)), states.shape[1] - 1
    turn = np.abs(wrap(states[..., 3] - path.heading(station[:, : end + 1])))
    # The ego follows its lane round a bend, and so does whoever drives along with it at the end.
    along = turn[:, -1] < _CROSSING
    along[0] = True
    station[along, end + 1 :] = station[along, end, None] + speed[along] * _BEYOND
    offset[along, end + 1 :] = offset[along, end, None]
    return _Places(station, offset, ~along & (np.abs(states[..., 2]).max(1) > _MOVING), end)


def _lane_reached(places: _Places) -> int:
    """For a planner that does not say which lane it aims for."""
    moved = places.offset[0, places.end] - places.offset[0, 0]
    return 1 if moved > _HALF_A_LANE else 2 if moved < -_HALF_A_LANE else 0


def _relations(places: _Places, target: float, others: list[int], sizes: np.ndarray, ids: list[str]) -> list[str]:
    """Whom the ego passes, who crosses before or after it, and between whom it ends in the lane at offset `target`."""
    station, offset, crosses, end = places
    lead = station - station[0]
    line = np.interp(station, np.maximum.accumulate(station[0]), offset[0])
    passed, crossing, leaders, followers = [], [], [], []
    for agent in others:
        reach = (sizes[0, 1] + (sizes[agent].max() if crosses[agent] else sizes[agent, 1])) / 2
        on_the_way = (np.abs(offset[agent] - line[agent]) < reach) & (station[agent] > station[0, 0])
        if crosses[agent] and on_the_way.any():
            first = int(on_the_way.argmax())
            if abs(lead[agent, first]) < _AHEAD:
                crossing.append((first, f"{'after' if lead[agent, first] > 0 else 'before'} {ids[agent]}"))
        elif not crosses[agent] and abs(offset[agent, end] - target) < max(reach, _HALF_A_LANE):
            if 0 < lead[agent, end] < _AHEAD:
                leaders.append((lead[agent, end], f"behind {ids[agent]}"))
            elif -_BEHIND < lead[agent, end] <= 0 and lead[agent, 0] <= 0:
                followers.append((-lead[agent, end], f"ahead of {ids[agent]}"))
        if not crosses[agent] and lead[agent, 0] > 0 >= lead[agent, end]:
            level = int((lead[agent] <= 0).argmax())
            if abs(aside := offset[0, level] - offset[agent, level]) < _BESIDE:
                passed.append((level, f"passing {ids[agent]} on the {'left' if aside > 0 else 'right'}"))
    chosen = [*sorted(passed)[:_MOST_OF_A_KIND], *sorted(crossing)[:_MOST_OF_A_KIND]]
    return [words for _, words in (*chosen, *sorted(leaders)[:1], *sorted(followers)[:1])]
