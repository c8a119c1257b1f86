"""Sending an evaluation to wandb: tables, plots, and a video of each planner's worst episode."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.plotting.animation import save_animation
from ijp_torch.plotting.output import to_pixels
from ijp_torch.runtime.lone_run import LoneRun, log_apart

_SETTINGS = ("source", "traffic", "seed", "split", "suite_version")


def log_evaluation(
    folder: Path,
    metrics: Mapping[str, Any],
    figures: Sequence[str],
    worst: Sequence[Playback],
    plots: Mapping[str, Figure],
) -> None:
    """Log one run, whose files are kept in `folder`. Each of `figures` is also a scalar, `FIGURE/PLANNER`."""
    scalars = {
        f"{name}/{planner}": own[name]
        for planner, own in metrics["planners"].items()
        for name in figures
        if own[name] is not None
    }
    videos = [_video(playback, folder / "videos" / f"worst-{number}.gif") for number, playback in enumerate(worst, 1)]
    images = {name: to_pixels(plot) for name, plot in plots.items()}
    config = {key: metrics[key] for key in _SETTINGS if key in metrics}
    log_apart(LoneRun(folder, "evaluate", config, scalars, _tables(metrics), images, {"worst_episodes": videos}))


def _tables(metrics: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    tables: dict[str, list[dict[str, Any]]] = {"planners": [], "episodes": metrics["episodes"]}
    for planner, own in metrics["planners"].items():
        flat = {key: value for key, value in own.items() if not isinstance(value, dict)}
        tables["planners"].append({"planner": planner, **flat})
        for key in filter(lambda key: key.startswith("by_"), own):
            rows = [{"planner": planner, key.removeprefix("by_"): value, **row} for value, row in own[key].items()]
            tables.setdefault(key, []).extend(rows)
    for other, intervals in metrics["differences"].items() if "suite_version" in metrics else ():
        rows = [{"other": other, "figure": name, **interval} for name, interval in intervals.items()]
        tables.setdefault("differences", []).extend(rows)
    return tables


def _video(playback: Playback, path: Path) -> tuple[Path, str]:
    rollout = playback.rollout
    save_animation(path, playback.lanes, rollout.times, rollout.states, rollout.present, rollout.sizes, rollout.own)
    return path, playback.title
