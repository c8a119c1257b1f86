"""What nuPlan does not score: red lights, and hard braking forced on others."""

import numpy as np

from ijp_torch.evaluation.score.boxes import forward
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.world.lane_graph import LaneGraph
from ijp_torch.world.lanes import Turn
from ijp_torch.world.polyline import Polyline, thinned
from ijp_torch.world.waypoints import TURN_LENGTH, turn_after

_HARD_BRAKING, _BRAKING_TIME = 4.0, 0.5
_BEYOND_RECORDING = 2.0
"""Braking is the ego's doing if it is this much harder than the same driver's in the recording [m/s^2]."""
_REACH, _HALF_WIDTH = 40.0, 4.0
"""The ego is before a driver if it is within this distance ahead, and this far to either side [m]."""


def red_light_runs(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> int:
    """How often the ego's centre crosses a stop line while the lights for its turn are red."""
    return len(red_light_frames(rollout, graph, matched))


def red_light_frames(rollout: Rollout, graph: LaneGraph, matched: list[list[str]]) -> set[int]:
    """The last frame before each of those crossings."""
    points, frames = thinned(rollout.ego[:, :2], 1.0), set()
    for name in {name for names in matched for name in names if graph.lanes[name].lights}:
        lane = graph.lanes[name]
        before = lane.centre.project(rollout.ego[:, :2])[0] < lane.stop_station
        for frame in np.flatnonzero(before[:-1] & ~before[1:]):
            if name in (*matched[frame], *matched[frame + 1]) and len(points) > 1:
                path = Polyline(points)
                station = float(path.project(rollout.ego[frame, :2])[0])
                turns = frozenset([turn_after(path, station)])
                if turns == {"straight"} and path.length < station + TURN_LENGTH:
                    turns = _turns_still_open(graph, name, matched[-1]) or turns
                if lane.signal(float(rollout.times[frame]), turns) == "red":
                    frames.add(int(frame))
    return frames


def _turns_still_open(graph: LaneGraph, name: str, last_lanes: list[str]) -> frozenset[Turn]:
    """For a drive that ends before its turn shows: those of the ways on from a lane that hold the ego's last place."""
    line, turns, ways = graph.lanes[name].stop_station, set(), [[name]]
    while ways:
        way = ways.pop()
        path = Polyline(np.concatenate([graph.lanes[own].centre.points for own in way]))
        onward = [other for other in graph.successors[way[-1]] if other not in way]
        if onward and path.length < line + TURN_LENGTH:
            ways += [[*way, other] for other in onward]
        elif set(way) & set(last_lanes):
            turns.add(turn_after(path, line))
    return frozenset(turns)


def forced_braking(rollout: Rollout, recorded: np.ndarray, recorded_present: np.ndarray) -> int:
    """How many road users brake at over 4 m/s^2 for half a second with the ego before them, as they had not."""
    span = max(round(_BRAKING_TIME / rollout.step), 1)

    def braking(states: np.ndarray, present: np.ndarray) -> np.ndarray:
        return (states[:-span, :, 2] - states[span:, :, 2]) / (span * rollout.step) * (present[:-span] & present[span:])

    offset, ahead = rollout.ego[:, None, :2] - rollout.states[..., :2], forward(rollout.states)
    along, across = (offset * ahead).sum(-1), offset[..., 1] * ahead[..., 0] - offset[..., 0] * ahead[..., 1]
    sees_ego = ((along > 0) & (along < _REACH) & (np.abs(across) < _HALF_WIDTH))[:-span]
    least = np.maximum(braking(recorded, recorded_present) + _BEYOND_RECORDING, _HARD_BRAKING)
    return int(((braking(rollout.states, rollout.others) > least) & sees_ego).any(0).sum())
