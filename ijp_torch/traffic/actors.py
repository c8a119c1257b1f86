"""Road users as a simulation starts them, and the rules that they heed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ijp_torch.traffic.idm import Driver
from ijp_torch.world.lanes import Lane, Turn
from ijp_torch.world.polyline import Polyline
from ijp_torch.world.tracks import Kind


class LaneChange(NamedTuple):
    """The wish to get from beside a path onto it."""

    offset: float
    """Where the driver starts, left of the path [m]."""
    from_station: float
    """It signals, and takes the first acceptable gap, from here on."""
    until_station: float = np.inf
    """Its own lane ends here."""
    imposed_braking: float = 2.0
    """A gap is acceptable if nobody has to brake harder than this [m/s^2]."""


class Signal(NamedTuple):
    """A stop line on an actor's path."""

    station: float
    lane: Lane
    turn: Turn


class GiveWay(NamedTuple):
    """A place at which an actor waits for traffic on another path."""

    station: float
    priority: Polyline
    conflict: float
    """Where the two paths meet, along `priority`."""
    accepted_gap: float
    """It goes if nobody gets there within this time [s]."""


class Braking(NamedTuple):
    """A stop for no visible reason."""

    start: float
    duration: float
    deceleration: float


@dataclass(frozen=True, eq=False)
class Actor:
    """A road user that keeps to a path."""

    kind: Kind
    length: float
    width: float
    path: Polyline
    station: float
    speed: float
    driver: Driver
    lane_change: LaneChange | None = None
    signals: tuple[Signal, ...] = ()
    give_way: GiveWay | None = None
    braking: Braking | None = None
    sets_off: float = 0.0
    """When a pedestrian starts to walk [s]."""
    halts_at: float = np.inf
    """The station at which its journey ends in a stop."""
