"""`ijp plan`."""

import sys
from argparse import Namespace

import torch

from ijp_torch.cli.models import load_pair
from ijp_torch.cli.output import print_json, print_table
from ijp_torch.datasets.sources import open_scenario
from ijp_torch.datasets.windows import make_scene, recorded_future
from ijp_torch.errors import InputError
from ijp_torch.evaluation.summary import summarise_plan


def run(arguments: Namespace) -> None:
    """Plan once, and print the plan in the file's coordinates."""
    if arguments.planner != "ijp":
        raise InputError(f"--planner: there is no planner {arguments.planner!r}; there is: ijp")
    scenario = open_scenario(arguments.file)
    predictor, planner, scene_config = load_pair(arguments)
    scene = make_scene(scenario, arguments.ego, arguments.time, scene_config)
    with torch.no_grad():
        prediction = predictor(scene)
        plan = planner(scene, prediction)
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
