"""Spreading a batch over threads."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
import torch
from numba.extending import intrinsic

from ijp_torch.runtime.threads import run_on_threads


@intrinsic
def _fetch_and_increment(typing_context: Any, counter: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> Any:
        cell = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", cell, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


draw_ticket = cast(Callable[[np.ndarray], int], _fetch_and_increment)
"""In a kernel: the next number from a counter that threads share."""


def run_over_batch(work: Callable[[np.ndarray], None], batch: int) -> None:
    """Call `work(counter)` on `torch.get_num_threads()` threads, which draw problems from the counter.

    Problems differ tenfold in time, so fixed shares would leave threads idle.
    """
    counter = np.zeros(1, np.int64)
    run_on_threads(lambda: work(counter), min(torch.get_num_threads(), batch))
