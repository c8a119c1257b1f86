"""Means by planner and kind, and paired differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import bootstrap
from ijp_torch.evaluation.score.total import EXTRAS, MULTIPLIERS, WEIGHTS

Record = Mapping[str, Any]
FIGURES = ("score", *MULTIPLIERS, *WEIGHTS, *EXTRAS)


def summarise(records: Sequence[Record]) -> dict[str, Any]:
    """One planner's figures over some episodes."""
    kinds = dict.fromkeys(record["kind"] for record in records)
    fallbacks = sum(record["fallback_steps"] for record in records)
    return {
        **{name: float(np.mean([record[name] for record in records])) for name in FIGURES},
        "fallback_rate": fallbacks / sum(record["steps"] for record in records),
        "episodes": len(records),
        "fallback_steps": fallbacks,
        "planning_ms": float(np.median([record["planning_ms"] for record in records])),
        "score_by_kind": {kind: float(np.mean([r["score"] for r in records if r["kind"] == kind])) for kind in kinds},
    }


def paired_difference(first: Sequence[Record], second: Sequence[Record], seed: int = 0) -> dict[str, float | None]:
    """Mean score of the first less the second on the same episodes, with a 95% bootstrap interval.

    Scenarios are resampled whole, since the episodes of one share their traffic. One scenario gives no interval.
    """
    difference = np.array([a["score"] - b["score"] for a, b in zip(first, second, strict=True)])
    _, group = np.unique([record["scenario"] for record in first], return_inverse=True)
    totals = np.column_stack([np.bincount(group, difference), np.bincount(group)])
    return bootstrap(totals, lambda total: total[0] / total[1], seed)
