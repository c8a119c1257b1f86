"""Gathering finished jobs into the files of an evaluation."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.evaluation.report.comparison import paired_difference, summarise
from ijp_torch.evaluation.report.page import write_page
from ijp_torch.evaluation.report.rollouts import write_rollouts
from ijp_torch.runtime.files import write_json

_PLAYBACKS_EACH = 4
_log = logging.getLogger(__name__)


def write_outputs(folder: Path, jobs: Sequence[Job], about: Mapping[str, Any], use_wandb: bool) -> dict[str, Any]:
    """Write `metrics.json`, `rollouts.parquet` and `report.html`, and return the metrics.

    Every other planner is compared with the first. `about` holds source, traffic, seed and what was left out.
    """
    by_planner: dict[str, list[tuple[Job, dict[str, Any]]]] = {}
    for job in jobs:
        record = {"planner": job.entry.name, "episode": job.number, **job.result()[0]}
        del record["tracks"]
        by_planner.setdefault(job.entry.name, []).append((job, record))
    records = {name: [record for _, record in pairs] for name, pairs in by_planner.items()}
    first, *others = records
    metrics = {
        "format_version": METRICS_VERSION,
        **about,
        "planners": {name: summarise(own) for name, own in records.items()},
        "differences": {name: paired_difference(records[first], records[name]) for name in others},
        "episodes": [record for own in records.values() for record in own],
    }
    worst = [[job for job, _ in sorted(pairs, key=lambda pair: pair[1]["score"])] for pairs in by_planner.values()]
    write_rollouts(folder / "rollouts.parquet", jobs)
    write_page(folder / "report.html", metrics, [job for own in worst for job in own[:_PLAYBACKS_EACH]])
    write_json(folder / "metrics.json", metrics)
    if use_wandb:
        from ijp_torch.evaluation.report.to_wandb import log_evaluation

        try:
            log_evaluation(folder, metrics, [own[0] for own in worst])
        except Exception as error:  # the results are safe on disk, so no trouble of wandb's may fail the run
            _log.warning("the results were not sent to wandb: %s", error)
    return metrics
