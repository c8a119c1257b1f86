"""`ijp demo`."""

from argparse import Namespace

from ijp_torch.cli.output import print_comparison, print_table
from ijp_torch.training.demo import run_demo

_SHOWN = (
    ("prediction", "fde_top1"),
    ("prediction", "fde_constant_velocity"),
    ("plan", "ade"),
    ("plan", "fde"),
    ("plan", "collision_rate"),
)


def run(arguments: Namespace) -> None:
    """Run the demo, and print its figures before and after training."""
    result = run_demo(arguments.data, arguments.out, arguments.steps)
    rows = ((f"{group} {name}", result.before[group][name], result.after[group][name]) for group, name in _SHOWN)
    print_table("Open loop, on validation windows (metres)", ("figure", "untrained", "trained"), rows)
    print_comparison(result.closed_loop)
    print("Written:", *result.files, sep="\n  ")
