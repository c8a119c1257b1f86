"""The paper's reference: how the ego would drive along the path if the road were empty."""

from dataclasses import dataclass

import warp as wp

from ijp_torch.kernels.arrays import Array, Table, smooth
from ijp_torch.kernels.language import decision, function, kernel
from ijp_torch.kernels.maths import at_least, at_most, clamp, larger, smaller, square
from ijp_torch.planning.bodies import State
from ijp_torch.planning.given import Learned, present
from ijp_torch.planning.horizon import Clock
from ijp_torch.planning.reference.lanes import Lanes
from ijp_torch.planning.reference.path import beside_path
from ijp_torch.planning.reference.speeds import Speeds, caps_at
from ijp_torch.planning.reference.stops import Stops
from ijp_torch.planning.sizes import config, sizes

ON_THE_PATH = 3
"""The entry of `Pace.states` that comes after the three lanes'."""
_HARDEST_BRAKING = 3.0
"""For a limit or a curve that is seen too late to brake gently [m/s^2]."""
_LEAST_NOTICE = 1.5
"""Braking for a limit is spread over at least this time [s]."""


@dataclass
class Manner:
    """How the ego likes to drive."""

    acceleration: float
    braking: float
    """What the reference uses to reach the desired speed."""
    standstill_gap: float
    time_gap: float
    """What the ego keeps behind a leader."""


@dataclass
class Progress:
    """Of the reference, at one instant."""

    station: float
    speed: float


class Pace(Table):
    """The drive that follows from the desired speeds."""

    manner: Array[Manner] = smooth("scene")
    progress: Array[Progress] = smooth("scene instant")
    states: Array[State] = smooth("scene 4 plan")
    """The reference as moved into each lane, and then `ON_THE_PATH`."""


@kernel("scene")
def drive_reference(b: int) -> None:
    """Head for the desired speed, and slow down for the stop."""
    style, speed = Learned.style[b], at_least(present(b, 0).speed, 0.0)
    acceleration = config.reference.acceleration * wp.sqrt(style.acceleration)
    needed = at_most(_braking_for(b, _hardest_waypoint(b)), _HARDEST_BRAKING)
    braking = at_least(needed, config.reference.braking)
    standstill_gap = config.reference.standstill_gap * style.standstill_gap
    Pace.manner[b] = Manner(acceleration, braking, standstill_gap, config.reference.time_gap * style.time_gap)

    stop = larger(Stops.station[b] - config.reference.stop_margin, square(speed) / (2.0 * config.limits.max_braking))
    twice_braking = at_least(square(speed) / at_least(stop, 1e-6), 2.0 * config.reference.braking)
    Pace.progress[b, 0] = Progress(0.0, speed)
    for t in range(sizes.step):
        before, step = Pace.progress[b, t], Clock.steps[t]
        ahead = before.station + step.duration * before.speed
        slowest, fastest = before.speed - braking * step.duration, before.speed + acceleration * step.duration
        stopping = wp.sqrt(at_least(twice_braking * (stop - ahead), 1e-12))
        after = smaller(clamp(caps_at(b, ahead).desired, slowest, fastest), stopping)
        station = before.station + step.duration * (before.speed + after) / 2.0
        Pace.progress[b, t + 1] = Progress(station, after)


@kernel("scene 4 plan")
def move_reference_into_lanes(b: int, lane: int, t: int) -> None:
    """For `Plan.tracked` and `Plan.reference`."""
    progress, offset = Pace.progress[b, t + 1], 0.0
    if lane != ON_THE_PATH:
        offset = Lanes.lanes[b, lane].offset
    Pace.states[b, lane, t] = beside_path(b, progress.station, offset, progress.speed)


@function
def _braking_for(b: int, w: int) -> float:
    """What it takes to have the desired speed at a waypoint."""
    speed, distance = at_least(present(b, 0).speed, 0.0), sizes.spacing * float(w - sizes.ego_index)
    room = at_least(larger(distance, _LEAST_NOTICE * speed), 1.0)
    return (square(speed) - square(Speeds.caps[b, w].desired)) / (2.0 * room)


@decision
def _hardest_waypoint(b: int) -> int:
    hardest, most = sizes.ego_index, _braking_for(b, sizes.ego_index)
    for w in range(sizes.ego_index + 1, sizes.waypoint):
        if _braking_for(b, w) > most:
            hardest, most = w, _braking_for(b, w)
    return hardest
