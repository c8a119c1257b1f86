"""`evaluate`: every kind of evaluation behind one call."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

import torch
from torch import nn

from ijp_torch.core.errors import InputError
from ijp_torch.datasets.generated.suite import Split
from ijp_torch.datasets.sources import names_a_suite
from ijp_torch.evaluation.compare import compare_planners
from ijp_torch.evaluation.entries import Checkpoints, make_entries
from ijp_torch.evaluation.open_loop import open_loop_of_source
from ijp_torch.evaluation.own_metrics import Metric, Metrics, named_metrics
from ijp_torch.evaluation.planners import Entry
from ijp_torch.evaluation.sharding import ALL, Shard
from ijp_torch.evaluation.suite.run import run_suite
from ijp_torch.evaluation.workers import usable_workers
from ijp_torch.planning.pair import Planner
from ijp_torch.runtime.places import plain_place
from ijp_torch.suites.own.suite import DrawTask, OwnTask
from ijp_torch.suites.registry import find_suite
from ijp_torch.world.windows import SceneConfig

_TRAFFIC = ("replay", "reactive")
_FLAGS = {"options": "option", "metrics": "metric"}
"""Those that are not named as their argument is."""


def evaluate(
    source: str | PathLike[str] | DrawTask,
    planners: Sequence[str] = ("ijp",),
    checkpoint: Checkpoints | None = None,
    episodes: int | None = None,
    *,
    predictor: nn.Module | None = None,
    planner: Planner | None = None,
    scene_config: SceneConfig | None = None,
    allow_import: bool = False,
    out: str | PathLike[str] | None = None,
    use_wandb: bool = False,
    split: str = "test",
    seed: int = 0,
    workers: int | None = None,
    shard: tuple[int, int] = (0, 1),
    traffic: str | None = None,
    ego: str | None = None,
    batch_size: int | None = None,
    open_loop: bool = False,
    counterfactual: bool = False,
    scenarios: int | None = None,
    windows: int | None = None,
    device: str | None = None,
    headroom: bool = True,
    options: Mapping[str, float] | None = None,
    sensing: str | Mapping[str, float] | None = None,
    metrics: Sequence[Metric | str] | Metrics | None = None,
    parked_egos: bool = False,
) -> dict[str, Any]:
    """Do what `ijp evaluate` does, and return the content of `metrics.json`. Options are named as its flags are.

    Args:
        source: A file, a folder, `generated[:KIND]`, `SUITE[:TASK]` or `FILE.sumocfg`; or a function that takes a
            NumPy generator and returns a `Task`.
        planners: Names as `--planner` takes them. The first is compared with each other.
        checkpoint: A file, the name of a bundled pair, or what `load_checkpoint` returned. It supplies
            whichever of `predictor`, `planner` and `scene_config` is not given. A list of them is compared, the
            first with each other; so is a dict, whose keys name them.
        predictor: A live module. A copy is evaluated, so its mode, device and gradients stay as they are.
        planner: Likewise a `JointPlanner`, on which the baselines are then built; or any function of
            (scene, prediction, previous) that returns a `Plan`. It is evaluated under the name `ijp`.
        out: A folder for the results, from which a repeated call resumes. Without it no file is kept.
        use_wandb: Log a wandb run of its own, whose files are kept in `out`.
        workers: Processes; by default one per core, within any quota. Classes of a notebook or of the running
            script get one.
        batch_size: Episodes that each worker plans at once. Results do not depend on it.
        shard: (I, N), to store only share I of N in `out`.
        headroom: In open loop, give the hindsight costs, which take two more plans for each window.
        options: Of a suite, by name.
        sensing: `perfect`, `realistic`, or settings such as `{"latency": 0.2}`, which change the source's own level.
        metrics: Functions that take an episode's rollout and return a number or None. A dict names them.
        parked_egos: In open loop, also take vehicles that never move as egos.
    """
    source, is_open_loop = source if callable(source) else os.fspath(source), open_loop or counterfactual
    closed_options: dict[str, Any] = {"traffic": traffic, "ego": ego, "episodes": episodes, "batch_size": batch_size}
    closed_options |= {"options": options, "sensing": sensing}
    closed_options |= {"metrics": None if metrics is None else named_metrics(metrics)}
    open_options: dict[str, Any] = {"windows": windows, "scenarios": scenarios, "device": device}
    if is_open_loop:
        _refuse(closed_options, "the closed loop, and this is the open one")
        if callable(source) or names_a_suite(source):
            raise InputError(f"{'a task' if callable(source) else source} is driven in closed loop only")
    else:
        _refuse(open_options | {"parked_egos": parked_egos or None}, "the open loop, and this is the closed one")
    _check_counts(episodes=episodes, workers=workers, batch_size=batch_size, scenarios=scenarios, windows=windows)
    _check_choice("split", split, get_args(Split))
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}; it must be a whole number of 0 or more")
    share = _checked_shard(shard)
    if out is None and (share != ALL or use_wandb):
        raise InputError(f"{'a wandb run' if use_wandb else 'a shard'} is kept in a folder; name one with --out (out=)")

    with torch.random.fork_rng(devices=[]), _folder(out) as folder:
        live: dict[str, Any] = {"predictor": predictor, "planner": planner, "scene_config": scene_config}
        entries = make_entries(planners, checkpoint, allow_import=allow_import, **live)
        common: dict[str, Any] = {"seed": int(seed), "split": split, "shard": share}
        common |= {"use_wandb": use_wandb, "report": out is not None}
        if not is_open_loop:
            return closed_loop_of_source(source, entries, folder, workers=workers, **closed_options, **common)
        common |= {"counterfactual": counterfactual, "headroom": headroom, "parked_egos": parked_egos}
        with usable_workers([], workers) as usable:  # they only cut windows, and never see the planners
            return open_loop_of_source(str(source), entries, folder, workers=usable, **open_options, **common)


def closed_loop_of_source(
    source: str | DrawTask,
    entries: Sequence[Entry],
    folder: Path,
    *,
    workers: int | None,
    traffic: str | None = None,
    ego: str | None = None,
    options: Mapping[str, Any] | None = None,
    report: bool = False,
    **common: Any,
) -> dict[str, Any]:
    """Drive in the simulator that a source calls for.

    Args:
        report: Write the evaluation's files, for which the worst episodes are planned again.
        common: `episodes`, `seed`, `split`, `batch_size`, `sensing`, `metrics`, `use_wandb` and `shard`.
    """
    if callable(source) or names_a_suite(source):
        suite, selection = OwnTask.of(source) if callable(source) else find_suite(source)
        _refuse({"traffic": traffic, "ego": ego}, f"recorded and generated scenarios, and the source is {suite.name}")
        suite = suite.with_options(options or {})
        with usable_workers(entries, workers, suite) as usable:
            return run_suite(suite, selection, entries, folder, workers=usable, report=report, **common)
    _refuse({"options": options}, f"suites, and the source is {source}")
    with usable_workers(entries, workers) as usable:
        _check_choice("traffic", traffic or _TRAFFIC[0], _TRAFFIC)
        return compare_planners(
            source, entries, folder, workers=usable, traffic=traffic, ego=ego, report=report, **common
        )


@contextmanager
def _folder(out: str | PathLike[str] | None) -> Iterator[Path]:
    if out is not None:
        yield Path(plain_place(out))
        return
    with TemporaryDirectory(prefix="ijp-evaluate-") as name:
        yield Path(name)


def _refuse(options: Mapping[str, Any], owner: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{_FLAGS.get(name, name).replace('_', '-')} is an option of {owner}")


def _check_counts(**counts: Any) -> None:
    for name, value in counts.items():
        if value is not None and not (isinstance(value, Integral) and int(value) >= 1):
            raise InputError(f"{name} is {value!r}; it must be a whole number of 1 or more")


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")


def _checked_shard(shard: Any) -> Shard:
    match shard:
        case (int(number), int(total)) if 0 <= number < total:
            return Shard(number, total)
    raise InputError(f"shard is {shard!r}; it must be (I, N), with whole numbers from I = 0 to N - 1")
