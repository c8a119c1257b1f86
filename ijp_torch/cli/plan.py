"""`ijp plan`."""

import sys
from argparse import Namespace

import torch

from ijp_torch.cli.models import load_entries
from ijp_torch.cli.output import print_json, print_table
from ijp_torch.datasets.sources import open_scenario
from ijp_torch.evaluation.summary import summarise_plan
from ijp_torch.world.windows import make_scene, recorded_future


def run(arguments: Namespace) -> None:
    """Plan once, and print the plan in the file's coordinates."""
    scenario = open_scenario(arguments.file)
    (entry,) = load_entries(arguments, most=1)
    scene = make_scene(scenario, arguments.ego, arguments.time, entry.pair.scene_config)
    with torch.no_grad():
        prediction = entry.pair.predictor(scene)
        plan = entry.build(scenario)(scene, prediction, None)
    summary = summarise_plan(scene, plan)
    if arguments.ego is None and summary["ego_id"] != scenario.ego:
        print(f"ijp: planning for track {summary['ego_id']!r}; choose another with --ego", file=sys.stderr)
    if arguments.plot is not None:
        from ijp_torch.plotting.output import save_figure
        from ijp_torch.plotting.plans import draw_plan

        save_figure(draw_plan(scenario, scene, prediction, plan, recorded_future(scenario, scene)), arguments.plot)
    if arguments.json:
        print_json(summary)
        return
    rows = [(time, *state) for time, state in zip(summary["times"], summary["ego"], strict=True)]
    print_table(f"Plan for {summary['ego_id']}: {summary['status']}", ("t [s]", "x", "y", "speed", "heading"), rows)
    classes = (
        (entry["cost"], " ".join(f"{name}:{mode:+d}" for name, mode in entry["modes"].items() if mode) or "none")
        for entry in summary["classes"]
    )
    print_table("Classes, the chosen one first", ("cost", "modes other than 0"), classes)
