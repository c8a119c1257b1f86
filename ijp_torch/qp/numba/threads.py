"""Spreading a batch over threads.

After each torch operation, torch's OpenMP threads spin for milliseconds, and threads of ours would have to fight
them for the cores. So we borrow torch's where that is possible, and use plain Python threads elsewhere.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numba
import numpy as np
import torch
from numba.extending import intrinsic

from ijp_torch.runtime import openmp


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
    counter, threads = np.zeros(1, np.int64), min(torch.get_num_threads(), batch)
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work(counter)
        except BaseException as error:  # it cannot pass through OpenMP
            errors.append(error)

    if threads <= 1:
        work(counter)
    elif openmp.available():
        openmp.run_on_threads(guarded, threads)
    else:
        with ThreadPoolExecutor(threads) as pool:
            for _ in range(threads):
                pool.submit(guarded)
    if errors:
        raise errors[0]
