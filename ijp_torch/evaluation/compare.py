"""A whole closed-loop evaluation, from a source of scenarios to its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.generated.suite import KINDS, Split
from ijp_torch.datasets.sources import generated_seeds, is_generated, list_source, parse_generated
from ijp_torch.evaluation.closed_loop.excerpts import OWN, GeneratedExcerpt, RecordedExcerpt, recorded_excerpts
from ijp_torch.evaluation.closed_loop.runner import run_episodes
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.lineage import lineage
from ijp_torch.evaluation.own_metrics import Metrics, refuse_taken_names
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.report.comparison import FIGURES
from ijp_torch.evaluation.report.outputs import write_outputs
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.files import make_folder

_EPISODES_PER_KIND, _BATCH_SIZE = 4, 12


def compare_planners(
    source: str,
    entries: Sequence[Entry],
    folder: Path,
    *,
    traffic: str | None = None,
    ego: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    split: Split = "test",
    workers: int | None = None,
    batch_size: int | None = None,
    sensing: str | Mapping[str, float] | None = None,
    metrics: Metrics | None = None,
    use_wandb: bool = True,
    shard: Shard = ALL,
    report: bool = True,
) -> dict[str, Any]:
    """Drive every planner through the same episodes, write the results into `folder`, and return the metrics.

    By default generated traffic reacts and recorded traffic is replayed, and all recorded episodes run. A shard
    only stores its episodes, for a later call to find.
    """
    refuse_taken_names(metrics or {}, FIGURES)
    faults = read_sensing(sensing)
    chosen: Sequence[RecordedExcerpt | GeneratedExcerpt]
    about: dict[str, Any] = {"source": source, "seed": seed, "excluded": {}, "skipped_files": []}
    if is_generated(source):
        if ego not in (None, "ego", OWN):
            raise InputError(f"--ego {ego}: a generated scenario is driven by its own track `ego`")
        kind, first = parse_generated(source)
        count = episodes or (1 if first is not None else _EPISODES_PER_KIND * (1 if kind else len(KINDS)))
        chosen = [GeneratedExcerpt(name, number, split) for name, number in generated_seeds(source, count, seed)]
        about |= {"traffic": traffic or "reactive", "split": split}
    else:
        listing = list_source(source)
        eligible, about["excluded"] = recorded_excerpts(listing, ego)
        chosen = [eligible[i] for i in np.sort(np.random.default_rng(seed).permutation(len(eligible))[:episodes])]
        about |= {"traffic": traffic or "replay", "eligible": len(eligible), "skipped_files": listing.skipped}
        about["source_path"] = str(Path(source).absolute())
    about |= faults.as_recorded() | lineage(entries)
    stored = make_folder(folder) / "episodes"
    workers, batch_size = workers or default_workers(), batch_size or _BATCH_SIZE
    trials = [ScenarioTrial(excerpt, about["traffic"], seed, faults) for excerpt in chosen]
    jobs = run_episodes(entries, trials, stored, workers=workers, batch_size=batch_size, shard=shard)
    if shard != ALL:
        return {"episodes": len(jobs)}
    return write_outputs(folder, jobs, about, metrics or {}, use_wandb, report)
