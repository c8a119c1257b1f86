"""`ijp plan`."""

import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ijp_torch.cli.models import load_entries
from ijp_torch.cli.output import print_json, print_table
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.sources import names_a_suite, open_scenario
from ijp_torch.evaluation.summary import summarise_plan
from ijp_torch.planning.ledger import keeping_ledgers
from ijp_torch.planning.plan import Plan
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import make_scene, recorded_future


class _Planned(NamedTuple):
    scenario: Scenario
    scene: Scene
    prediction: Prediction
    plan: Plan
    about: dict[str, Any]
    """Of a stored step: where it is from."""


def run(arguments: Namespace) -> None:
    """Plan once, and print the plan in the file's coordinates."""
    is_stored = arguments.episode is not None or Path(arguments.file, "metrics.json").is_file()
    scenario, scene, prediction, plan, about = _reopened(arguments) if is_stored else _planned(arguments)
    summary = summarise_plan(scene, plan, arguments.explain) | about
    if arguments.plot is not None:
        from ijp_torch.plotting.output import save_figure
        from ijp_torch.plotting.plans import draw_plan

        frame = scene.frames[0]._replace(scenario=scenario.name)
        of_ego = scene.replace(frames=(frame._replace(agent_ids=frame.agent_ids[:1]),))  # only its recording is drawn
        future = recorded_future(scenario, of_ego)
        save_figure(draw_plan(scenario, scene.replace(frames=(frame,)), prediction, plan, future), arguments.plot)
    if arguments.json:
        print_json(summary)
        return
    rows = [(time, *state) for time, state in zip(summary["times"], summary["ego"], strict=True)]
    print_table(f"Plan for {summary['ego_id']}: {summary['status']}", ("t [s]", "x", "y", "speed", "heading"), rows)
    classes = [(number, own["name"], own["cost"]) for number, own in enumerate(summary["classes"], 1)]
    print_table("Classes, the chosen one first", ("", "class", "cost"), classes)
    if arguments.explain:
        _print_reasons(summary["classes"])


def _planned(arguments: Namespace) -> _Planned:
    scenario = open_scenario(arguments.file)
    (entry,) = load_entries(arguments, most=1)
    scene = make_scene(scenario, arguments.ego, arguments.time, entry.pair.scene_config)
    with torch.no_grad(), keeping_ledgers() if arguments.explain else nullcontext():
        prediction = entry.pair.predictor(scene)
        plan = entry.build(scenario)(scene, prediction, None)
    if arguments.ego is None and (ego := scene.frames[0].agent_ids[0]) != scenario.ego:
        _say(f"planning for track {ego!r}; choose another with --ego")
    if names_a_suite(arguments.file):
        _say("this is a moment of the script's drive; for one of an evaluation's, use `ijp plan DIR --episode N`")
    return _Planned(scenario, scene, prediction, plan, {})


def _reopened(arguments: Namespace) -> _Planned:
    from ijp_torch.evaluation.replay.reopening import reopen

    if arguments.episode is None:
        raise InputError(f"{arguments.file}: this is an evaluation; name one of its episodes with --episode N")
    if arguments.ego is not None:
        raise InputError("--ego is for a recording; a stored episode has its own")
    if len(arguments.planner or ()) > 1:
        raise InputError("--planner is given several times, and this command takes one")
    (planner,), models = arguments.planner or [None], (arguments.checkpoint, arguments.allow_import)
    scenario, name, (_, step, exact) = reopen(Path(arguments.file), arguments.episode, arguments.time, planner, *models)
    if step.plan is None or step.prediction is None:
        raise InputError(f"at {step.scene.frames[0].time:g} s there was no plan, and the ego braked: {step.failure}")
    if not exact:
        _say("the scene is the stored one, but the plan is not the one that was driven: the models or the code differ")
    about = {"stored": {"planner": name, "episode": arguments.episode, "scenario": scenario.name, "exact": exact}}
    return _Planned(scenario, step.scene, step.prediction, step.plan, about)


def _print_reasons(classes: list[dict[str, Any]]) -> None:
    numbers = [str(number) for number in range(1, len(classes) + 1)]
    names = dict.fromkeys(name for own in classes for name, cost in own["terms"].items() if abs(cost) >= 5e-4)
    print_table(
        "Cost by term", ("", *numbers), ([name, *(own["terms"].get(name) for own in classes)] for name in names)
    )
    rows = [[number, *row.values()] for number, own in zip(numbers, classes, strict=True) for row in own["binding"]]
    print_table("What binds, the strongest first", ("class", "constraint", "agent", "in [s]", "margin", "force"), rows)


def _say(text: str) -> None:
    print(f"ijp: {text}", file=sys.stderr)
