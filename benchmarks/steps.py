"""Whole planning and training steps: against an earlier commit, beside a busy process, and compiled.

Every run is a process of its own, and the two sides of a comparison take turns.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

import io
import json
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from benchmarks import workload
from ijp_torch import JointPlanner, KinematicPredictor, collate

_ROOT = Path(__file__).parents[1]
# Each commit runs its own benchmarks, and so its own default planner.
_PLANNING = """
from benchmarks import speed, workload
from statistics import median
figures = {"step_ms": 1e3 * median(map(speed.step_seconds, workload.scenes(data, 24)))}
"""
_TRAINING = """
from benchmarks import growth
from ijp_torch import PlannerConfig
figures = growth.training_case(data, PlannerConfig())
figures["step_ms"] = 16e3 / figures.pop("scenes_per_second")
"""


def _run(code: str, data: str, tree: Path = _ROOT, **variables: str) -> dict[str, float]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("OMP_", "GOMP_"))}
    script = f"import json, sys\ndata = sys.argv[1]\n{code}\nprint(json.dumps(figures))"
    source = str(Path(data).resolve()) if Path(data).exists() else data
    environment = inherited | {"PYTHONPATH": str(tree), **variables}
    done = subprocess.run(
        [sys.executable, "-c", script, source], cwd=tree, env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def _in_turns(runs: dict[str, Callable[[], dict[str, float]]], turns: int) -> dict[str, dict[str, float]]:
    found = [{name: run() for name, run in runs.items()} for _ in range(turns)]
    return {
        name: {key: round(float(np.median([turn[name][key] for turn in found])), 1) for key in found[0][name]}
        for name in runs
    }


def against(commit: str, data: str, turns: int) -> dict[str, Any]:
    """A planning step of one scene on one thread, and a training step of 16 on all."""
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        trees, figures = {"now": _ROOT, "earlier": Path(folder)}, {}
        for step, code, variables in (("planning", _PLANNING, {"OMP_NUM_THREADS": "1"}), ("training", _TRAINING, {})):
            runs = {
                name: lambda tree=tree, code=code, variables=variables: _run(code, data, tree, **variables)
                for name, tree in trees.items()
            }
            _in_turns(runs, 1)  # compiles the solvers, which would count towards the peak memory
            found = _in_turns(runs, turns)
            figures[step] = found | {"speed_up": round(found["earlier"]["step_ms"] / found["now"]["step_ms"], 2)}
    return figures


def crowded(data: str, turns: int) -> dict[str, Any]:
    """A training step alone, and beside one busy process. Setting `GOMP_SPINCOUNT` keeps the threads spinning."""
    runs = {
        "one thread": lambda: _run(_TRAINING, data, OMP_NUM_THREADS="1"),
        "two threads": lambda: _run(_TRAINING, data, OMP_NUM_THREADS="2"),
        "two threads that spin": lambda: _run(_TRAINING, data, OMP_NUM_THREADS="2", GOMP_SPINCOUNT="300000"),
    }
    alone = _in_turns(runs, turns)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            return {"alone": alone, "beside a busy process": _in_turns(runs, turns)}
        finally:
            busy.kill()


@torch.no_grad()
def compiled(data: str) -> dict[str, float]:
    """A planning step of one scene on one thread under the default compiler, and the time of the first call."""
    torch.set_num_threads(1)
    scenes, planner = workload.scenes(data, 12), JointPlanner()
    batch = collate(scenes)  # pads them to one shape
    cases = [batch.select(slice(index, index + 1)) for index in range(len(scenes))]
    cases = [(scene, KinematicPredictor()(scene)) for scene in cases]
    planner(*cases[0])
    steps = {"eager": planner, "compiled": torch.compile(planner)}
    _, first = workload.timed(lambda: steps["compiled"](*cases[0]))
    seconds = {
        name: [workload.timed(lambda step=step, case=case: step(*case))[1] for case in cases]
        for name, step in steps.items()
    }
    medians = {f"{name}_step_ms": round(1e3 * float(np.median(own)), 1) for name, own in seconds.items()}
    return medians | {"compile_s": round(first, 1), "slowest_later_step_ms": round(1e3 * max(seconds["compiled"]), 1)}


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="compare with this commit")
    parser.add_argument("--crowded", action="store_true", help="train beside a busy process; meant for two cores")
    parser.add_argument("--compiled", action="store_true", help="plan under torch.compile")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    figures: dict[str, Any] = {}
    if options.against:
        figures |= against(options.against, options.data, options.turns)
    if options.crowded:
        figures |= crowded(options.data, options.turns)
    if options.compiled:
        figures |= compiled(options.data)
    if not figures:
        parser.error("name at least one of --against, --crowded and --compiled")
    workload.report(figures, options.json)
