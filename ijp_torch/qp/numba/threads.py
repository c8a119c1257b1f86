"""Spreading a batch over threads.

After each torch operation, torch's OpenMP threads spin for milliseconds, and threads of ours would have to fight
them for the cores. So where torch runs on GNU OpenMP, we borrow its threads. OpenMP does not survive a fork, which
is how DataLoader starts its workers; there, and on other platforms, we use plain Python threads.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numba
import numpy as np
import torch
from numba.extending import intrinsic

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_IMPORTED_IN = os.getpid()

try:
    _openmp_parallel: Any = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    _openmp_parallel.argtypes, _openmp_parallel.restype = (
        (_Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint),
        None,
    )
except (OSError, AttributeError):
    _openmp_parallel = None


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

    def guarded(_: object) -> None:
        try:
            work(counter)
        except BaseException as error:  # it cannot pass through OpenMP
            errors.append(error)

    if threads <= 1:
        work(counter)
    elif _openmp_parallel is not None and os.getpid() == _IMPORTED_IN and torch.utils.data.get_worker_info() is None:
        _openmp_parallel(_Callback(guarded), None, threads, 0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            pool.map(guarded, range(threads))
    if errors:
        raise errors[0]
