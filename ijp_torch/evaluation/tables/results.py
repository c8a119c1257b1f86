"""Stored evaluations of any kind in one form: for each planner, its sums and counts by episode or scenario."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ijp_torch.core.errors import InputError
from ijp_torch.evaluation.closed_loop.trial import SIMULATOR_FAILURE
from ijp_torch.evaluation.report.comparison import FIGURES
from ijp_torch.evaluation.stored import CLOSED_LOOP, OPEN_LOOP, SUITE, kind_of, read_metrics, suite_of
from ijp_torch.evaluation.suite.figures import FIGURES as SUITE_FIGURES
from ijp_torch.evaluation.suite.figures import KM, rate_of
from ijp_torch.runtime.text import writable


class Case(NamedTuple):
    """What two planners must share to be compared: an episode, or in open loop a scenario."""

    split: str
    scenario: str
    ego: str


class Result(NamedTuple):
    """One planner in one evaluation."""

    name: str
    folder: str
    source: str
    checkpoint: str | None
    fingerprint: str | None
    """Equal for equal weights and settings; None where the file does not say."""
    cases: dict[Case, dict[str, tuple[float, float]]]
    """By figure, a sum and a count."""
    unpaired: frozenset[Case] = frozenset()
    """Episodes whose simulator died, which say nothing of the planner."""


def read_results(folders: Sequence[Path]) -> tuple[str, list[Result]]:
    """Their kind, and all their planners. Evaluations whose figures do not compare are refused."""
    results, conditions = list[Result](), dict[str, Path]()
    for folder in folders:
        metrics = read_metrics(folder)
        try:
            kind = kind_of(metrics)
            conditions.setdefault(_conditions(metrics), folder)
            results += _results(metrics, writable(str(folder)))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{folder}: its metrics.json is damaged: {type(error).__name__}: {error}") from error
    if len(conditions) > 1:
        listed = ", and ".join(f"{folder} is of the {what}" for what, folder in conditions.items())
        raise InputError(f"these figures do not compare: {listed}")
    if not results:
        raise InputError("the evaluations hold no results")
    return kind, results


def _conditions(metrics: dict[str, Any]) -> str:
    kind = kind_of(metrics)
    sensing = "" if (level := metrics.get("sensing_level", "perfect")) == "perfect" else f", sensing {level}"
    if kind == CLOSED_LOOP:
        return f"{kind} with {metrics['traffic']} traffic{sensing}"
    if kind == SUITE:
        options = "".join(f", {name} {value}" for name, value in metrics.get("options", {}).items())
        return f"{suite_of(metrics)} {kind}, version {metrics['suite_version']}{options}{sensing}"
    return f"{kind} with counterfactuals" if "counterfactual" in metrics else kind


def _results(metrics: dict[str, Any], folder: str) -> Iterator[Result]:
    kind, split = kind_of(metrics), metrics.get("split", "test")
    for name, own in metrics.get("planners", {folder: metrics}).items():  # the open loop once named no planner
        about = metrics.get("evaluated", {}).get(name, {})
        result = Result(name, folder, metrics.get("source", ""), about.get("checkpoint"), about.get("fingerprint"), {})
        if kind == OPEN_LOOP:
            for scenario, sums in own["by_scenario"].items():
                result.cases[Case(split, scenario, "")] = {key: (float(a), float(b)) for key, (a, b) in sums.items()}
            yield result
            continue
        figures, died = metrics.get("figures", SUITE_FIGURES if kind == SUITE else FIGURES), set()
        for record in (record for record in metrics["episodes"] if record["planner"] == name):
            case = Case(split, record["scenario"], record.get("ego", ""))
            result.cases[case] = {key: (float(record[key]), 1.0) for key in figures if record.get(key) is not None}
            if record.get("outcome") == SIMULATOR_FAILURE:
                died.add(case)
            else:
                for key in metrics.get("per_km", ()):
                    result.cases[case][rate_of(key)] = float(record[key]), float(record[KM])
        yield result._replace(unpaired=frozenset(died))
