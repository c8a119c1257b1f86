"""`rollouts.parquet`: one row for each planner, episode, track and instant."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.runtime.files import atomic_write
from ijp_torch.runtime.text import writable

_SCHEMA = pa.schema(
    [("planner", pa.string()), ("episode", pa.int64()), ("scenario", pa.string()), ("track", pa.string())]
    + [("is_ego", pa.bool_())]
    + [(name, pa.float64()) for name in ("t", "x", "y", "heading", "speed", "length", "width")],
    metadata={"format_version": "1"},
)


def write_rollouts(path: Path, jobs: Sequence[Job]) -> None:
    """Write episode by episode, so that memory does not grow with their number."""
    with atomic_write(path) as draft, draft.open("wb") as stream, parquet.ParquetWriter(stream, _SCHEMA) as writer:
        for job in jobs:
            record, rollout = job.result()
            track, frame = np.nonzero(rollout.present.T)
            x, y, speed, heading = rollout.states[frame, track].T
            names = [pa.repeat(value, len(x)) for value in writable([job.entry.name, job.number, record["scenario"]])]
            columns = [
                np.array(writable(record["tracks"]))[track],
                track == rollout.own,
                rollout.times[frame],
                x,
                y,
                heading,
                speed,
            ]
            writer.write_table(pa.table([*names, *columns, *rollout.sizes[track].T], schema=_SCHEMA))
