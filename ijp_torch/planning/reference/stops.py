"""Lines that the ego must not pass: at a light, at a stop sign, and before a junction that it could not leave."""

import math

from ijp_torch.kernels.arrays import Array, Table, fixed
from ijp_torch.kernels.language import decision, decision_kernel
from ijp_torch.kernels.maths import square
from ijp_torch.planning.agents.roles import is_other
from ijp_torch.planning.given import Agents, Map, present, walks
from ijp_torch.planning.reference.places import Places
from ijp_torch.planning.sizes import FAR, config, sizes

_RED, _YELLOW = 0, 1
_AT_THE_SIGN, _STOPPED = 2.5, 0.4
"""The ego has obeyed a stop sign once it has been this near to where it should wait [m], at this speed [m/s]."""
_ALIGNED, _IN_LANE = 0.85, 1.5
"""A vehicle is in the ego's lane if the cosine of its heading to the path is above this, and its offset below [m]."""
_CRAWLING = 1.0


class Stops(Table):
    """Where the ego must wait."""

    station: Array[float] = fixed("scene")
    """How far its centre may go before its bumper is at such a line; about `FAR` for none."""


@decision_kernel("scene")
def find_stop(b: int) -> None:
    """The nearest of the three kinds. The ego drives on where it can no longer stop."""
    half_length, line = Agents.size[b, 0].length / 2.0, FAR
    if _can_stop(b, Map.stop_distance[b, _RED], config.limits.max_braking):
        line = min(line, Map.stop_distance[b, _RED])
    if _can_stop(b, Map.stop_distance[b, _YELLOW], config.reference.yellow_braking):
        line = min(line, Map.stop_distance[b, _YELLOW])
    stop, at_sign, at_junction = line - half_length, Map.stop_sign[b] - half_length, Map.junction[b, 0] - half_length
    if _can_stop(b, at_sign, config.limits.max_braking) and not _has_obeyed(b, at_sign):
        stop = min(stop, at_sign)
    if _can_stop(b, at_junction, config.reference.yellow_braking) and _exit_is_jammed(b):
        stop = min(stop, at_junction)
    Stops.station[b] = stop


@decision
def _can_stop(b: int, distance: float, braking: float) -> bool:
    return square(present(b, 0).speed) <= 2.0 * braking * distance


@decision
def _has_obeyed(b: int, at_sign: float) -> bool:
    slowest = math.inf
    for past in range(sizes.past):
        if Agents.history_valid[b, 0, past]:
            slowest = min(slowest, abs(Agents.history[b, 0, past].speed))
    return at_sign < config.reference.stop_margin + _AT_THE_SIGN and slowest < _STOPPED


@decision
def _exit_is_jammed(b: int) -> bool:
    entry, needed = Map.junction[b, 0], Map.junction[b, 1] + Agents.size[b, 0].length + config.reference.standstill_gap
    for agent in range(sizes.agent):
        now, last = Places.boxes[b, agent, 0], Places.boxes[b, agent, sizes.step]
        drives_ahead = is_other(b, agent) and not walks(b, agent) and now.station > 0.0 and now.cos > _ALIGNED
        in_lane = drives_ahead and abs(now.offset - Places.boxes[b, 0, 0].offset) < _IN_LANE
        if in_lane and last.speed < _CRAWLING and last.station > entry and last.station - last.along < needed:
            return True
    return False
