"""Gathering a suite's finished jobs into the files of an evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.evaluation.closed_loop.trial import SIMULATOR_FAILURE
from ijp_torch.evaluation.own_metrics import Metrics
from ijp_torch.evaluation.report.outputs import PLAYBACKS_EACH, records_by_planner, send_to_wandb, steps_of
from ijp_torch.evaluation.report.page import write_page
from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.evaluation.report.rollouts import write_rollouts
from ijp_torch.evaluation.suite.figures import figures_of, rate_of
from ijp_torch.evaluation.suite.summary import paired_differences, summarise
from ijp_torch.runtime.files import write_json
from ijp_torch.runtime.text import writable
from ijp_torch.suites.interface import Suite


def write_outputs(
    folder: Path,
    suite: Suite,
    jobs: Sequence[Job],
    about: Mapping[str, Any],
    own_metrics: Metrics,
    use_wandb: bool,
    report: bool = True,
) -> dict[str, Any]:
    """Write `metrics.json`, `rollouts.parquet` and `report.html`, and return the metrics.

    The first planner is compared with every other. Without `report` nothing is written.
    """
    from ijp_torch.plotting.output import to_svg
    from ijp_torch.plotting.trade_off import plot_trade_off

    records, figures = records_by_planner(jobs, own_metrics), [*figures_of(suite), *own_metrics]
    groups = {"task": suite.tasks, **suite.groups}
    first, *others = records
    planners = {name: summarise(own, figures, groups, suite.per_km) for name, own in records.items()}
    metrics = {
        "format_version": METRICS_VERSION,
        **writable(dict(about)),
        "figures": figures,
        **({"per_km": list(suite.per_km)} if suite.per_km else {}),
        "planners": planners,
        "differences": {
            name: paired_differences(records[first], records[name], figures, suite.per_km) for name in others
        },
        "episodes": [record for own in records.values() for record in own],
    }
    if not report:
        return metrics
    job_of = {(writable(job.entry.name), job.number): job for job in jobs}
    worst = [
        [
            _playback(job_of[name, record["episode"]], record, suite, with_plans=rank == 0 or not record["success"])
            for rank, record in enumerate(_worst_first(own)[:PLAYBACKS_EACH])
        ]
        for name, own in records.items()
    ]
    points = {name: (own["imposed_braking"], own["success"]) for name, own in planners.items()}
    plot = plot_trade_off(points) if any(braking is not None for braking, _ in points.values()) else None
    playbacks = [playback for own in worst for playback in own]
    write_rollouts(folder / "rollouts.parquet", jobs)
    write_json(folder / "metrics.json", metrics)
    failures = [record for record in metrics["episodes"] if not record["success"]]
    shown = [*figures, *map(rate_of, suite.per_km)]
    write_page(
        folder / "report.html", metrics, shown, failures, playbacks, tuple(groups), to_svg(plot) if plot else b""
    )
    if use_wandb:
        send_to_wandb(
            folder, metrics, [own[0] for own in worst if own], {"success_against_imposed_braking": plot} if plot else {}
        )
    return metrics


def _worst_first(records: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """An episode whose simulator died has nothing to show."""
    return sorted(
        (own for own in records if own["outcome"] != SIMULATOR_FAILURE),
        key=lambda own: (-own["at_fault_collision"], -own["contact"], own["success"], -(own["imposed_braking"] or 0.0)),
    )


def _playback(job: Job, listed: Mapping[str, Any], suite: Suite, with_plans: bool) -> Playback:
    record, rollout = job.result()
    notes = [", ".join(f"{label}: {record[label]}" for label in suite.groups), record["detail"]]
    if record["imposed_braking"] is not None:
        notes.append(f"imposed braking {record['imposed_braking']:.1f} m/s²")
    if record["fallback_steps"]:
        notes.append(f"fallback: {record['first_failure']}")
    return Playback(
        title=writable(f"{job.entry.name}, {record['outcome'].replace('_', ' ')}: {record['scenario']}"),
        note="; ".join(filter(None, notes)),
        lanes=list(job.trial.place().lanes.values()),
        rollout=rollout,
        record=listed,
        tracks=writable(record["tracks"]),
        steps=steps_of(job) if with_plans else [],
    )
