"""`ijp evaluate`."""

from argparse import Namespace

from ijp_torch.cli.models import check_device, load_pair
from ijp_torch.cli.output import print_json, print_table
from ijp_torch.datasets.samples import WindowDataset
from ijp_torch.datasets.sources import load_scenarios
from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.open_loop import evaluate_open_loop
from ijp_torch.files import make_folder, write_json

_GENERATED_SCENARIOS = 12


def run(arguments: Namespace) -> None:
    """Evaluate, write `metrics.json`, and print it."""
    check_device(arguments.device)
    pair = load_pair(arguments)
    loaded = load_scenarios(arguments.path, "test", _GENERATED_SCENARIOS, arguments.seed)
    windows = WindowDataset(loaded.scenarios, pair.scene_config, limit=arguments.windows, seed=arguments.seed)
    make_folder(arguments.out)
    figures = evaluate_open_loop(pair.predictor, pair.planner, windows, arguments.device)
    counts = {"windows": len(windows), "scenarios": len(loaded.scenarios), "skipped_files": loaded.skipped}
    metrics = {"format_version": METRICS_VERSION, **figures, **counts}
    write_json(arguments.out / "metrics.json", metrics)
    if arguments.json:
        print_json(metrics)
        return
    rows = ((group, name, value) for group, values in figures.items() for name, value in values.items())
    print_table(
        f"Open loop: {len(windows)} windows, {len(loaded.skipped)} files skipped", ("of", "figure", "value"), rows
    )
