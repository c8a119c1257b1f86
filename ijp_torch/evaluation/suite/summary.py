"""Means over episodes, and paired differences between planners."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import paired_interval
from ijp_torch.evaluation.closed_loop.trial import SIMULATOR_FAILURE
from ijp_torch.evaluation.report.comparison import Record, means_of
from ijp_torch.evaluation.suite.figures import KM, rate_of

ON_COMPLETED = ("time_to_goal", "imposed_braking", "imposed_delay")
"""These are compared on the episodes that both planners complete. One that never moves would impose nothing."""


def summarise(
    records: Sequence[Record], figures: Sequence[str], groups: Mapping[str, Sequence[str]], per_km: Sequence[str] = ()
) -> dict[str, Any]:
    """One planner's figures over all episodes, and by each value of some labels."""
    steps = sum(record["steps"] for record in records)
    times = [record["planning_ms"] for record in records if record["planning_ms"] is not None]
    return {
        **_means(records, figures, per_km),
        "fallback_rate": sum(record["fallback_steps"] for record in records) / steps if steps else None,
        "planning_ms": float(np.median(times)) if times else None,
        "outcomes": dict(Counter(record["outcome"] for record in records).most_common()),
        **{
            f"by_{label}": {
                value: _means(own, figures, per_km) for value, own in _by_label(records, label, order).items()
            }
            for label, order in groups.items()
        },
    }


def _by_label(records: Sequence[Record], label: str, order: Sequence[str]) -> dict[str, list[Record]]:
    members: dict[str, list[Record]] = {value: [] for value in order}
    for record in records:
        members.setdefault(record[label], []).append(record)
    return {value: own for value, own in members.items() if own}


def _means(records: Sequence[Record], figures: Sequence[str], per_km: Sequence[str]) -> dict[str, Any]:
    failures = sum(record["outcome"] == SIMULATOR_FAILURE for record in records)
    counts = {"episodes": len(records), "simulator_failures": failures}
    return means_of(records, figures) | (_rates(records, per_km) if per_km else {}) | counts


def _rates(records: Sequence[Record], figures: Sequence[str]) -> dict[str, float | None]:
    totals = {name: sum(record[name] or 0.0 for record in records) for name in (KM, *figures)}
    rates = {rate_of(name): totals[name] / totals[KM] if totals[KM] else None for name in figures}
    return {"total_km": totals[KM], **rates}


def paired_differences(
    first: Sequence[Record], second: Sequence[Record], figures: Sequence[str], per_km: Sequence[str] = ()
) -> dict[str, dict[str, float | None]]:
    """For each figure, the first planner's less the second's, with a 95% interval and the episodes that it rests on.

    An episode in which a simulator died says nothing about either planner, and is left out.
    """
    pairs = [
        (a, b) for a, b in zip(first, second, strict=True) if SIMULATOR_FAILURE not in (a["outcome"], b["outcome"])
    ]
    completed = [(a, b) for a, b in pairs if a["success"] and b["success"]]
    differences = {}
    for name in figures:
        used = [(a, b) for a, b in (completed if name in ON_COMPLETED else pairs) if None not in (a[name], b[name])]
        sides = ({number: (pair[side][name], 1.0) for number, pair in enumerate(used)} for side in (0, 1))
        interval = paired_interval(next(sides), next(sides))
        differences[name] = {key: interval[key] for key in ("mean", "low", "high")} | {"episodes": len(used)}
    for name in per_km:
        sides = ({number: (pair[side][name], pair[side][KM]) for number, pair in enumerate(pairs)} for side in (0, 1))
        interval = paired_interval(next(sides), next(sides))
        differences[rate_of(name)] = {key: interval[key] for key in ("mean", "low", "high")}
        differences[rate_of(name)]["episodes"] = interval["scenarios"]
    return differences
