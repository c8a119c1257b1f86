"""How large a recording may be. Each limit lies far above real data, and keeps a damaged file from running for ever."""

from pathlib import Path
from typing import IO

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.world.limits import MAX_COORDINATE, MAX_SIZE, MAX_SPEED, check_counts, check_lanes, require_at_most
from ijp_torch.world.scenario import Scenario

MAX_BYTES = 256 * 2**20
"""Of one file that is read whole, after unzipping."""
MAX_DURATION = 4 * 3600.0
MIN_FRAME_STEP, MAX_FRAME_STEP = 1e-3, 10.0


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
    check_lanes(scenario.lanes)
    for area in (*scenario.areas, *scenario.crossings):
        require_at_most("a coordinate of an area", np.abs(area).max(), MAX_COORDINATE, " m")
    return scenario
