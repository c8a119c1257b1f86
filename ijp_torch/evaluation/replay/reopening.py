"""Finding one step of an episode in an evaluation's folder."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ijp_torch.core.digests import digest
from ijp_torch.core.errors import InputError
from ijp_torch.datasets.generated.suite import Split
from ijp_torch.datasets.sources import is_generated, list_source
from ijp_torch.evaluation.closed_loop.excerpts import Excerpt, GeneratedExcerpt, RecordedExcerpt
from ijp_torch.evaluation.closed_loop.scenario_trial import ScenarioTrial
from ijp_torch.evaluation.closed_loop.sensing import read_sensing
from ijp_torch.evaluation.closed_loop.trial import Trial
from ijp_torch.evaluation.entries import make_entries
from ijp_torch.evaluation.lineage import is_pairless
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.replay.replanning import Replanned, replan
from ijp_torch.evaluation.score.rollout import Rollout
from ijp_torch.evaluation.stored import OPEN_LOOP, SUITE, kind_of, read_metrics, suite_of
from ijp_torch.evaluation.suite.trial import SuiteTrial
from ijp_torch.runtime.text import writable
from ijp_torch.suites.interface import EpisodeId
from ijp_torch.suites.registry import find_suite
from ijp_torch.world.scenario import Scenario
from ijp_torch.world.tracks import SAME_TIME, Kind, Track

_BEFORE_A_FAILURE = 1.0
"""Without a time, the step is that so long before the episode's first event [s]."""
_log = logging.getLogger(__name__)


class Reopened(NamedTuple):
    """A step, planned again."""

    scenario: Scenario
    """The episode's map, with the ego's track as it was driven."""
    planner: str
    replanned: Replanned


def reopen(
    folder: Path,
    number: int,
    time: float | None,
    planner: str | None = None,
    checkpoints: Sequence[str] | None = None,
    allow_import: bool = False,
) -> Reopened:
    """The plan that was being driven at some time of a stored episode.

    Args:
        planner: Whose episode, by its name in the evaluation; by default the first's.
        checkpoints: In place of the one that was evaluated.
    """
    metrics = read_metrics(folder)
    if kind_of(metrics) == OPEN_LOOP:
        raise InputError(f"{folder}: an open-loop evaluation has no episodes; its report names each window's command")
    try:
        record = _record_of(metrics, planner, number)
        entry = _entry_of(metrics, record["planner"], checkpoints, allow_import)
        trial = _suite_trial(metrics, record, allow_import) if kind_of(metrics) == SUITE else _trial(metrics, record)
    except (KeyError, TypeError, StopIteration) as error:
        raise InputError(f"{folder}: its metrics.json is damaged: {type(error).__name__}: {error}") from error
    rollout, tracks = _read_rollout(folder / "rollouts.parquet", record["planner"], number)
    if isinstance(trial, ScenarioTrial):
        _check_recording(trial.excerpt.build(), rollout, tracks)
    first, last = rollout.times[[0, -1]].tolist()
    if time is None:
        time = max([first, *(event["time"] - _BEFORE_A_FAILURE for event in record.get("events", [])[:1])])
    if not first - SAME_TIME <= time <= last + SAME_TIME or first == last:
        raise InputError(f"--time {time:g}: episode {number} was driven from {first:g} s to {last:g} s")
    frame = min(int(np.searchsorted(rollout.times, time + SAME_TIME)) - 1, len(rollout.times) - 2)
    (replanned,) = replan(entry, trial, rollout, tracks, only=frame)
    return Reopened(_as_driven(trial, record["scenario"], rollout, tracks), record["planner"], replanned)


def _record_of(metrics: dict[str, Any], planner: str | None, number: int) -> dict[str, Any]:
    planner = next(iter(metrics["planners"])) if planner is None else planner
    if planner not in metrics["planners"]:
        raise InputError(f"--planner {planner}: the evaluation has only {', '.join(metrics['planners'])}")
    own = {record["episode"]: record for record in metrics["episodes"] if record["planner"] == planner}
    if number not in own:
        raise InputError(f"--episode {number}: the evaluation has episodes 0 to {len(own) - 1}")
    return own[number]


