"""Open-loop evaluation: one prediction and one plan per window, against what happened."""

import json
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.data import Subset

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.cache import prepare_windows, thinned_listing
from ijp_torch.datasets.generated.suite import Split
from ijp_torch.datasets.samples import Sample, Sampling, collate_samples
from ijp_torch.datasets.sources import is_generated, list_source
from ijp_torch.evaluation import METRICS_VERSION
from ijp_torch.evaluation.bootstrap import paired_interval
from ijp_torch.evaluation.figures import Sums, counterfactual_sums, figures_of, headroom_sums, open_loop_sums
from ijp_torch.evaluation.hindsight import yardstick_plans
from ijp_torch.evaluation.lineage import lineage
from ijp_torch.evaluation.planners import LOG, Entry
from ijp_torch.evaluation.regret import WindowRecord, regret_summary, regret_sums, window_records
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.planning.plan import pick
from ijp_torch.runtime.cores import default_workers
from ijp_torch.runtime.files import make_folder, write_json
from ijp_torch.runtime.progress import with_progress
from ijp_torch.runtime.text import writable
from ijp_torch.world.scene import Counterfactual, Future, Scene
from ijp_torch.world.tracks import Kind

Totals = dict[str, dict[str, list[float]]]
"""By scenario and figure, a sum and a count."""

_BATCH_SIZE, _PART_SIZE = 16, 256
_GENERATED_SCENARIOS = 11
_log = logging.getLogger(__name__)


def open_loop_of_source(
    source: str,
    entries: Sequence[Entry],
    folder: Path,
    *,
    counterfactual: bool,
    headroom: bool,
    parked_egos: bool,
    scenarios: int | None,
    windows: int | None,
    device: str | None,
    seed: int,
    split: Split,
    workers: int | None,
    shard: Shard,
    use_wandb: bool,
    report: bool,
) -> dict[str, Any]:
    """Cut a source into windows, evaluate each entry on them, and return the content of `metrics.json`.

    The first entry is compared with each other, and its figures are also at the top level. Without `report`, only
    the parts are written.
    """
    device = _checked_device(device or "cpu")
    _check_entries(entries)
    if (counterfactual or scenarios) and not is_generated(source):
        option = "counterfactual" if counterfactual else "scenarios"
        raise InputError(f"--{option} is for generated scenarios, and the source is {source}")
    listing = thinned_listing(list_source(source, split, scenarios or _GENERATED_SCENARIOS, seed), windows, seed)
    sampling = Sampling(counterfactual=counterfactual, parked_egos=parked_egos or counterfactual)
    cuts = {
        config: prepare_windows(listing, replace(sampling, scene=config), "evaluate", workers or default_workers())
        for config in dict.fromkeys(entry.pair.scene_config for entry in entries)
    }
    if len({len(cut) for cut in cuts.values()}) > 1:
        _log.warning("the pairs' scene settings give them different windows, so only their scenarios are paired")
    evaluated = lineage(entries)  # before they run, since a predictor may keep what it last saw
    parts, planners, records = make_folder(folder) / "parts", {}, {}
    for entry in entries:
        sample = cuts[entry.pair.scene_config].sample(windows, seed)
        figures, records[entry.name] = _evaluate(entry, sample, parts, device, shard, headroom)
        planners[entry.name] = figures | regret_summary(records[entry.name])
    (first, *others), cut = planners, cuts[entries[0].pair.scene_config]
    about = {"source": source, "split": split, "seed": seed, "scenarios": cut.scenarios, "skipped_files": cut.skipped}
    about["parked_egos"] = parked_egos
    metrics = {"format_version": METRICS_VERSION, **about, **evaluated, **planners[first], "planners": planners}
    metrics["differences"] = {name: _differences(planners[first], planners[name]) for name in others}
    metrics = writable(metrics)
    if shard == ALL and report:
        from ijp_torch.evaluation.report.open_loop_outputs import write_outputs

        samples = {entry.name: cuts[entry.pair.scene_config] for entry in entries}
        write_outputs(folder, metrics, entries, samples, records, listing, use_wandb)
    return metrics


def _check_entries(entries: Sequence[Entry]) -> None:
    for entry in entries:
        if entry.kind == LOG:
            raise InputError("--planner log is the recording, which the open loop compares plans with")
        entry.build()
    spans = {round(entry.pair.scene_config.horizon * entry.pair.scene_config.dt, 6): entry.name for entry in entries}
    if len(spans) > 1:
        listed = " and ".join(f"{name} plans {span:g} s ahead" for span, name in spans.items())
        raise InputError(f"{listed}, so their errors do not compare; compare them in closed loop")


