"""Intervals that resample whole scenarios, since the windows and episodes of one share their traffic."""

from collections.abc import Callable

import numpy as np

_RESAMPLES = 10_000


def bootstrap(totals: np.ndarray, statistic: Callable[[np.ndarray], float], seed: int = 0) -> dict[str, float | None]:
    """A statistic of the sum of some rows, one for each scenario, with its 95% interval. One row gives no interval."""
    random, count = np.random.default_rng(seed), len(totals)
    values = [statistic(totals[random.integers(count, size=count)].sum(0)) for _ in range(_RESAMPLES)]
    low, high = np.quantile(values, [0.025, 0.975]).tolist() if count > 1 else (None, None)
    return {"mean": float(statistic(totals.sum(0))), "low": low, "high": high}
