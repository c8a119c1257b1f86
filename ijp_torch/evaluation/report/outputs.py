"""Gathering finished jobs into the files of an evaluation."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.own_metrics import Metrics, measure
from ijp_torch.evaluation.replay.replanning import replan
from ijp_torch.evaluation.replay.trace import Trace, trace_of
from ijp_torch.evaluation.report.comparison import FIGURES, paired_difference, summarise
from ijp_torch.evaluation.report.page import write_page
from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.evaluation.report.rollouts import write_rollouts
from ijp_torch.evaluation.score.total import MULTIPLIERS, WEIGHTS
from ijp_torch.runtime.files import write_json
from ijp_torch.runtime.text import writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLAYBACKS_EACH = 4
"""The page plays this many of each planner's worst episodes. The worst, and any that failed, come with their plans,
which takes somewhat longer than it took to drive them."""
_log = logging.getLogger(__name__)


def write_outputs(
    folder: Path,
    jobs: Sequence[Job],
    about: Mapping[str, Any],
    own_metrics: Metrics,
    use_wandb: bool,
    report: bool = True,
) -> dict[str, Any]:
    """Write `metrics.json`, `rollouts.parquet` and `report.html`, and return the metrics.

    Every other planner is compared with the first. `about` holds source, traffic, seed and what was left out.
    Without `report`, as for a folder that is not kept, nothing is written.
    """
    records, figures = records_by_planner(jobs, own_metrics), [*FIGURES, *own_metrics]
    first, *others = records
    metrics = {
        "format_version": METRICS_VERSION,
        **writable(dict(about)),
        "figures": figures,
        "planners": {name: summarise(own, figures) for name, own in records.items()},
        "differences": {name: paired_difference(records[first], records[name]) for name in others},
        "differences_by_figure": {
            name: {figure: paired_difference(records[first], records[name], figure) for figure in figures}
            for name in others
        },
        "episodes": [record for own in records.values() for record in own],
    }
    if not report:
        return metrics
    job_of = {(writable(job.entry.name), job.number): job for job in jobs}
    worst = [
        [
            _playback(job_of[name, record["episode"]], record, with_plans=rank == 0 or _has_failed(record))
            for rank, record in enumerate(sorted(own, key=lambda record: record["score"])[:PLAYBACKS_EACH])
        ]
        for name, own in records.items()
    ]
    write_rollouts(folder / "rollouts.parquet", jobs)
    write_json(folder / "metrics.json", metrics)
    failures = list(filter(_has_failed, metrics["episodes"]))
    write_page(folder / "report.html", metrics, figures, failures, [playback for own in worst for playback in own])
    if use_wandb:
        send_to_wandb(folder, metrics, [own[0] for own in worst], {})
    return metrics


def records_by_planner(jobs: Sequence[Job], own_metrics: Metrics) -> dict[str, list[dict[str, Any]]]:
    """The episodes as `metrics.json` lists them."""
    records: dict[str, list[dict[str, Any]]] = {}
    for job in jobs:
        stored, rollout = job.result()
        measured = measure(own_metrics, rollout, stored["scenario"])
        record = writable({"planner": job.entry.name, "episode": job.number, **stored, **measured})
        del record["tracks"]
        records.setdefault(record["planner"], []).append(record)
    return records


def send_to_wandb(
    folder: Path, metrics: Mapping[str, Any], worst: Sequence[Playback], plots: Mapping[str, "Figure"]
) -> None:
    """The results are safe on disk by now, so no trouble of wandb's may fail the run."""
    from ijp_torch.evaluation.report.to_wandb import log_evaluation

    try:
        log_evaluation(folder, metrics, worst, plots)
    except Exception as error:
        _log.warning("the results were not sent to wandb: %s", error)


def steps_of(job: Job) -> Trace:
    """The plans of a finished job. They are kept beside its folder of episodes."""
    if not job.has_planner:
        return []
    record, rollout = job.result()
    path, tracks = job.path.parents[1] / "playbacks" / f"{job.path.stem}.json", record["tracks"]
    return trace_of(path, lambda: replan(job.entry, job.trial, rollout, tracks), rollout, tracks)


def _has_failed(record: Mapping[str, Any]) -> bool:
    return bool(record["contact_rate"] or record["red_light_rate"]) or any(record[name] < 1 for name in MULTIPLIERS)


def _playback(job: Job, listed: Mapping[str, Any], with_plans: bool) -> Playback:
    assert isinstance(job.trial, ScenarioTrial)
    (record, rollout), scenario = job.result(), job.trial.excerpt.build().scenario
    lost = [f"{name.replace('_', ' ')} {record[name]:.2f}" for name in (*MULTIPLIERS, *WEIGHTS) if record[name] < 0.995]
    return Playback(
        title=writable(f"{job.entry.name}, score {record['score']:.2f}: {record['scenario']}, ego {record['ego']}"),
        note="; ".join(lost + ([f"fallback: {record['first_failure']}"] if record["fallback_steps"] else [])),
        lanes=list(scenario.lanes.values()),
        rollout=rollout,
        record=listed,
        tracks=writable(record["tracks"]),
        steps=steps_of(job) if with_plans else [],
        recorded=scenario.tracks[record["ego"]].states[:, :2],
    )