def _entry_of(metrics: dict[str, Any], name: str, checkpoints: Sequence[str] | None, allow_import: bool) -> Entry:
    about = metrics.get("evaluated", {}).get(name, {})
    kind, place = about.get("planner", name), about.get("path")
    if is_pairless(kind):
        raise InputError(f"{name} drives without plans; choose another with --planner")
    if not checkpoints and about.get("live"):
        raise InputError(f"{name} was evaluated as a live {about['live'][0]}; save it, and name it with --checkpoint")
    if {":", "."} & set(kind.partition("@")[0]) and not allow_import:
        raise InputError(f"the evaluation names the class {kind}; if you trust its folder, pass --allow-import")
    entry, *more = make_entries([kind], checkpoints or place, allow_import=allow_import)
    if more:
        raise InputError("--checkpoint is given several times, and this command takes one")
    if not checkpoints and (entry.origin or {}).get("sha256") != about.get("sha256"):
        _log.warning("%s has changed since it was evaluated", place)
    return entry


def _suite_trial(metrics: dict[str, Any], record: dict[str, Any], allow_import: bool) -> SuiteTrial:
    suite = find_suite(suite_of(metrics))[0].with_options(metrics.get("options", {}))
    if suite.runs_users_code and not allow_import:
        raise InputError(f"the evaluation runs {metrics['source']}; if you trust its folder, pass --allow-import")
    if metrics["suite_version"] != suite.version:
        raise InputError(
            f"the evaluation is of version {metrics['suite_version']} of {suite.name}, and this is {suite.version}"
        )
    suite.check_installation()
    identity = EpisodeId(record["task"], int(record["scenario"].rpartition(":")[2]), metrics["split"])
    return SuiteTrial(suite, suite.checked(identity), read_sensing(metrics.get("sensing")))


def _trial(metrics: dict[str, Any], record: dict[str, Any]) -> ScenarioTrial:
    """Everyone's place will come from the store, so the traffic need not react."""
    return ScenarioTrial(_excerpt(metrics, record), "replay", metrics["seed"], read_sensing(metrics.get("sensing")))


def _excerpt(metrics: dict[str, Any], record: dict[str, Any]) -> RecordedExcerpt | GeneratedExcerpt:
    if is_generated(metrics["source"]):
        kind, split, seed = record["scenario"].split("/")
        return GeneratedExcerpt(kind, int(seed), cast(Split, split))
    source = metrics.get("source_path", metrics["source"])
    if not any(Path(own).exists() for own in (source, source.rpartition(":")[0] or source)):
        source = metrics["source"]  # on another machine, the name as it was given may still find it
    for recording in list_source(source).recordings:
        if writable(recording.name) == record["scenario"]:
            scenario = recording.read()
            if record["ego"] in {*scenario.tracks, *scenario.problems}:
                return RecordedExcerpt(recording, record["ego"], digest(scenario))
    raise InputError(f"{source}: it no longer holds {record['scenario']} with the ego {record['ego']!r}")


def _check_recording(excerpt: Excerpt, rollout: Rollout, tracks: Sequence[str]) -> None:
    if not set(tracks) <= excerpt.scenario.tracks.keys() or len(rollout.times) != excerpt.steps + 1:
        raise InputError(f"{excerpt.scenario.name}: the recording has changed since it was evaluated")


def _read_rollout(path: Path, planner: str, number: int) -> tuple[Rollout, list[str]]:
    """Kinds are not stored, and no caller needs them."""
    try:
        with path.open("rb") as stream:
            table = parquet.read_table(stream, filters=[("planner", "=", planner), ("episode", "=", number)])
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if not len(table):
        raise InputError(f"{path}: it holds no episode {number} of {planner}")
    column = {name: table[name].to_numpy() for name in table.column_names}
    names, track = np.unique(column["track"], return_inverse=True)
    times, frame = np.unique(column["t"], return_inverse=True)
    states, sizes = np.zeros((len(times), len(names), 4)), np.zeros((len(names), 2))
    present = np.zeros(states.shape[:2], bool)
    states[frame, track] = np.column_stack([column[name] for name in ("x", "y", "speed", "heading")])
    present[frame, track], sizes[track] = True, np.column_stack([column["length"], column["width"]])
    own = int(track[column["is_ego"].argmax()])
    return Rollout(times, states, present, sizes, np.full(len(names), Kind.VEHICLE), own), names.tolist()


def _as_driven(trial: Trial, name: str, rollout: Rollout, tracks: Sequence[str]) -> Scenario:
    ego, (length, width) = tracks[rollout.own], rollout.sizes[rollout.own].tolist()
    driven = {ego: Track(Kind.VEHICLE, length, width, rollout.times, rollout.ego)}
    place = trial.place()
    return Scenario(name, rollout.step, driven, place.lanes, ego=ego, areas=place.areas, crossings=place.crossings)
