"""Running compiled code on all of torch's threads.

After each torch operation, torch's OpenMP threads spin for milliseconds, and threads of ours would have to fight
them for the cores. So we borrow torch's where that is possible, and use plain Python threads elsewhere.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ijp_torch.runtime import openmp


def run_on_threads(work: Callable[[], None], threads: int) -> None:
    """Call `work` on up to so many threads at once, and wait for all. Each call must take work until none is left."""
    errors: list[BaseException] = []

    def guarded() -> None:
        try:
            work()
        except BaseException as error:  # it cannot pass through OpenMP
            errors.append(error)

    if threads <= 1:
        work()
    elif openmp.available():
        openmp.run_on_threads(guarded, threads)
    else:
        with ThreadPoolExecutor(threads) as pool:
            for _ in range(threads):
                pool.submit(guarded)
    if errors:
        raise errors[0]
