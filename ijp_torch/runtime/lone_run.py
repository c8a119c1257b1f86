"""Logging one finished wandb run from a process of its own.

wandb keeps its runs, its sweep and its login for a whole process. In the caller's, starting or ending a run would
write into theirs or end it.
"""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ijp_torch.runtime.artifacts import environment_apart
from ijp_torch.runtime.tracking import go_offline_without_login, project_name, start_run, use_artifact


class LoneRun(NamedTuple):
    """All that a run logs, in one step."""

    folder: Path
    job_type: str
    config: dict[str, Any]
    scalars: dict[str, float]
    tables: dict[str, list[dict[str, Any]]]
    images: dict[str, Any]
    """Arrays of pixels."""
    videos: dict[str, list[tuple[Path, str]]]
    """GIF files with their captions."""
    artifacts: tuple[str, ...] = ()
    """Those that it used."""


def log_apart(run: LoneRun) -> None:
    """Log it, and wait for that. If the caller's own run is offline, so is this one."""
    environment = environment_apart()
    callers = getattr(sys.modules.get("wandb"), "run", None)
    if callers is not None and callers.settings.mode in ("offline", "disabled"):
        environment.setdefault("WANDB_MODE", callers.settings.mode)
    command = [sys.executable, "-c", f"import {__name__} as own; own._log_from_input()"]
    done = subprocess.run(command, input=pickle.dumps(run), env=environment, capture_output=True, check=False)
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode:
        raise RuntimeError(said.rpartition("\n")[2] or f"its process ended with status {done.returncode}")
    if said:
        print(said, file=sys.stderr)


def _log_from_input() -> None:
    import wandb

    run: LoneRun = pickle.load(sys.stdin.buffer)
    go_offline_without_login()
    content: dict[str, Any] = dict(run.scalars)
    for name, rows in run.tables.items():
        columns = list(dict.fromkeys(key for row in rows for key in row))
        content[name] = wandb.Table([*columns], [[*map(row.get, columns)] for row in rows])
    content |= {name: wandb.Image(pixels) for name, pixels in run.images.items()}
    for name, videos in run.videos.items():
        content[name] = [wandb.Video(str(path), caption, format="gif") for path, caption in videos]
    settings = wandb.Settings(silent=True, console="off")
    options: dict[str, Any] = {"job_type": run.job_type, "dir": run.folder, "config": run.config, "settings": settings}
    with start_run(lambda: wandb.init(project=project_name(), **options)) as started:
        for artifact in run.artifacts:
            use_artifact(started, artifact)
        started.log(content)
