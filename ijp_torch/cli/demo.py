"""`ijp demo`."""

import sys
import time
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
_SHOWN_OF_THE_SUITE = ("success", "at_fault_collision", "time_to_goal", "comfort")
_ABOUT_THE_TASK = (
    "`bundled` was trained for longer, and among such drivers. `comfort` is the share of episodes within nuPlan's\n"
    "bounds. This task was chosen to show a gain; docs/results.md has the whole suite."
)


def run(arguments: Namespace) -> None:
    """Run the demo, and print its figures before and after training."""
    began = time.monotonic()

    def say(line: str) -> None:
        minutes, seconds = divmod(round(time.monotonic() - began), 60)
        print(f"[{minutes}:{seconds:02}] {line}", file=sys.stderr, flush=True)

    say("With its defaults, the demo takes about three minutes on two cores")
    result = run_demo(arguments.data, arguments.out, arguments.steps, say)
    print("Written:", *result.files[:-1], sep="\n  ", end="\n\n")
    rows = ((f"{group} {name}", result.before[group][name], result.after[group][name]) for group, name in _SHOWN)
    print_table("Open loop, on validation windows (metres)", ("figure", "untrained", "trained"), rows)
    if "suite_version" in result.closed_loop:
        planners = result.closed_loop["planners"]
        figures = ([name, *(own[name] for own in planners.values())] for name in _SHOWN_OF_THE_SUITE)
        title = f"Closed loop: {planners['bundled']['episodes']} episodes in which a car may turn across the ego"
        print_table(title, ("figure", *planners), figures)
        print(_ABOUT_THE_TASK, end="\n\n")
    else:
        print_comparison(result.closed_loop)
    print("Report:", result.files[-1])
