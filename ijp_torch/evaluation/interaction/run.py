"""A whole evaluation on the suite, from the name of a source to its files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.interaction.outputs import write_outputs
from ijp_torch.evaluation.interaction.runner import run_episodes
from ijp_torch.evaluation.lineage import lineage
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.files import make_folder
from ijp_torch.simulators.sumo.installation import require_all
from ijp_torch.suites.interaction.names import VERSION, list_episodes

_BATCH_SIZE = 8


def run_suite(
    source: str,
    entries: Sequence[Entry],
    folder: Path,
    *,
    episodes: int | None = None,
    seed: int = 0,
    split: str = "test",
    workers: int | None = None,
    batch_size: int | None = None,
    use_wandb: bool = True,
    shard: Shard = ALL,
    report: bool = True,
) -> dict[str, Any]:
    """Drive every planner through the same episodes of `interaction[:TASK]`, write the results, return the metrics.

    Episodes that are already in `folder` are not driven again. A shard only stores its own, for a later call to find.
    """
    for name, value in (("episodes", episodes), ("workers", workers), ("batch_size", batch_size)):
        if value is not None and value < 1:
            raise InputError(f"{name} is {value}; it must be 1 or more")
    if not entries:
        raise InputError("there is no planner to evaluate")
    chosen = list_episodes(source, episodes, seed, split)
    require_all()
    stored = make_folder(folder) / "episodes"
    jobs = run_episodes(entries, chosen, workers or default_workers(), batch_size or _BATCH_SIZE, stored, shard)
    if shard != ALL:
        return {"episodes": len(jobs)}
    about = {"source": source, "suite_version": VERSION, "split": split, "seed": seed, **lineage(entries)}
    return write_outputs(folder, jobs, about, use_wandb, report)
