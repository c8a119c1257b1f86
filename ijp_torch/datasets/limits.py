"""How large a recording may be. Each limit lies far above real data, and keeps a damaged file from running for ever."""

from pathlib import Path
from typing import IO

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.scenario import Scenario

MAX_BYTES = 256 * 2**20
"""Of one file that is read whole, after unzipping."""
MAX_TRACKS, MAX_LANES = 20_000, 100_000
MAX_DURATION = 4 * 3600.0
MAX_COORDINATE, MAX_SPEED, MAX_SIZE = 1e8, 1e3, 1e4
MAX_LANE_LENGTH, MAX_MAP_LENGTH = 5e4, 2e7
MIN_FRAME_STEP, MAX_FRAME_STEP = 1e-3, 10.0


def require_at_most(what: str, value: float, limit: float, unit: str = "") -> None:
    """Refuse a value above its limit."""
    if not value <= limit:
        raise InputError(f"{what} is {value:,.6g}{unit}, above the limit of {limit:,.6g}{unit}")


def require_small(size: int, what: str = "its size") -> None:
    """Refuse more than `MAX_BYTES`."""
    require_at_most(what, size / 2**20, MAX_BYTES / 2**20, " MiB")


def read_whole(source: Path | IO[bytes]) -> bytes:
    """All of a file or of an unzipping stream, unless it is too large."""
    if isinstance(source, Path):
        require_small(source.stat().st_size)
        return source.read_bytes()
    content = source.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"its size after unzipping is above the limit of {MAX_BYTES // 2**20} MiB")
    return content


def check_counts(tracks: int = 0, lanes: int = 0) -> None:
    """For readers, which can count before they read."""
    require_at_most("the number of tracks", tracks, MAX_TRACKS)
    require_at_most("the number of lanes", lanes, MAX_LANES)


def check_limits(scenario: Scenario) -> Scenario:
    """The scenario, if it keeps all limits."""
    check_counts(len(scenario.tracks), len(scenario.lanes))
    if not MIN_FRAME_STEP <= scenario.frame_step <= MAX_FRAME_STEP:
        raise InputError(
            f"the time step is {scenario.frame_step:g} s; it must lie between {MIN_FRAME_STEP} and {MAX_FRAME_STEP:g} s"
        )
    for name in (*scenario.tracks, *scenario.problems):
        track = scenario.track(name)
        require_at_most(f"a time of track {name}", np.abs(track.times).max(), MAX_DURATION, " s")
        require_at_most(f"a coordinate of track {name}", np.abs(track.states[:, :2]).max(), MAX_COORDINATE, " m")
        require_at_most(f"a speed of track {name}", np.abs(track.states[:, 2]).max(), MAX_SPEED, " m/s")
        require_at_most(f"the size of track {name}", max(track.length, track.width), MAX_SIZE, " m")
    for name, lane in scenario.lanes.items():
        require_at_most(f"a coordinate of lane {name}", np.abs(lane.outline).max(), MAX_COORDINATE, " m")
        require_at_most(f"the length of lane {name}", lane.centre.length, MAX_LANE_LENGTH, " m")
    total = sum(lane.centre.length for lane in scenario.lanes.values())
    require_at_most("the length of all lanes", total, MAX_MAP_LENGTH, " m")
    for area in (*scenario.areas, *scenario.crossings):
        require_at_most("a coordinate of an area", np.abs(area).max(), MAX_COORDINATE, " m")
    return scenario
