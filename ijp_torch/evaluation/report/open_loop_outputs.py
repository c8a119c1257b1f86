"""The files of an open-loop evaluation."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from ijp_torch.datasets.cache import Windows
from ijp_torch.datasets.samples import Sample
from ijp_torch.datasets.sources import Listing, is_generated
from ijp_torch.evaluation.figures import flat_figures
from ijp_torch.evaluation.hindsight import true_futures, yardstick_plans
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.regret import WindowRecord, blame, costliest
from ijp_torch.evaluation.report.outputs import send_to_wandb
from ijp_torch.evaluation.report.page import render
from ijp_torch.planning.class_names import class_names
from ijp_torch.planning.plan import pick
from ijp_torch.plotting.output import to_svg
from ijp_torch.plotting.regret import draw_regret, plot_error_against_regret
from ijp_torch.runtime.files import write_json
from ijp_torch.runtime.text import writable

_DRAWN_EACH, _MOST_BLAMED = 4, 3
_LEAST_PART = 0.05
"""An agent is named if its true future regains this share of the regret."""


def write_outputs(
    folder: Path,
    metrics: Mapping[str, Any],
    entries: Sequence[Entry],
    windows: Mapping[str, Windows],
    records: Mapping[str, Sequence[WindowRecord]],
    listing: Listing,
    use_wandb: bool,
) -> None:
    """Write `metrics.json` and `report.html`. `windows` and `records` are by the entries' names."""
    write_json(folder / "metrics.json", metrics)
    points = {name: [(r.error, r.regret) for r in own if r.error is not None] for name, own in records.items()}
    plots = {"error_against_regret": plot_error_against_regret(points)} if any(points.values()) else {}
    drawn = {
        writable(entry.name): [
            _examined(entry, record, windows[entry.name][record.window], listing)
            for record in costliest(records[entry.name], _DRAWN_EACH)
        ]
        for entry in entries
    }
    render(
        folder / "report.html",
        "open_loop.html",
        metrics=metrics,
        figures={name: flat_figures(own) for name, own in metrics["planners"].items()},
        plots=[*map(to_svg, plots.values())],
        drawn=drawn,
    )
    if use_wandb:
        send_to_wandb(folder, metrics, [], plots)


@torch.no_grad()
def _examined(entry: Entry, record: WindowRecord, sample: Sample, listing: Listing) -> dict[str, Any]:
    """Plan a window again: as it was, for the true futures, and for each single agent's."""
    (scene, future), predictor = sample, entry.pair.predictor.cpu()
    entry.pair.planner.cpu()
    prediction, planner = predictor(scene), entry.build()
    plan, (_, knowing) = planner(scene, prediction, None), yardstick_plans(scene, future, prediction, planner)
    parts = blame(scene, future, prediction, planner)[:_MOST_BLAMED]
    blamed = [own for own in parts if own.regained > _LEAST_PART * record.regret]
    scenario = next(own for own in listing.recordings if own.name == record.scenario).read()
    futures = pick(prediction.states, prediction.logits.argmax(1))[0], true_futures(scene, future)[0]
    picture = draw_regret(scenario, scene, *futures, [plan.ego[0], knowing.ego[0]], [own.agent for own in blamed])
    chosen, ideal = (class_names(scene, own)[int(own.chosen[0])] for own in (plan, knowing))
    agents = [{**own._asdict(), "agent": scene.frames[0].agent_ids[own.agent]} for own in blamed]
    about = {"chosen": chosen, "ideal": ideal, "agents": agents, "command": _command(entry, record, listing)}
    return writable(record._asdict() | about) | {"picture": to_svg(picture)}


def _command(entry: Entry, record: WindowRecord, listing: Listing) -> str | None:
    """That plans the window alone. There is none for live modules, nor for generated scenarios of another split."""
    origin, source = entry.origin or {}, listing.source
    if is_generated(source):
        kind, split, seed = record.scenario.split("/")
        source = f"generated:{kind}:{seed}" if split == "test" else ""
    elif Path(source).is_dir():
        source = str(Path(source, record.scenario))
    elif len(listing.recordings) > 1:
        source = str(Path(source).with_name(record.scenario)) if record.scenario.startswith(Path(source).name) else ""
    if origin.get("live") or not source:
        return None
    options = {"ego": record.ego, "time": record.time} | {key: origin.get(key) for key in ("planner", "checkpoint")}
    flags = [f"--{key}={value}" for key, value in options.items() if value is not None]
    return shlex.join(["ijp", "plan", source, "--explain", *flags])
