"""Means by planner and kind, and paired differences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import paired_interval
from ijp_torch.evaluation.score.total import EXTRAS, MULTIPLIERS, WEIGHTS

Record = Mapping[str, Any]
FIGURES = ("score", *MULTIPLIERS, *WEIGHTS, *EXTRAS)


def means_of(records: Sequence[Record], figures: Sequence[str]) -> dict[str, float | None]:
    """Each over the episodes that define it."""
    defined = {name: [record[name] for record in records if record[name] is not None] for name in figures}
    return {name: float(np.mean(values)) if values else None for name, values in defined.items()}


def summarise(records: Sequence[Record], figures: Sequence[str] = FIGURES) -> dict[str, Any]:
    """One planner's figures over some episodes."""
    kinds = dict.fromkeys(record["kind"] for record in records)
    fallbacks = sum(record["fallback_steps"] for record in records)
    return {
        **means_of(records, figures),
        "fallback_rate": fallbacks / sum(record["steps"] for record in records),
        "episodes": len(records),
        "fallback_steps": fallbacks,
        "planning_ms": float(np.median([record["planning_ms"] for record in records])),
        "score_by_kind": {kind: float(np.mean([r["score"] for r in records if r["kind"] == kind])) for kind in kinds},
    }


def paired_difference(first: Sequence[Record], second: Sequence[Record], figure: str = "score") -> dict[str, Any]:
    """A figure's mean in the first less that in the second, on the same episodes, with a 95% bootstrap interval."""
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if None not in (a[figure], b[figure])]
    interval = paired_interval(_by_scenario([a for a, _ in pairs], figure), _by_scenario([b for _, b in pairs], figure))
    return {key: interval[key] for key in ("mean", "low", "high")}


def _by_scenario(records: Sequence[Record], figure: str) -> dict[str, tuple[float, int]]:
    totals: dict[str, tuple[float, int]] = {}
    for record in records:
        total, count = totals.get(record["scenario"], (0.0, 0))
        totals[record["scenario"]] = total + record[figure], count + 1
    return dict(sorted(totals.items()))
