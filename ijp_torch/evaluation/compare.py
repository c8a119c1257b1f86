"""A whole closed-loop evaluation, from a source of scenarios to its files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.datasets.generated.suite import KINDS, Split, suite
from ijp_torch.datasets.sources import GENERATED, load_scenarios, parse_generated
from ijp_torch.errors import InputError
from ijp_torch.evaluation.closed_loop.episodes import Episode, GeneratedEpisode, recorded_episodes
from ijp_torch.evaluation.closed_loop.runner import run_episodes
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.report.outputs import write_outputs
from ijp_torch.files import make_folder

_EPISODES_PER_KIND = 4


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
    use_wandb: bool = True,
) -> dict[str, Any]:
    """Drive every planner through the same episodes, write the results into `folder`, and return the metrics.

    By default generated traffic reacts and recorded traffic is replayed, and all recorded episodes run.
    """
    chosen: Sequence[Episode | GeneratedEpisode]
    about: dict[str, Any] = {"source": source, "seed": seed, "excluded": {}, "skipped_files": []}
    if source.partition(":")[0] == GENERATED:
        if ego not in (None, "ego"):
            raise InputError(f"--ego {ego}: a generated scenario is driven by its own track `ego`")
        kind, first = parse_generated(source)
        count = episodes or (1 if first is not None else _EPISODES_PER_KIND * (1 if kind else len(KINDS)))
        numbered = (
            suite(count, seed, kind) if kind is None or first is None else [(kind, first + i) for i in range(count)]
        )
        chosen, about["traffic"] = (
            [GeneratedEpisode(name, number, split) for name, number in numbered],
            traffic or "reactive",
        )
    else:
        scenarios, about["skipped_files"] = load_scenarios(source, split, 0)
        eligible, about["excluded"] = recorded_episodes(scenarios, ego)
        drawn = np.sort(np.random.default_rng(seed).permutation(len(eligible))[:episodes])
        chosen, about["traffic"], about["eligible"] = [eligible[i] for i in drawn], traffic or "replay", len(eligible)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = run_episodes(entries, chosen, about["traffic"], seed, workers or cores, make_folder(folder) / "episodes")
    return write_outputs(folder, jobs, about, use_wandb)
