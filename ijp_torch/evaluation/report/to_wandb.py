"""Sending an evaluation to wandb: what was evaluated, all figures and differences, plots and videos."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ijp_torch.evaluation.figures import flat_figures
from ijp_torch.evaluation.report.playback import Playback
from ijp_torch.evaluation.stored import OPEN_LOOP, kind_of
from ijp_torch.planning.checkpoint import BUNDLED
from ijp_torch.plotting.animation import save_animation
from ijp_torch.plotting.output import to_pixels
from ijp_torch.runtime.artifacts import artifact_of
from ijp_torch.runtime.lone_run import LoneRun, log_apart

_SETTINGS = ("source", "traffic", "seed", "split", "suite_version", "options", "sensing", "version", "evaluated")
_Rows = list[dict[str, Any]]


def log_evaluation(
    folder: Path, metrics: Mapping[str, Any], worst: Sequence[Playback], plots: Mapping[str, Figure]
) -> None:
    """Log one run, whose files are kept in `folder`.

    Each figure is a scalar `FIGURE/PLANNER`, and each difference `difference/FIGURE/OTHER/mean`, `low` and `high`.
    """
    tables = _tables(metrics)
    videos = [_video(playback, folder / "videos" / f"worst-{number}.gif") for number, playback in enumerate(worst, 1)]
    images = {name: to_pixels(plot) for name, plot in plots.items()}
    config = {key: metrics[key] for key in _SETTINGS if key in metrics}
    trained = [own for own in metrics["evaluated"].values() if own["path"] not in BUNDLED]
    used = [artifact_of(own["artifact"], own["training_run"], own["sha256"]) for own in trained]
    media = images, {"worst_episodes": videos} if videos else {}
    artifacts = tuple(dict.fromkeys(filter(None, used)))
    log_apart(LoneRun(folder, "evaluate", config, dict(_scalars(tables)), tables, *media, artifacts))


def _scalars(tables: Mapping[str, _Rows]) -> Iterator[tuple[str, float]]:
    for row in tables["planners"]:
        yield from ((f"{key}/{row['planner']}", value) for key, value in row.items() if isinstance(value, int | float))
    for row in tables.get("differences", ()):
        parts = (part for part in ("mean", "low", "high") if row[part] is not None)
        yield from ((f"difference/{row['figure']}/{row['other']}/{part}", row[part]) for part in parts)


def _tables(metrics: Mapping[str, Any]) -> dict[str, _Rows]:
    is_open = kind_of(metrics) == OPEN_LOOP
    tables: dict[str, _Rows] = {name: [] for name in ("planners", "differences", "costliest_windows")}
    tables["episodes"] = [own | {"events": json.dumps(own.get("events", []))} for own in metrics.get("episodes", ())]
    for planner, own in metrics["planners"].items():
        flat = {key: value for key, value in own.items() if not isinstance(value, dict | list)}
        tables["planners"].append({"planner": planner, **(flat_figures(own) if is_open else {}), **flat})
        tables["costliest_windows"] += [{"planner": planner, **row} for row in own.get("costliest_windows", ())]
        for key in (key for key in own if key.startswith("by_") and not is_open):
            rows = [{"planner": planner, key.removeprefix("by_"): value, **row} for value, row in own[key].items()]
            tables.setdefault(key, []).extend(rows)
        for kind, score in own.get("score_by_kind", {}).items():
            tables.setdefault("by_kind", []).append({"planner": planner, "kind": kind, "score": score})
    for other, intervals in metrics.get("differences_by_figure", metrics["differences"]).items():
        tables["differences"] += [{"other": other, "figure": name, **interval} for name, interval in intervals.items()]
    return {name: rows for name, rows in tables.items() if rows}


def _video(playback: Playback, path: Path) -> tuple[Path, str]:
    rollout = playback.rollout
    save_animation(path, playback.lanes, rollout.times, rollout.states, rollout.present, rollout.sizes, rollout.own)
    return path, playback.title