def _differences(first: dict[str, Any], second: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By `group/name`, for each figure that both have."""

    def by_figure(figures: dict[str, Any]) -> Totals:
        totals = Totals()
        for scenario, sums in figures["by_scenario"].items():
            for name, own in sums.items():
                totals.setdefault(name, {})[scenario] = own
        return totals

    ours, theirs = by_figure(first), by_figure(second)
    return {name: paired_interval(own, theirs[name]) for name, own in ours.items() if name in theirs}


def _checked_device(name: str) -> str:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"--device {name}: {str(error).splitlines()[0]}") from error
    return name


def evaluate_open_loop(
    entry: Entry,
    windows: Subset[Sample],
    folder: Path | None = None,
    device: str = "cpu",
    shard: Shard = ALL,
    headroom: bool = False,
) -> dict[str, Any]:
    """The figures over all windows, and their sums and counts by scenario. A failed plan counts like any other.

    Args:
        folder: Where finished parts are kept, and found again by a later call.
        shard: Which parts to take.
        headroom: Also plan for constant velocity and for the true futures, and give the hindsight costs.
    """
    return _evaluate(entry, windows, folder, device, shard, headroom)[0]


@torch.no_grad()
def _evaluate(
    entry: Entry, windows: Subset[Sample], folder: Path | None, device: str, shard: Shard, headroom: bool
) -> tuple[dict[str, Any], list[WindowRecord]]:
    """Also the windows that have a regret."""
    identity = (entry.digest(), windows.dataset.identity, headroom) if folder else None  # type: ignore[attr-defined]
    measure, totals, records = _measure(entry, device, headroom), Totals(), list[WindowRecord]()
    parts = shard.of([windows.indices[start : start + _PART_SIZE] for start in range(0, len(windows), _PART_SIZE)])
    for part in with_progress(parts, "Evaluating", len(parts)):
        path = folder and folder / f"{digest(identity, list(part))}.json"
        own, rows = (path and _read_part(path)) or (None, [])
        if own is None:
            own, numbers = {}, iter(part)
            for scene, future in _batches(Subset(windows.dataset, part), device):
                sums = {name: values.tolist() for name, values in measure(scene, future).items()}
                rows += window_records(scene, sums, [next(numbers) for _ in scene.frames])
                for index, frame in enumerate(scene.frames):
                    _add(own, frame.scenario, {name: values[index] for name, values in sums.items()})
            if path:
                content = {"totals": own, "checksum": digest(own), "windows": rows, "windows_checksum": digest(rows)}
                write_json(path, {"format_version": METRICS_VERSION, **content})
        records += rows
        for scenario, sums in own.items():
            _add(totals, scenario, sums)

    overall = Totals()
    for sums in totals.values():
        _add(overall, "", sums)
    shown = {name: {key: value for key, value in sums.items() if "#" not in key} for name, sums in totals.items()}
    return {**figures_of(overall.get("", {})), "windows": sum(map(len, parts)), "by_scenario": shown}, records


def _measure(entry: Entry, device: str, headroom: bool) -> Callable[[Scene, Future], Sums]:
    predictor, joint = entry.pair.predictor.to(device).eval(), entry.pair.planner.to(device)
    planner = entry.build()

    def measure(scene: Scene, future: Future) -> Sums:
        prediction = predictor(scene)
        if not isinstance(future, Counterfactual):
            plan = planner(scene, prediction, None)
            sums = open_loop_sums(scene, future, prediction, plan)
            if headroom:
                sums |= headroom_sums(scene, future, plan, *yardstick_plans(scene, future, prediction, planner))
                sums |= regret_sums(scene, future, prediction, sums)
            return sums
        predictions = {"unconditioned": prediction}
        if getattr(predictor, "takes_ego_plan", False):
            predictions["conditioned"] = predictor(scene, future.states[:, 0])
        answers = {name: pick(own.states, own.logits.argmax(1)) for name, own in predictions.items()}
        response = joint.respond(scene, prediction, future.states[:, 0])
        return counterfactual_sums(future, {"joint": response.states, **answers}, scene.kind != Kind.STATIC)

    return measure


def _batches(windows: Subset[Sample], device: str) -> Iterator[Sample]:
    for start in range(0, len(windows), _BATCH_SIZE):
        scene, future = collate_samples([windows[i] for i in range(start, min(start + _BATCH_SIZE, len(windows)))])
        yield scene.to(device), future.to(device)


def _add(totals: Totals, scenario: str, sums: dict[str, Sequence[float]] | dict[str, list[float]]) -> None:
    own = totals.setdefault(scenario, {})
    own |= {name: np.add(own.get(name, 0.0), values).tolist() for name, values in sums.items()}


def _read_part(path: Path) -> tuple[Totals, list[WindowRecord]] | None:
    """None if it is missing or damaged. The first parts had neither checksums nor windows."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads(path.read_bytes())
        totals, rows = content["totals"], content.get("windows", [])
        checksums = {"checksum": digest(totals), "windows_checksum": digest(rows)}
        is_sound = all(content.get(key, own) == own for key, own in checksums.items())
        if content["format_version"] == METRICS_VERSION and is_sound:
            return totals, [WindowRecord(*row) for row in rows]
    return None
