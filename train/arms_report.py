"""The tables of docs/results.md, from what train/arms.sh has finished:   python train/arms_report.py runs

The untrained planner's rows are read from the runs of `train/interaction.sh test` and `train/closed_loop.sh replay`.
"""

import json
import os
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch import read_scenario

Metrics = dict[str, Any]
RESAMPLES, SAME_TRAFFIC = 10_000, 0.3
PREDICTORS = {"A": "a", "Weighted": "weighted", "C": "c"}


def load(folder: Path, pattern: str) -> list[Metrics]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob(pattern))]


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print(*("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]), "", sep="\n")


def spread(values: Iterable[float], digits: int = 3) -> str:
    """The mean over seeds, and their standard deviation."""
    values = list(values)
    return f"{np.mean(values):.{digits}f}" + (f" ± {np.std(values, ddof=1):.{digits}f}" if len(values) > 1 else "")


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


def interval(
    strata: list[list[tuple[str, Any]]], statistic: Callable[[np.ndarray], np.ndarray], form: str = "+.2f"
) -> str:
    """A statistic of the sum of some (scenario, row), with distinct recordings resampled within each stratum."""
    random, whole, drawn = np.random.default_rng(0), 0.0, 0.0
    for rows in strata:
        groups: dict[str, np.ndarray] = {}
        for scenario, row in rows:
            name = recordings().get(scenario, scenario)
            groups[name] = groups.get(name, 0.0) + np.asarray(row, float)
        totals = np.array(list(groups.values()))
        whole = whole + totals.sum(0)
        drawn = drawn + totals[random.integers(len(totals), size=(RESAMPLES, len(totals)))].sum(1)
    low, high = np.quantile(statistic(np.transpose(drawn)), [0.025, 0.975])
    return f"{statistic(np.asarray(whole)):{form}} ({low:{form}} to {high:{form}})"


def ratio(total: np.ndarray) -> np.ndarray:
    return total[0] / total[1]


def report_hindsight(arms: Path) -> None:
    (windows,) = load(arms, "yardsticks-test.json")
    runs = {name: load(arms, f"[0-9]/{arm}/hindsight-test.json") for name, arm in PREDICTORS.items()}
    rows = [[name, *(spread((np.mean(run[kind]) for run in own), 2) for kind in windows)] for name, own in runs.items()]
    first, last = (
        [name, *(f"{np.mean([row[key] for row in own]):.2f}" for own in windows.values())]
        for name, key in (("Constant velocity", "constant_velocity"), ("True futures", "true_futures"))
    )
    sizes = {
        kind: len({recordings().get(row["scenario"], row["scenario"]) for row in own}) for kind, own in windows.items()
    }
    print_table(
        ["Futures", *(f"{kind}: {len(own)} windows of {sizes[kind]}" for kind, own in windows.items())],
        [first, *rows, last],
    )

    def closed(better: str, worse: str, kind: str) -> list[tuple[str, Any]]:
        gain, gap = (np.mean([run[kind] for run in runs[name]], 0) for name in (better, "A"))
        gain = np.mean([run[kind] for run in runs[worse]], 0) - gain
        return [(row["scenario"], (gain[i], gap[i] - row["true_futures"])) for i, row in enumerate(windows[kind])]

    pairs = {"C": ("C", "A"), "Weighted": ("Weighted", "A"), "C minus weighted": ("C", "Weighted")}
    kinds = [*([kind] for kind in windows), list(windows)]
    print_table(
        ["Share of the gap closed", *windows, "Both"],
        (
            [name, *(interval([closed(*pair, kind) for kind in own], ratio) for own in kinds)]
            for name, pair in pairs.items()
        ),
    )


def report_open_loop(arms: Path) -> None:
    def figure(runs: list[Metrics], key: str) -> list[float]:
        group, name = key.split("/")
        return [run[group][name] for run in runs]

    def pooled(first: list[Metrics], key: str, second: list[Metrics], other: str) -> str:
        def total(runs: list[Metrics], own: str, scenario: str) -> float:
            return float(np.mean([run["by_scenario"][scenario][own][0] for run in runs]))

        rows = [(name, (total(first, key, name), total(second, other, name))) for name in first[0]["by_scenario"]]
        return interval([rows], ratio, ".3f")

    test = {arm.upper(): load(arms, f"[0-9]/{arm}/ngsim/metrics.json") for arm in "abc"}
    keys = [
        "fde_constant_velocity",
        "fde_top1",
        "fde_best_of_4_per_agent",
        "fde_best_of_4_per_scene",
        "calibration_error",
    ]
    keys = [*(f"prediction/{key}" for key in keys), "yielding/share", "yielding/log_loss", "yielding/calibration_error"]
    print_table(["Predictor", *keys], ([arm, *(spread(figure(test[arm], key)) for key in keys)] for arm in "AC"))
    print_table(["C / A", "Measured"], ([key, pooled(test["C"], key, test["A"], key)] for key in keys[1:4]))
    print("Calibration errors by seed:", {arm: np.round(figure(test[arm], keys[4]), 3).tolist() for arm in "AC"}, "\n")

    rows, steady = [], "plan/ade_constant_velocity"
    for name, arm, suffix, key in (
        ("A", "a", "", "plan/ade"),
        ("B without the forecast", "b", "-no-forecast", "plan/ade"),
        ("B", "b", "", "plan/ade"),
        ("C", "c", "", "plan/ade"),
        ("C's forecast itself", "c", "", "plan/ade_forecast"),
    ):
        ngsim, k733 = (load(arms, f"[0-9]/{arm}/{place}{suffix}/metrics.json") for place in ("ngsim", "k733"))
        elsewhere = spread(np.divide(figure(k733, key), figure(k733, steady)), 2) if k733 else ""
        overlaps = spread(figure(ngsim, "plan/collision_rate")) if key == "plan/ade" else ""
        rows.append([name, spread(figure(ngsim, key)), pooled(ngsim, key, ngsim, steady), overlaps, elsewhere])
    print_table(["Plan", "ADE [m]", "Over constant velocity", "Overlaps", "On k733"], rows)
    print("C / B:", pooled(test["C"], "plan/ade", test["B"], "plan/ade"))
    print("Constant velocity:", figure(ngsim, steady)[0], figure(k733, steady)[0], "\n")


def report_driving(runs: dict[str, list[Metrics]], columns: tuple[str, ...], compared: tuple[str, ...]) -> None:
    """Seeds are pooled. A figure that an episode lacks, such as the time of a failure, drops out of a comparison."""
    episodes = {
        name: [
            {(row["scenario"], row.get("ego")): row for row in run["episodes"] if row["planner"] == "ijp"}
            for run in own
        ]
        for name, own in runs.items()
        if own
    }
    driven = list(episodes["C"][0])

    def mean(run: dict[Any, Metrics], key: str) -> float:
        return float(np.mean([run[one][key] for one in driven if run[one][key] is not None]))

    def difference(other: str, key: str) -> str:
        ours, theirs = episodes["C"], episodes[other]
        if len(theirs) < len(ours):  # the untrained planner has no seeds, and a control has the first alone
            ours, theirs = (ours, theirs * len(ours)) if other == "Untrained" else (ours[:1], theirs)
        values = [(one[0], a[one][key], b[one][key]) for a, b in zip(ours, theirs, strict=True) for one in driven]
        return interval([[(name, (a - b, 1)) for name, a, b in values if None not in (a, b)]], ratio, "+.3f")

    print_table(
        ["Pair", "Seeds", *columns],
        (
            [name, str(len(own)), *(spread(mean(run, key) for run in own) for key in columns)]
            for name, own in episodes.items()
        ),
    )
    print_table(
        ["C minus", *compared],
        ([name, *(difference(name, key) for key in compared)] for name in episodes if name != "C"),
    )


def report_closed_loop(arms: Path) -> None:
    names = {"A": "a", "C's predictor, hand-tuned planner": "c-hand-tuned", "B": "b", "C": "c"}
    for place, untrained, columns, compared in (
        (
            "suite",
            "interaction-test",
            ("success", "at_fault_collision", "contact", "time_to_goal", "imposed_braking", "comfort"),
            ("success", "contact", "time_to_goal", "imposed_braking"),
        ),
        (
            "replay",
            "replay",
            ("score", "no_at_fault_collision", "progress", "time_to_collision", "comfort", "red_light_rate"),
            ("score", "red_light_rate"),
        ),
    ):
        runs = {name: load(arms, f"[0-9]/{arm}/{place}/metrics.json") for name, arm in names.items()}
        if runs["C"]:
            report_driving({"Untrained": load(arms.parent, f"{untrained}/metrics.json"), **runs}, columns, compared)


if __name__ == "__main__":
    folder = Path(sys.argv[1], "arms")
    if load(folder, "[0-9]/c/hindsight-test.json"):
        report_hindsight(folder)
    if load(folder, "[0-9]/c/k733/metrics.json"):
        report_open_loop(folder)
    report_closed_loop(folder)
