"""The tables of docs/results.md, from what train/arms.sh has finished:   python train/arms_report.py runs/arms"""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ijp_torch.evaluation.bootstrap import bootstrap
from ijp_torch.evaluation.report.comparison import paired_difference

ARMS = ("a", "b", "c")
OPEN_LOOP = {
    "Prediction FDE": "prediction/fde_top1",
    "Best of 4 per agent": "prediction/fde_best_of_4_per_agent",
    "Calibration error": "prediction/calibration_error",
    "Plan ADE": "plan/ade",
    "Plan FDE": "plan/fde",
    "Plan overlaps": "plan/collision_rate",
}
COUNTERFACTUAL = {name.title(): f"counterfactual/ade_{name}" for name in ("unconditioned", "joint", "conditioned")}
CLOSED_LOOP = (
    "score",
    "no_at_fault_collision",
    "drivable_area",
    "progress",
    "time_to_collision",
    "comfort",
    "forced_braking_rate",
)
Metrics = dict[str, Any]


def load(folder: Path, pattern: str) -> list[Metrics]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"{pattern}/metrics.json"))]


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print(*("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]), "", sep="\n")


def cell(runs: list[Metrics], key: str) -> str:
    """The mean over seeds, and their standard deviation."""
    group, name = key.split("/")
    values = [run[group][name] for run in runs]
    return f"{np.mean(values):.3f}" + (f" ± {np.std(values, ddof=1):.3f}" if len(values) > 1 else "")


def interval(found: dict[str, float | None], sign: str = "") -> str:
    return "{mean:{sign}.3f} ({low:{sign}.3f} to {high:{sign}.3f})".format(**found, sign=sign)


def compare(first: list[Metrics], key: str, second: list[Metrics], other_key: str, ratio: bool) -> str:
    """One figure against another, each pooled over the seeds, with scenarios resampled."""
    totals = [
        [
            np.sum([run["by_scenario"][name][own] for run in runs], 0)
            for runs, own in ((first, key), (second, other_key))
        ]
        for name in first[0]["by_scenario"]
    ]
    combine = np.divide if ratio else np.subtract
    return interval(bootstrap(np.array(totals), lambda sums: combine(*(sums[:, 0] / sums[:, 1]))), "" if ratio else "+")


def report_open_loop(folder: Path) -> None:
    test, replayed = (
        {arm: load(folder, f"[0-9]*/{arm}/{name}") for arm in ARMS} for name in ("test", "counterfactual")
    )
    if not all([*test.values(), *replayed.values()]):
        return
    for runs, columns in ((test, OPEN_LOOP), (replayed, COUNTERFACTUAL)):
        rows = (
            [arm.upper(), str(len(own)), *(cell(own, key) for key in columns.values())] for arm, own in runs.items()
        )
        print_table(["Arm", "Seeds", *columns], rows)
    (a, b, c), fde, ade, overlaps = test.values(), "prediction/fde_top1", "plan/ade", "plan/collision_rate"
    joint, alone = COUNTERFACTUAL["Joint"], COUNTERFACTUAL["Unconditioned"]
    rows = {
        "Prediction FDE, C / constant velocity": (c, fde, c, "prediction/fde_constant_velocity", True),
        "Prediction FDE, C / A": (c, fde, a, fde, True),
        "Plan ADE, C / A": (c, ade, a, ade, True),
        "Plan ADE, C less B [m]": (c, ade, b, ade, False),
        "Plan overlaps, C less B": (c, overlaps, b, overlaps, False),
        "Plan overlaps, C less A": (c, overlaps, a, overlaps, False),
        "Counterfactual ADE of C, joint / unconditioned": (replayed["c"], joint, replayed["c"], alone, True),
    }
    print_table(["Figure", "Measured (95%)"], ([name, compare(*own)] for name, own in rows.items()))


def report_closed_loop(folder: Path) -> None:
    for source in ("generated", "replay"):
        patterns = {"C": f"0/c/{source}-ijp", "A": f"0/a/{source}-ijp", "`tpp` with A's predictor": f"0/a/{source}-tpp"}
        runs = {name: found[0] for name, pattern in patterns.items() if (found := load(folder, pattern))}
        rows = [
            [
                name,
                *(f"{next(iter(run['planners'].values()))[key]:.3f}" for key in CLOSED_LOOP),
                "" if name == "C" else interval(paired_difference(runs["C"]["episodes"], run["episodes"]), "+"),
            ]
            for name, run in runs.items()
            if "C" in runs
        ]
        print_table(
            [source.title(), *(key.replace("_", " ").capitalize() for key in CLOSED_LOOP), "Lead of C (95%)"], rows
        )


def report_variants(folder: Path) -> None:
    columns = ("Prediction FDE", "Plan ADE", "Plan overlaps")
    found = {path.name: load(path, "val") for path in sorted(folder.glob("variants/*"))}
    print_table(
        ["Variant", *columns],
        ([f"`{name}`", *(cell(own, OPEN_LOOP[key]) for key in columns)] for name, own in found.items() if own),
    )


if __name__ == "__main__":
    for report in (report_variants, report_open_loop, report_closed_loop):
        report(Path(sys.argv[1]))
