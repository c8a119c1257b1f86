"""The tables and the plot of docs/results.md, from what train/arms.sh has finished:

python train/arms_report.py runs/arms
"""

import json
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import spearmanr

from ijp_torch import read_scenario
from ijp_torch.plotting.output import save_figure

Row = dict[str, Any]
RESAMPLES, SAME_TRAFFIC = 10_000, 0.3
TRAINED = ("two-stage", "capo", "frozen", "end-to-end")
TRAITS = ("Notice [m]", "Reaction time [s]", "Braking [m/s²]", "Time gap [s]", "Refusal")


def load(folder: Path, arm: str, what: str) -> dict[str, Any]:
    """By seed."""
    return {path.parts[-3]: json.loads(path.read_text()) for path in sorted(folder.glob(f"*/{arm}/{what}.json"))}


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print(*("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]), "", sep="\n")


def by_seed(values: Iterable[float], digits: int = 2) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


@cache
def recordings() -> dict[str, str]:
    """For each scenario of `ngsim/test`, the first one that holds the same traffic."""
    places, first = {}, {}
    for path in sorted(Path(os.environ.get("NGSIM", "data/ngsim"), "test").iterdir()):
        scenario = read_scenario(path)
        own = {tuple(row) for track in scenario.tracks.values() for row in track.states[:, :2].round(2)}
        same = [name for name, other in places.items() if len(own & other) > SAME_TRAFFIC * min(len(own), len(other))]
        places[scenario.name], first[scenario.name] = own, first[same[0]] if same else scenario.name
    return first


def ratio(rows: Iterable[tuple[str, float, float]], form: str = "+.2f") -> str:
    """The sum of one number over that of another, with a 95% interval that resamples the groups that they name."""
    groups: dict[str, np.ndarray] = {}
    for name, *numbers in rows:
        groups[name] = groups.get(name, 0.0) + np.asarray(numbers, float)
    totals = np.array(list(groups.values()))
    drawn = totals[np.random.default_rng(0).integers(len(totals), size=(RESAMPLES, len(totals)))].sum(1)
    low, high = np.quantile(drawn[:, 0] / drawn[:, 1], [0.025, 0.975])
    interval = f" ({low:{form}} to {high:{form}})" if len(groups) > 1 else ""
    return f"{totals[:, 0].sum() / totals[:, 1].sum():{form}}{interval}"


def episodes(folder: Path, place: str, arms: Sequence[str]) -> dict[str, list[Row]]:
    """Of the arms that have any, over the seeds that all of those have, in the same order."""
    runs = {arm: own for arm in arms if (own := load(folder, arm, place))}
    seeds = sorted(set.intersection(*map(set, runs.values()))) if runs else []
    return {arm: [row for seed in seeds for row in own[seed]] for arm, own in runs.items()}


def mean(rows: Sequence[Row], key: str, digits: int = 3) -> str:
    values = [row[key] for row in rows if row.get(key) is not None]
    return f"{np.mean(values):.{digits}f}" if values else ""


def difference(first: Sequence[Row], second: Sequence[Row], key: str, form: str = "+.2f") -> str:
    pairs = [(a, b) for a, b in zip(first, second, strict=True) if None not in (a.get(key), b.get(key))]
    return ratio(((recordings().get(a["scenario"], a["scenario"]), a[key] - b[key], 1) for a, b in pairs), form)


def report_negotiation(folder: Path) -> None:
    runs = episodes(folder, "negotiation", ("untrained", *TRAINED, "privileged"))
    ours, untrained, time = runs["end-to-end"], runs["untrained"], "time_or_failure"
    print_table(
        [f"{len(ours)} episodes", "Success", "At-fault", "Contact", "Imposed braking", "Time", "End to end minus it"],
        (
            [
                arm,
                *(mean(rows, key) for key in ("success", "at_fault_collision", "contact")),
                mean(rows, "imposed_braking", 2),
                mean(rows, time, 2),
                difference(ours, rows, time),
            ]
            for arm, rows in runs.items()
        ),
    )
    print("Imposed braking, end to end minus untrained:", difference(ours, untrained, "imposed_braking"))
    for arm, rows in runs.items():
        both = [(a, b) for a, b in zip(rows, untrained, strict=True) if a["success"] and b["success"]]
        where_both = difference(*zip(*both, strict=True), time)
        print(f"{arm} minus untrained: {difference(rows, untrained, time)}; where both succeed, {where_both}")
        turning = [row["comfort"] for row in rows if row["task"] == "turn_across"]
        print(f"    comfortable in {sum(turning):.0f} of {len(turning)} episodes where a car may turn across")
    print()


def report_elsewhere(folder: Path) -> None:
    parts: dict[str, tuple[str, Callable[[Row], bool]]] = {
        "Outside the ranges": ("negotiation", lambda row: row["range"] == "outside"),
        "Among SUMO's drivers": ("negotiation", lambda row: row["drivers"] == "sumo"),
        "Hidden intent": ("negotiation", lambda row: row["drivers"] in ("acting", "harmless")),
    }
    parts |= {place: (place, lambda _: True) for place in ("no-link", "interaction", "towns", "ngsim", "k733")}
    table = []
    for name, (place, counts) in parts.items():
        if len(runs := episodes(folder, place, ("untrained", "end-to-end"))) == 2:
            untrained, ours = ([row for row in rows if counts(row)] for rows in runs.values())
            keys = ("score",) if "score" in ours[0] else ("success", "time_or_failure")
            faults = [sum(map(is_at_fault, rows)) for rows in (untrained, ours)]
            for key in keys:
                figures = [mean(untrained, key), mean(ours, key), difference(ours, untrained, key, "+.3f")]
                table.append([name, str(len(ours)), key, *figures, *map(str, faults)])
    header = ["Where", "Episodes", "Figure", "Untrained", "End to end", "Difference", "Its at-fault", "Ours"]
    print_table(header, table)


def is_at_fault(row: Row) -> bool:
    return bool(row.get("at_fault_collision")) or row.get("no_at_fault_collision", 1) < 1


def report_hindsight(folder: Path) -> None:
    windows = json.loads((folder / "yardsticks.json").read_text())
    runs = {arm: np.array(list(own.values())) for arm in TRAINED if (own := load(folder, arm, "hindsight"))}
    runs |= {key: np.array([[row[key] for row in windows]]) for key in ("constant_velocity", "true_futures")}
    names, base = [recordings()[row["scenario"]] for row in windows], runs["two-stage"].mean(0)
    gap = base - runs["true_futures"][0]
    print_table(
        [f"{len(windows)} windows", "Mean cost", "Median", "Share of the gap from two-stage to the truth"],
        (
            [
                arm,
                by_seed(own.mean(1)),
                by_seed(np.median(own, 1)),
                ratio(zip(names, base - own.mean(0), gap, strict=True)),
            ]
            for arm, own in runs.items()
        ),
    )


def report_open_loop(folder: Path) -> None:
    table = []
    for place, arm in ((place, arm) for place in ("ngsim", "k733", "argoverse2") for arm in TRAINED):
        if runs := list(load(folder, arm, f"open-{place}").values()):
            ratios = [
                by_seed(run[f"{figure}{own}"] / run[f"{figure}_constant_velocity"] for run in runs)
                for figure, own in (("prediction/fde", "_top1"), ("plan/ade", ""))
            ]
            calibration = by_seed(run["prediction/calibration_error"] for run in runs)
            steady = by_seed(runs[0][f"{figure}_constant_velocity"] for figure in ("prediction/fde", "plan/ade"))
            table.append([f"{place}, {runs[0]['windows']} windows", arm, *ratios, calibration, steady])
    print_table(["Where", "Arm", "FDE ratio", "Plan's ADE ratio", "Calibration error", "Constant velocity [m]"], table)


def report_drivers(folder: Path) -> None:
    table = []
    for arm in ("frozen", "end-to-end"):
        for seed, rows in load(folder, arm, "drivers").items():
            learned, true = (np.array([row[key] for row in rows]).T for key in ("learned", "true"))
            correlations = [f"{spearmanr(*pair).statistic:.2f}" for pair in zip(learned, true, strict=True)]
            errors = [
                ratio(((row["driver"].split()[0], row[key], row["error_default"]) for row in rows), ".2f")
                for key in ("error_learned", "error_true")
            ]
            table.append([arm, seed, str(len(rows)), *correlations, *errors])
    print_table(["Arm", "Seed", "Drivers", *TRAITS, "Error over the default driver's", "With true traits"], table)


def plot_traits(rows: Sequence[Row], path: Path) -> None:
    figure = Figure(figsize=(11, 2.5), layout="constrained")
    learned, true = (np.array([row[key] for row in rows]).T for key in ("learned", "true"))
    for axes, name, y, x in zip(figure.subplots(1, len(TRAITS)), TRAITS, learned, true, strict=True):
        axes.scatter(x, y, s=8, alpha=0.6)
        axes.set(title=name, xlabel=f"True; rank correlation {spearmanr(x, y).statistic:.2f}")
    figure.axes[0].set(ylabel="Learned")
    save_figure(figure, path)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    if load(out, "end-to-end", "negotiation") and load(out, "untrained", "negotiation"):
        report_negotiation(out)
    report_elsewhere(out)
    if load(out, "two-stage", "hindsight"):
        report_hindsight(out)
    report_open_loop(out)
    report_drivers(out)
    if first := load(out, "end-to-end", "drivers").get("0"):
        plot_traits(first, out / "traits.png")
