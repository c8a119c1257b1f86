"""Intervals that resample whole scenarios, since the windows and episodes of one share their traffic."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

LEAST_SCENARIOS = 10
"""Fewer give no interval. A bootstrap only redraws what it was given, so from a handful it is far too sure."""
_RESAMPLES, _AT_ONCE = 10_000, 250

Totals = Mapping[Any, Sequence[float]]
"""A figure's sum and count in each scenario."""


def paired_interval(first: Totals, second: Totals, seed: int = 0) -> dict[str, Any]:
    """The first's mean less the second's, over the scenarios in which both have the figure, with a 95% interval."""
    shared: list[Hashable] = [name for name in first if first[name][1] and name in second and second[name][1]]
    if not shared:
        return {"mean": None, "low": None, "high": None, "scenarios": 0}
    rows, count = np.array([(*first[name], *second[name]) for name in shared], float), len(shared)
    low = high = None
    if count >= LEAST_SCENARIOS:
        random = np.random.default_rng(seed)
        draws = (random.integers(count, size=(_AT_ONCE, count)) for _ in range(_RESAMPLES // _AT_ONCE))
        values = np.concatenate([_difference(rows[draw].sum(1)) for draw in draws])
        low, high = np.quantile(values, [0.025, 0.975]).tolist()
    return {"mean": float(_difference(rows.sum(0))), "low": low, "high": high, "scenarios": count}


def _difference(sums: np.ndarray) -> np.ndarray:
    return sums[..., 0] / sums[..., 1] - sums[..., 2] / sums[..., 3]
