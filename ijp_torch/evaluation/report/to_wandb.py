"""Sending an evaluation to wandb: tables, and a video of each planner's worst episode."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import wandb

from ijp_torch.evaluation.closed_loop.runner import Job
from ijp_torch.plotting.animation import save_animation
from ijp_torch.runtime.tracking import go_offline_without_login, project_name, start_run


def log_evaluation(folder: Path, metrics: Mapping[str, Any], worst: Sequence[Job]) -> None:
    """Log one run, whose files are kept in `folder`."""
    go_offline_without_login()
    planners = [
        {"planner": name, **{key: value for key, value in figures.items() if key != "score_by_kind"}}
        for name, figures in metrics["planners"].items()
    ]
    content: dict[str, Any] = {
        name: wandb.Table(list(rows[0]), [list(row.values()) for row in rows])
        for name, rows in (("planners", planners), ("episodes", metrics["episodes"]))
    }
    content["worst_episodes"] = [
        _video(job, folder / "videos" / f"worst-{number}.gif") for number, job in enumerate(worst, 1)
    ]
    config = {key: metrics[key] for key in ("source", "traffic", "seed")}
    settings = wandb.Settings(silent=True, console="off")
    options: dict[str, Any] = {"job_type": "evaluate", "dir": folder, "config": config, "settings": settings}
    with start_run(lambda: wandb.init(project=project_name(), **options)) as run:
        run.log(content | {f"score/{row['planner']}": row["score"] for row in planners})


def _video(job: Job, path: Path) -> wandb.Video:
    record, rollout = job.result()
    lanes = job.episode.build().scenario.lanes.values()
    save_animation(path, lanes, rollout.times, rollout.states, rollout.present, rollout.sizes, rollout.own)
    return wandb.Video(str(path), f"{job.entry.name}: {record['scenario']}, score {record['score']:.2f}", format="gif")
