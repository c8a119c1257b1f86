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
from ijp_torch import AgentFormer, Future, JointPlanner, KinematicPredictor, LossWeights, Scene
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.training.losses import planning_losses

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


def compiled(data: str, scenes: int, backward: bool) -> dict[str, float]:
    """Steps on one thread under the default compiler: their time, that of the first, and their distance from eager.

    With `backward` a step is that of the pair, from an AgentFormer's losses to the gradients of all parameters.
    Compiling again after the first step is an error.
    """
    torch.set_num_threads(1)
    torch.manual_seed(0)
    found, predictor = workload.windows(data, 12 * scenes), AgentFormer().eval()
    batches = [collate_samples([found[index] for index in range(first, len(found), 12)]) for first in range(12)]
    planner = JointPlanner(embedding_size=predictor.embedding_size if backward else None)
    parameters = [*predictor.parameters(), *planner.parameters()]

    def step(wrap: Callable[..., Any]) -> Callable[[Scene, Future], tuple[list[torch.Tensor], float]]:
        predict, plan = wrap(predictor.predict_with_losses), wrap(planner)

        def trained(scene: Scene, future: Future) -> list[torch.Tensor]:
            prediction, losses = predict(scene, future)
            planned = plan(scene, prediction)
            losses |= planning_losses(scene, future, planned, LossWeights(), planner.config.mode_threshold)
            gradients = torch.autograd.grad(sum(losses.values()), parameters, materialize_grads=True)
            return [planned.ego.detach(), torch.nn.utils.parameters_to_vector(gradients)]

        def run(scene: Scene, future: Future) -> tuple[list[torch.Tensor], float]:
            if backward:
                return workload.timed(lambda: trained(scene, future))
            with torch.no_grad():
                prediction = KinematicPredictor()(scene)
                return workload.timed(lambda: [plan(scene, prediction).ego])

        return run

    eager, fast = step(lambda function: function), step(torch.compile)
    eager(*batches[0])
    _, first = fast(*batches[0])
    with torch.compiler.set_stance("fail_on_recompile"):
        runs = [(eager(*batch), fast(*batch)) for batch in batches]
    milliseconds = 1e3 * np.median([[one[1], other[1]] for one, other in runs], 0)
    figures = {"eager_step_ms": milliseconds[0], "compiled_step_ms": milliseconds[1], "compile_s": first}
    figures = {name: round(float(value), 1) for name, value in figures.items()}
    figures["largest_plan_difference"] = max(float((one[0][0] - other[0][0]).abs().max()) for one, other in runs)
    if backward:
        shares = [float((one[0][1] - other[0][1]).norm() / one[0][1].norm()) for one, other in runs]
        figures["largest_relative_gradient_difference"] = max(shares)
    return figures


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="compare with this commit")
    parser.add_argument("--crowded", action="store_true", help="train beside a busy process; meant for two cores")
    parser.add_argument("--compiled", action="store_true", help="plan under torch.compile")
    parser.add_argument("--compiled-training", action="store_true", help="train the pair under torch.compile")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    figures: dict[str, Any] = {}
    if options.against:
        figures |= against(options.against, options.data, options.turns)
    if options.crowded:
        figures |= crowded(options.data, options.turns)
    if options.compiled:
        figures["compiled planning"] = compiled(options.data, 1, backward=False)
    if options.compiled_training:
        figures["compiled training"] = compiled(options.data, 16, backward=True)
    if not figures:
        parser.error("name at least one of --against, --crowded, --compiled and --compiled-training")
    workload.report(figures, options.json)
