"""Using worker processes from a script or a notebook that knows nothing of them."""

import io
import logging
import multiprocessing
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ijp_torch.evaluation.planners import Entry
from ijp_torch.suites.interface import Suite

_log = logging.getLogger(__name__)


class _ImportingPickler(pickle.Pickler):
    """Refuses what a worker could only get by running the user's script."""

    def reducer_override(self, value: Any) -> Any:
        if getattr(value, "__module__", None) == "__main__":
            raise pickle.PicklingError(f"{getattr(value, '__name__', type(value).__name__)} is defined in __main__")
        return NotImplemented


@contextmanager
def usable_workers(entries: Sequence[Entry], wanted: int | None, suite: Suite | None = None) -> Iterator[int | None]:
    """Yield the number of workers: as wanted, or one if the entries or the suite cannot be sent to another process.

    A new process first runs its parent's main script, which without a main guard would start the evaluation again.
    So the script's name is hidden meanwhile.
    """
    obstacle = None if wanted == 1 else _obstacle(entries, suite)
    if obstacle and wanted is not None:
        _log.warning("evaluating in this process alone: %s", obstacle)
    if obstacle or wanted == 1:
        yield 1
        return
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main["__spec__"] = None
    main.pop("__file__", None)  # `inspect`, which wandb's import uses, fails on a module whose file is None
    try:
        yield wanted
    finally:
        main.update(hidden)


def _obstacle(entries: Sequence[Entry], suite: Suite | None) -> str | None:
    if multiprocessing.current_process().daemon:
        return "a daemonic process cannot start others"
    if any(entry.kind.startswith("__main__") for entry in entries):
        return "a planner is defined in __main__"
    try:
        _ImportingPickler(io.BytesIO()).dump([*entries, suite])
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        return str(error)
    return None
