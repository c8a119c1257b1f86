"""Printing results."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from ijp_torch.evaluation.bootstrap import LEAST_SCENARIOS
from ijp_torch.evaluation.figures import flat_figures
from ijp_torch.runtime.text import writable


def print_json(content: Any) -> None:
    """Strict JSON on standard output."""
    print(json.dumps(writable(content), allow_nan=False))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table whose cells are plain text, whatever markup or control characters a name holds."""
    table = Table(
        *(Column(_text(name), overflow="fold") for name in header),
        title=_text(title),
        title_justify="left",
        box=box.SIMPLE_HEAD,
        min_width=min(len(title), 78),
    )
    for row in rows:
        table.add_row(*map(_text, row))
    Console().print(table)


def print_comparison(metrics: Mapping[str, Any]) -> None:
    """The table of a closed-loop evaluation."""
    planners = metrics["planners"]
    first = next(iter(planners.values()))
    rows = [
        [name, *(own[name] for own in planners.values())] for name in first if name not in ("episodes", "score_by_kind")
    ]
    title = f"Closed loop: {first['episodes']} episodes, {metrics['traffic']} traffic{_sensing(metrics)}"
    print_table(title, ("figure", *planners), rows)
    if metrics["differences"]:
        rows = [[name, *difference.values()] for name, difference in metrics["differences"].items()]
        print_table(f"Score of {next(iter(planners))} minus that of", ("planner", "mean", "95% from", "to"), rows)
        _explain_missing_intervals(metrics["differences"].values())
    if metrics["excluded"]:
        print("Vehicles excluded:", ", ".join(f"{count} {reason}" for reason, count in metrics["excluded"].items()))


def print_suite(metrics: Mapping[str, Any]) -> None:
    """The tables of an evaluation on a suite."""
    planners = metrics["planners"]
    first_name, first = next(iter(planners.items()))
    figures = [name for name, value in first.items() if name != "episodes" and not isinstance(value, Mapping)]
    title = f"{metrics['source']}, version {metrics['suite_version']}: {first['episodes']} {metrics['split']} episodes"
    title += _sensing(metrics)
    print_table(title, ("figure", *planners), ([name, *(own[name] for own in planners.values())] for name in figures))
    successes = [
        [group.removeprefix("by_"), value, first[group][value]["episodes"]]
        + [own[group][value]["success"] for own in planners.values()]
        for group in first
        if group.startswith("by_")
        for value in first[group]
    ]
    print_table("Success by group", ("", "", "episodes", *planners), successes)
    for name, differences in metrics["differences"].items():
        rows = [[figure, own["mean"], own["low"], own["high"], own["episodes"]] for figure, own in differences.items()]
        print_table(f"{first_name} minus {name}", ("figure", "mean", "95% from", "to", "episodes"), rows)
    _explain_missing_intervals(own for other in metrics["differences"].values() for own in other.values())


def print_open_loop(metrics: Mapping[str, Any]) -> None:
    """The tables of an open-loop evaluation."""
    planners = {name: flat_figures(own) for name, own in metrics["planners"].items()}
    keys = dict.fromkeys(key for own in planners.values() for key in own)
    title = f"Open loop: {metrics['windows']} windows, {len(metrics['skipped_files'])} files skipped"
    rows = ([*key.split("/"), *(own.get(key) for own in planners.values())] for key in keys)
    print_table(title, ("of", "figure", *planners), rows)
    for name, differences in metrics["differences"].items():
        lines = [[key, *own.values()] for key, own in differences.items()]
        print_table(f"{next(iter(planners))} minus {name}", ("figure", "mean", "95% from", "to", "scenarios"), lines)
    _explain_missing_intervals(own for other in metrics["differences"].values() for own in other.values())


def _sensing(metrics: Mapping[str, Any]) -> str:
    return "" if metrics["sensing_level"] == "perfect" else f", sensing {metrics['sensing_level']}"


def _explain_missing_intervals(differences: Iterable[Mapping[str, Any]]) -> None:
    if any(own["low"] is None for own in differences):
        print(f"A difference over fewer than {LEAST_SCENARIOS} scenarios has no interval, and may be chance.")


def _text(value: object) -> Text:
    shown = f"{value:.3f}" if isinstance(value, float) else "-" if value is None else writable(str(value))
    return Text("".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shown))
