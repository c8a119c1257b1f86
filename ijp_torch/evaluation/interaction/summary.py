"""Means over episodes, and paired differences between planners."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import paired_interval
from ijp_torch.evaluation.interaction.figures import FIGURES, SIMULATOR_FAILURE
from ijp_torch.suites.interaction.names import DENSITIES, DRIVERS, TASKS

Record = Mapping[str, Any]
GROUPS = {"task": TASKS, "drivers": DRIVERS, "density": DENSITIES}
ON_COMPLETED = ("time_to_goal", "imposed_braking", "imposed_delay")
"""These are compared on the episodes that both planners complete. One that never moves would impose nothing."""


def summarise(records: Sequence[Record]) -> dict[str, Any]:
    """One planner's figures over all episodes, and by task, drivers and density."""
    steps = sum(record["steps"] for record in records)
    times = [record["planning_ms"] for record in records if record["planning_ms"] is not None]
    groups = {
        f"by_{key}": {value: _means(own) for value in values if (own := [r for r in records if r[key] == value])}
        for key, values in GROUPS.items()
    }
    return {
        **_means(records),
        "fallback_rate": sum(record["fallback_steps"] for record in records) / steps if steps else None,
        "planning_ms": float(np.median(times)) if times else None,
        "outcomes": dict(Counter(record["outcome"] for record in records).most_common()),
        **groups,
    }


def _means(records: Sequence[Record]) -> dict[str, Any]:
    defined = {name: [record[name] for record in records if record[name] is not None] for name in FIGURES}
    return {
        **{name: float(np.mean(values)) if values else None for name, values in defined.items()},
        "episodes": len(records),
        "simulator_failures": sum(record["outcome"] == SIMULATOR_FAILURE for record in records),
    }


def paired_differences(first: Sequence[Record], second: Sequence[Record]) -> dict[str, dict[str, float | None]]:
    """For each figure, the first planner's less the second's, with a 95% interval and the episodes that it rests on.

    An episode in which a simulator died says nothing about either planner, and is left out.
    """
    pairs = [
        (a, b) for a, b in zip(first, second, strict=True) if SIMULATOR_FAILURE not in (a["outcome"], b["outcome"])
    ]
    completed = [(a, b) for a, b in pairs if a["success"] and b["success"]]
    differences = {}
    for name in FIGURES:
        used = completed if name in ON_COMPLETED else pairs
        sides = ({number: (pair[side][name], 1.0) for number, pair in enumerate(used)} for side in (0, 1))
        interval = paired_interval(next(sides), next(sides))
        differences[name] = {key: interval[key] for key in ("mean", "low", "high")} | {"episodes": len(used)}
    return differences
