"""Means by planner and kind, and paired differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import paired_interval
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


def paired_difference(first: Sequence[Record], second: Sequence[Record], figure: str = "score") -> dict[str, Any]:
    """A figure's mean in the first less that in the second, on the same episodes, with a 95% bootstrap interval."""
    interval = paired_interval(_by_scenario(first, figure), _by_scenario(second, figure))
    return {key: interval[key] for key in ("mean", "low", "high")}


def _by_scenario(records: Sequence[Record], figure: str) -> dict[str, tuple[float, int]]:
    totals: dict[str, tuple[float, int]] = {}
    for record in records:
        total, count = totals.get(record["scenario"], (0.0, 0))
        totals[record["scenario"]] = total + record[figure], count + 1
    return dict(sorted(totals.items()))
