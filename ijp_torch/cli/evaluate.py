"""`ijp evaluate`."""

from argparse import Namespace
from typing import Any

from ijp_torch.cli.models import check_device, load_entries
from ijp_torch.cli.output import print_comparison, print_json, print_table
from ijp_torch.datasets.samples import WindowDataset
from ijp_torch.datasets.sources import load_scenarios
from ijp_torch.errors import InputError
from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.compare import compare_planners
from ijp_torch.evaluation.open_loop import evaluate_open_loop
from ijp_torch.evaluation.planners import LOG
from ijp_torch.files import make_folder, write_json

_GENERATED_SCENARIOS = 11
_OPTIONS_OF = {"open": ("windows", "device"), "closed": ("traffic", "ego", "episodes", "workers")}


def run(arguments: Namespace) -> None:
    """Evaluate, write the results, and print them."""
    loop, other = ("open", "closed") if arguments.open_loop else ("closed", "open")
    for option in _OPTIONS_OF[other]:
        if getattr(arguments, option) is not None:
            raise InputError(f"--{option} is an option of the {other} loop, and this is the {loop} one")
    if arguments.open_loop:
        metrics = _open_loop(arguments)
    else:
        options = {name: getattr(arguments, name) for name in (*_OPTIONS_OF["closed"], "seed", "split")}
        entries = load_entries(arguments)
        metrics = compare_planners(arguments.path, entries, arguments.out, use_wandb=not arguments.no_wandb, **options)
    if arguments.json:
        print_json(metrics)
    elif arguments.open_loop:
        rows = ((group, name, value) for group in ("prediction", "plan") for name, value in metrics[group].items())
        title = f"Open loop: {metrics['windows']} windows, {len(metrics['skipped_files'])} files skipped"
        print_table(title, ("of", "figure", "value"), rows)
    else:
        print_comparison(metrics)
        print(f"Report: {arguments.out / 'report.html'}")


def _open_loop(arguments: Namespace) -> dict[str, Any]:
    device = arguments.device or "cpu"
    check_device(device)
    (entry,) = load_entries(arguments, most=1)
    if entry.kind == LOG:
        raise InputError("--planner log is the recording, which the open loop compares plans with")
    predictor, _, scene_config = entry.pair
    entry.pair.planner.to(device)
    planner = entry.build()
    loaded = load_scenarios(arguments.path, arguments.split, _GENERATED_SCENARIOS, arguments.seed)
    windows = WindowDataset(loaded.scenarios, scene_config, limit=arguments.windows, seed=arguments.seed)
    make_folder(arguments.out)
    counts = {"windows": len(windows), "scenarios": len(loaded.scenarios), "skipped_files": loaded.skipped}
    metrics = {"format_version": METRICS_VERSION, **evaluate_open_loop(predictor, planner, windows, device), **counts}
    write_json(arguments.out / "metrics.json", metrics)
    return metrics
