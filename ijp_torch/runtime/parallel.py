"""Running independent jobs on several processes."""

import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, NamedTuple

from ijp_torch.core.errors import InputError
from ijp_torch.runtime.progress import with_progress

_MOST_WORKERS_ON_WINDOWS = 61
"""`ProcessPoolExecutor` refuses more there."""


def core_count() -> int:
    """The cores that this process may run on. A quota may allow it less: see `cores.default_workers`."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(work: Callable[[Any], None], jobs: Sequence[Any], workers: int, description: str) -> None:
    """Call `work` on every job, with a progress bar. Jobs leave their results on disk."""
    workers = min(workers, len(jobs))
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    for _ in with_progress(_in_pool(work, jobs, workers) if workers > 1 else map(work, jobs), description, len(jobs)):
        pass


def _in_pool(work: Callable[[Any], None], jobs: Sequence[Any], workers: int) -> Iterator[None]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    waiting, running = iter(jobs), set[Future]()
    try:
        while True:
            running |= {pool.submit(work, _ByValue(job)) for job in islice(waiting, 2 * workers - len(running))}
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    except BrokenProcessPool as error:
        raise InputError(
            "a worker was killed; run the command again to resume, perhaps with fewer --workers"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


class _ByValue(NamedTuple):
    """Arrives as a copy of the job. Torch would send each tensor as shared memory, with a file handle for each."""

    job: Any

    def __reduce__(self) -> tuple:
        return pickle.loads, (pickle.dumps(self.job),)


def _follow_parent() -> None:
    """End this worker when its parent is killed, rather than wait for jobs for ever."""

    def watch() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
