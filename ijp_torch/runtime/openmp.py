"""Torch's threads where they are GNU OpenMP's, as on Linux: borrowing them, and keeping them from spinning in a crowd.

A thread that has done its share of an operation spins for milliseconds before it sleeps. On free cores that saves
waking it. Beside another process it burns its turn on a core while the thread that it waits for has none, and so each
of a step's thousands of operations can take a whole turn of the scheduler.

`OMP_WAIT_POLICY` is read once, when torch is imported. But the manual's page on `GOMP_SPINCOUNT` gives a second way:
with more threads than cores, they hardly spin. So while cores are short, we keep a team of sleeping threads.
"""

import contextlib
import ctypes
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from ijp_torch.runtime.parallel import core_count

_SECONDS_BETWEEN_LOOKS = 0.25
_CROWDED, _QUIET = 0.1, 0.02
"""Shares of the time in which a thread of ours was ready but had no core. Above one spinning ends; below the other it
starts again."""

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_IMPORTED_IN = os.getpid()

try:
    _parallel: Any = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    _parallel.argtypes, _parallel.restype = (_Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint), None
except (OSError, AttributeError):
    _parallel = None


def available() -> bool:
    """Whether the threads can be used. They do not survive a fork, which is how DataLoader starts its workers."""
    return _parallel is not None and os.getpid() == _IMPORTED_IN and torch.utils.data.get_worker_info() is None


def run_on_threads(work: Callable[[], None], threads: int) -> None:
    """Call `work`, which must not raise, on each of so many threads, and wait for all."""
    _parallel(_Callback(lambda _: work()), None, threads, 0)


class _Spinning:
    """Whether the threads spin, and the evidence for it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._release: threading.Event | None = None
        self._looked_at, self._waited = 0.0, dict[str, float]()

    def adapt(self) -> None:
        with self._lock:
            elapsed = time.monotonic() - self._looked_at
            if elapsed < _SECONDS_BETWEEN_LOOKS:
                return
            before, self._waited, self._looked_at = self._waited, _seconds_without_a_core(), time.monotonic()
            waits = [now - before[thread] for thread, now in self._waited.items() if thread in before]
            share = max(waits, default=0.0) / elapsed
            if share > _CROWDED and self._release is None:
                self._release = _keep_sleeping_team()
            elif share < _QUIET and self._release is not None:
                self._release.set()
                self._release = None


_spinning = _Spinning()


def share_cores() -> None:
    """Let torch's threads spin only while no other work wants their cores. Cheap enough to call at every step.

    A user who has set `OMP_WAIT_POLICY` or `GOMP_SPINCOUNT` has decided otherwise.
    """
    if torch.get_num_threads() > 1 and available() and not {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT"} & os.environ.keys():
        _spinning.adapt()


def _seconds_without_a_core() -> dict[str, float]:
    """For each thread of this process so far, as Linux counts them. Empty elsewhere."""
    found = {}
    with contextlib.suppress(OSError):
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(OSError):  # it may just have ended
                found[thread.name] = int((thread / "schedstat").read_bytes().split()[1]) / 1e9
    return found


def _keep_sleeping_team() -> threading.Event:
    """Start more threads than there are cores. They sleep until the event is set, and end with their leader."""
    started, release = threading.Event(), threading.Event()

    def lead() -> None:
        run_on_threads(lambda: None, core_count() + 1)
        started.set()
        release.wait()

    threading.Thread(target=lead, name="ijp-sleeping-team", daemon=True).start()
    started.wait()
    return release
