"""The main job at a small size: pre-train, train through the planner, evaluate, draw."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import torch
import wandb
from torch.utils.data import DataLoader

from ijp_torch.datasets.samples import collate_samples
from ijp_torch.datasets.sources import GENERATED
from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.closed_loop.excerpts import NoEpisodeError
from ijp_torch.evaluation.compare import compare_planners
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.open_loop import evaluate_open_loop
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.suite.run import run_suite
from ijp_torch.planning.checkpoint import load_checkpoint
from ijp_torch.planning.pair import Pair, untrained_pair
from ijp_torch.planning.plan import pick
from ijp_torch.plotting.output import save_figure
from ijp_torch.plotting.plans import draw_window
from ijp_torch.prediction.distance import displacement
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.files import write_json
from ijp_torch.suites.registry import find_suite
from ijp_torch.training.data import splits_of
from ijp_torch.training.fit import fit, prepare_run
from ijp_torch.training.splits import Splits
from ijp_torch.training.time_left import TimeLeft

_PRETRAIN_RATIO = 4
"""Steps on the prediction loss alone, for each step through the planner."""
_VAL_WINDOWS, _WINDOWS_PER_SCENARIO = 128, 64
_PICTURES, _AMPLE_YIELDING = 3, 2.0
_PLANNERS, _EPISODES = ("ijp", "non-ec-mpc", "idm"), 4
_TASK, _TASK_EPISODES = "negotiation:turn_across", 12


class DemoResult(NamedTuple):
    """Open-loop figures on the validation windows, the closed-loop metrics, and what was written."""

    before: dict[str, Any]
    after: dict[str, Any]
    closed_loop: dict[str, Any]
    files: list[Path]


@contextmanager
def _quiet() -> Iterator[None]:
    """Without other libraries' tips and warnings."""
    loggers = [logging.getLogger(name) for name in ("lightning", "lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@_quiet()
def run_demo(data: str, folder: Path, steps: int, say: Callable[[str], None]) -> DemoResult:
    """Train an AgentFormer and the cost weights on the CPU, with wandb offline. `say` is told how it goes."""
    os.environ["WANDB_MODE"] = "offline"
    os.environ.setdefault("WANDB_SILENT", "true")
    pretraining = _PRETRAIN_RATIO * steps
    trainer = {
        "default_root_dir": str(folder),
        "accelerator": "cpu",
        "max_steps": pretraining + steps,
        "val_check_interval": pretraining + steps,
        "check_val_every_n_epoch": None,
        "num_sanity_val_steps": 0,
        "enable_progress_bar": False,
    }
    sizes = {"val_windows": min(_VAL_WINDOWS, 16 * steps), "generated_scenarios": min(48, 4 * steps)}
    sizes["windows_per_scenario"] = _WINDOWS_PER_SCENARIO
    run = prepare_run({"trainer": trainer, "model": {"pretrain_steps": pretraining}, "data": {"path": data, **sizes}})
    run.trainer.callbacks.append(TimeLeft(pretraining, say))  # type: ignore[attr-defined]
    say("Cutting the scenarios into windows")
    splits = splits_of(run.datamodule)
    splits.prepare(default_workers())
    windows = splits.validation()
    say("Planning with the untrained pair; the solver's first use compiles it, in about a minute")
    untrained = Pair(run.model.predictor, run.model.planner, run.datamodule.scene)
    before = evaluate_open_loop(Entry.parse("ijp", untrained), windows)
    run.model.train()
    checkpoint = Path(str(fit(run)))
    wandb.finish()

    say("Planning with the trained pair, and drawing")
    pair = load_checkpoint(checkpoint)
    after = evaluate_open_loop(Entry.parse("ijp", pair), windows)
    metrics = folder / "metrics.json"
    write_json(metrics, {"format_version": METRICS_VERSION, **after, "untrained": before})
    files = [checkpoint, metrics, *_draw(pair, splits, folder), folder / "closed-loop" / "report.html"]
    say("Driving in closed loop; this is the last step")
    source = data if data == GENERATED else splits.sources()[1] or data
    return DemoResult(before, after, _drive(pair, source, files[-1].parent, steps), files)


def _drive(pair: Pair, source: str, folder: Path, most: int) -> dict[str, Any]:
    """On the user's data. Without any, and if SUMO is installed, beside the bundled and the untrained pair."""
    if source == GENERATED and all(map(find_spec, ("sumo", "sumolib", "traci"))):
        entries = make_entries("ijp", {"bundled": "bundled", "this run": pair, "untrained": untrained_pair()})
        entries += make_entries("idm")
        return run_suite(*find_suite(_TASK), entries, folder, episodes=min(_TASK_EPISODES, most), split="val")
    entries, episodes = make_entries(_PLANNERS, pair), min(_EPISODES, most)
    try:
        return compare_planners(source, entries, folder, episodes=episodes)
    except NoEpisodeError:  # recordings long enough for windows may be too short for episodes
        return compare_planners(GENERATED, entries, folder, episodes=episodes)


@torch.no_grad()
def _draw(pair: Pair, splits: Splits, folder: Path) -> list[Path]:
    """Pictures of the windows, from different scenarios, with the most classes and the most yielding."""
    windows, interest, names = splits.validation(), [], []
    for scene, _ in DataLoader(windows, 16, collate_fn=collate_samples):
        names += [frame.scenario for frame in scene.frames]
        prediction = pair.predictor(scene)
        plan = pair.planner(scene, prediction)
        predicted = pick(prediction.states, pick(plan.classes.prediction_mode, plan.chosen))
        given_up = (displacement(plan.states, predicted)[..., -1] * plan.joint).amax(1)
        interest += (plan.classes.valid.sum(1) + given_up.clamp(max=_AMPLE_YIELDING)).tolist()
    best = {names[index]: index for index in sorted(range(len(windows)), key=interest.__getitem__)}
    paths = []
    for number, index in enumerate(sorted(best.values(), key=lambda index: -interest[index])[:_PICTURES], 1):
        paths.append(folder / f"plan-{number}.png")
        scenario = splits.scenario_of(windows[index][0])
        save_figure(draw_window(scenario, windows[index], pair.predictor, pair.planner), paths[-1])
    return paths
