"""`ijp evaluate`."""

from argparse import Namespace
from typing import Any

from ijp_torch.cli.models import check_device, load_entries
from ijp_torch.cli.output import print_comparison, print_json, print_table
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.cache import prepare_windows, thinned_listing
from ijp_torch.datasets.samples import Sampling
from ijp_torch.datasets.sources import is_generated, list_source
from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.compare import compare_planners
from ijp_torch.evaluation.open_loop import evaluate_open_loop
from ijp_torch.evaluation.planners import LOG
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.runtime.files import make_folder, write_json
from ijp_torch.runtime.parallel import core_count

_GENERATED_SCENARIOS = 11
_OPTIONS_OF = {"open": ("windows", "scenarios", "device"), "closed": ("traffic", "ego", "episodes")}
_GROUPS = ("prediction", "plan", "counterfactual")


def run(arguments: Namespace) -> None:
    """Evaluate, write the results, and print them."""
    loop, other = ("open", "closed") if arguments.open_loop or arguments.counterfactual else ("closed", "open")
    for option in _OPTIONS_OF[other]:
        if getattr(arguments, option) is not None:
            raise InputError(f"--{option} is an option of the {other} loop, and this is the {loop} one")
    shard = Shard(*arguments.shard)
    if loop == "open":
        metrics = _open_loop(arguments, shard)
    else:
        options = {name: getattr(arguments, name) for name in (*_OPTIONS_OF["closed"], "seed", "split", "workers")}
        entries, use_wandb = load_entries(arguments), not arguments.no_wandb
        metrics = compare_planners(arguments.path, entries, arguments.out, use_wandb=use_wandb, shard=shard, **options)
    if arguments.json:
        print_json(metrics)
    elif shard != ALL:
        print(f"Shard {shard.number}/{shard.total} is in {arguments.out}. Run the command without --shard to merge.")
    elif loop == "open":
        rows = ((group, name, value) for group in _GROUPS for name, value in metrics.get(group, {}).items())
        title = f"Open loop: {metrics['windows']} windows, {len(metrics['skipped_files'])} files skipped"
        print_table(title, ("of", "figure", "value"), rows)
    else:
        print_comparison(metrics)
        print(f"Report: {arguments.out / 'report.html'}")


def _open_loop(arguments: Namespace, shard: Shard) -> dict[str, Any]:
    device, limit, seed = arguments.device or "cpu", arguments.windows, arguments.seed
    check_device(device)
    (entry,) = load_entries(arguments, most=1)
    if entry.kind == LOG:
        raise InputError("--planner log is the recording, which the open loop compares plans with")
    if (arguments.counterfactual or arguments.scenarios) and not is_generated(arguments.path):
        option = "counterfactual" if arguments.counterfactual else "scenarios"
        raise InputError(f"--{option} is for generated scenarios, and PATH is {arguments.path}")
    entry.build()
    listing = list_source(arguments.path, arguments.split, arguments.scenarios or _GENERATED_SCENARIOS, seed)
    sampling = Sampling(entry.pair.scene_config, counterfactual=arguments.counterfactual)
    windows = prepare_windows(
        thinned_listing(listing, limit, seed), sampling, "evaluate", arguments.workers or core_count()
    )
    figures = evaluate_open_loop(
        entry, windows.sample(limit, seed), make_folder(arguments.out) / "parts", device, shard
    )
    metrics = {
        "format_version": METRICS_VERSION,
        "scenarios": windows.scenarios,
        "skipped_files": windows.skipped,
        **figures,
    }
    if shard == ALL:
        write_json(arguments.out / "metrics.json", metrics)
    return metrics
