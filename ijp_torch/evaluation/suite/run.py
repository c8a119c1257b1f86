"""A whole evaluation on a suite, from its episodes to its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop.runner import run_episodes
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.lineage import lineage
from ijp_torch.evaluation.own_metrics import Metrics, refuse_taken_names
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.evaluation.suite.figures import figures_of, rate_of
from ijp_torch.evaluation.suite.outputs import write_outputs
from ijp_torch.evaluation.suite.trial import trials_of
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.files import make_folder
from ijp_torch.suites.interface import Suite
from ijp_torch.suites.registry import own_drivers

_BATCH_SIZE = 8


def run_suite(
    suite: Suite,
    selection: str,
    entries: Sequence[Entry],
    folder: Path,
    *,
    episodes: int | None = None,
    seed: int = 0,
    split: str = "test",
    workers: int | None = None,
    batch_size: int | None = None,
    sensing: str | Mapping[str, float] | None = None,
    metrics: Metrics | None = None,
    use_wandb: bool = True,
    shard: Shard = ALL,
    report: bool = True,
) -> dict[str, Any]:
    """Drive every planner through the same episodes, write the results, and return the metrics.

    Episodes that are already in `folder` are not driven again. A shard only stores its own, for a later call to find.

    Args:
        selection: What follows the suite's name in a source.
    """
    _check_drivers(suite, entries)
    refuse_taken_names(metrics or {}, (*figures_of(suite), *map(rate_of, suite.per_km), *suite.groups))
    suite.check_installation()
    faults = read_sensing(sensing, suite.sensing)
    trials = trials_of(suite, suite.episodes(selection, episodes, seed, split), faults)
    stored, workers = make_folder(folder) / "episodes", workers or default_workers()
    jobs = run_episodes(entries, trials, stored, workers=workers, batch_size=batch_size or _BATCH_SIZE, shard=shard)
    if shard != ALL:
        return {"episodes": len(jobs)}
    about = {
        "source": f"{suite.name}:{selection}" if selection else suite.name,
        "suite": suite.name,
        "suite_version": suite.version,
        "options": suite.options,
        "failure_time": suite.failure_time,
        **faults.as_recorded(),
        "split": split,
        "seed": seed,
        **lineage(entries),
    }
    return write_outputs(folder, suite, jobs, about, metrics or {}, use_wandb, report)


def _check_drivers(suite: Suite, entries: Sequence[Entry]) -> None:
    if not entries:
        raise InputError("there is no planner to evaluate")
    hint = f"; try {' or '.join(suite.own_drivers)}" if suite.own_drivers else ""
    for entry in entries:
        if entry.kind == LOG:
            raise InputError(f"planner {LOG} replays a recording, and the suite has none{hint}")
        if entry.kind not in suite.own_drivers and entry.kind in own_drivers():
            raise InputError(f"planner {entry.kind} is a driver of another suite than {suite.name}{hint}")
