"""`ijp evaluate`."""

from argparse import Namespace

from ijp_torch.cli.output import print_comparison, print_json, print_open_loop, print_suite
from ijp_torch.evaluation.evaluate import evaluate
from ijp_torch.evaluation.sharding import ALL
from ijp_torch.evaluation.stored import CLOSED_LOOP, OPEN_LOOP, SUITE, kind_of

_PASSED_ON = (
    *("checkpoint", "allow_import", "out", "split", "seed", "workers", "shard"),
    *("episodes", "traffic", "ego", "batch_size", "sensing", "metrics"),
    *("open_loop", "counterfactual", "scenarios", "windows", "device", "headroom", "parked_egos"),
)


def run(arguments: Namespace) -> None:
    """Evaluate, and print the results."""
    options = {name: getattr(arguments, name) for name in _PASSED_ON}
    options["options"] = None if arguments.options is None else dict(arguments.options)
    use_wandb = arguments.out is not None and not arguments.no_wandb
    metrics = evaluate(arguments.path, arguments.planner or ["ijp"], use_wandb=use_wandb, **options)
    if arguments.json:
        print_json(metrics)
    elif arguments.shard != ALL:
        number, total = arguments.shard
        print(f"Shard {number}/{total} is in {arguments.out}. Run the command without --shard to merge.")
    else:
        {OPEN_LOOP: print_open_loop, CLOSED_LOOP: print_comparison, SUITE: print_suite}[kind_of(metrics)](metrics)
        print(f"Report: {arguments.out / 'report.html'}" if arguments.out else "With --out DIR you also get a report.")
