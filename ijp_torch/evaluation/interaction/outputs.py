"""Gathering the suite's finished jobs into the files of an evaluation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.interaction.figures import FIGURES
from ijp_torch.evaluation.interaction.runner import Job
from ijp_torch.evaluation.interaction.summary import GROUPS, paired_differences, summarise
from ijp_torch.evaluation.report.outputs import PLAYBACKS_EACH, records_by_planner, send_to_wandb, steps_of
from ijp_torch.evaluation.report.page import write_page
from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.evaluation.report.rollouts import write_rollouts
from ijp_torch.runtime.files import write_json
from ijp_torch.runtime.text import writable
from ijp_torch.suites.interaction.tasks import draw_setup


def write_outputs(
    folder: Path, jobs: Sequence[Job], about: Mapping[str, Any], use_wandb: bool, report: bool = True
) -> dict[str, Any]:
    """Write `metrics.json`, `rollouts.parquet` and `report.html`, and return the metrics.

    The first planner is compared with every other. Without `report` nothing is written.
    """
    from ijp_torch.plotting.output import to_svg
    from ijp_torch.plotting.trade_off import plot_trade_off

    records = records_by_planner(jobs)
    first, *others = records
    planners = {name: summarise(own) for name, own in records.items()}
    metrics = {
        "format_version": METRICS_VERSION,
        **writable(dict(about)),
        "planners": planners,
        "differences": {name: paired_differences(records[first], records[name]) for name in others},
        "episodes": [record for own in records.values() for record in own],
    }
    if not report:
        return metrics
    job_of = {(writable(job.entry.name), job.number): job for job in jobs}
    worst = [
        [
            _playback(job_of[name, record["episode"]], record, with_plans=rank == 0 or not record["success"])
            for rank, record in enumerate(sorted(own, key=_worst_first)[:PLAYBACKS_EACH])
        ]
        for name, own in records.items()
    ]
    plot = plot_trade_off({name: (own["imposed_braking"], own["success"]) for name, own in planners.items()})
    playbacks = [playback for own in worst for playback in own]
    write_rollouts(folder / "rollouts.parquet", jobs)
    write_json(folder / "metrics.json", metrics)
    failures = [record for record in metrics["episodes"] if not record["success"]]
    write_page(folder / "report.html", metrics, FIGURES, failures, playbacks, tuple(GROUPS), to_svg(plot))
    if use_wandb:
        send_to_wandb(folder, metrics, [own[0] for own in worst], {"success_against_imposed_braking": plot})
    return metrics


def _worst_first(record: Mapping[str, Any]) -> tuple[bool, float, float, float, float]:
    """An episode whose simulator died has nothing to show, and comes last."""
    if record["contact"] is None:
        return True, 0.0, 0.0, 0.0, 0.0
    return False, -record["at_fault_collision"], -record["contact"], record["success"], -record["imposed_braking"]


def _playback(job: Job, listed: Mapping[str, Any], with_plans: bool) -> Playback:
    record, rollout = job.result()
    notes = [f"{record['density']} traffic, {record['drivers']} drivers", record["detail"]]
    if record["imposed_braking"] is not None:
        notes.append(f"imposed braking {record['imposed_braking']:.1f} m/s²")
    if record["fallback_steps"]:
        notes.append(f"fallback: {record['first_failure']}")
    return Playback(
        title=writable(f"{job.entry.name}, {record['outcome'].replace('_', ' ')}: {record['scenario']}"),
        note="; ".join(filter(None, notes)),
        lanes=list(draw_setup(job.episode).road.lanes.values()),
        rollout=rollout,
        record=listed,
        tracks=record["tracks"],
        steps=steps_of(job, job.episode, 0) if with_plans and record["steps"] else [],
    )
