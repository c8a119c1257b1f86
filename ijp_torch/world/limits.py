"""How large a map and its traffic may be. Each limit lies far above real data, and keeps a slip from filling memory."""

from collections.abc import Mapping

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.lanes import Lane

MAX_TRACKS, MAX_LANES = 20_000, 100_000
MAX_COORDINATE, MAX_SPEED, MAX_SIZE = 1e8, 1e3, 1e4
MAX_LANE_LENGTH, MAX_MAP_LENGTH = 5e4, 2e7


def require_at_most(what: str, value: float, limit: float, unit: str = "") -> None:
    """Refuse a value above its limit."""
    if not value <= limit:
        raise InputError(f"{what} is {value:,.6g}{unit}, above the limit of {limit:,.6g}{unit}")


def check_counts(tracks: int = 0, lanes: int = 0) -> None:
    """For readers, which can count before they read."""
    require_at_most("the number of tracks", tracks, MAX_TRACKS)
    require_at_most("the number of lanes", lanes, MAX_LANES)


def check_lanes(lanes: Mapping[str, Lane]) -> None:
    """Refuse a map that is too large."""
    check_counts(lanes=len(lanes))
    for name, lane in lanes.items():
        require_at_most(f"a coordinate of lane {name}", np.abs(lane.outline).max(), MAX_COORDINATE, " m")
        require_at_most(f"the length of lane {name}", lane.centre.length, MAX_LANE_LENGTH, " m")
    total = sum(lane.centre.length for lane in lanes.values())
    require_at_most("the length of all lanes", total, MAX_MAP_LENGTH, " m")
