"""Whole planning and training steps: against an earlier commit, beside a busy process, and compiled.

Every run is a process of its own, and the two sides of a comparison take turns.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks import releases, workload
from ijp_torch import AgentFormer, Future, JointPlanner, KinematicPredictor, LossWeights, Scene
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.training.losses import planning_losses

_TRAINING = """
from benchmarks import growth
from ijp_torch import PlannerConfig
figures = growth.training_case(data, PlannerConfig())
figures["step_ms"] = 16e3 / figures.pop("scenes_per_second")
"""


def against(commit: str, data: str, turns: int) -> dict[str, Any]:
    """The planner alone on one thread and on two, and a training step of 16 scenes with the default AgentFormer."""
    cases = {
        "planning": (releases.calling("planning"), "1"),
        "passes": (releases.calling("passes"), "1"),
        "passes on two threads": (releases.calling("passes"), "2"),
        "training on two threads": (_TRAINING, "2"),
    }
    figures = {}
    with releases.unpacked(commit) as earlier:
        trees = {"now": releases.ROOT, "earlier": earlier}
        runs = {
            f"{case}/{side}": partial(releases.run, code, data, tree, OMP_NUM_THREADS=threads)
            for case, (code, threads) in cases.items()
            for side, tree in trees.items()
        }
        for side in trees:
            runs[f"passes/{side}"]()  # compiles, which would count towards the peak memory
        found = releases.in_turns(runs, turns)
    for case in cases:
        now, before = found[f"{case}/now"], found[f"{case}/earlier"]
        figures[case] = {"now": now, "earlier": before, "ratio": {key: round(before[key] / now[key], 2) for key in now}}
    one, two = (figures[case]["now"]["pass_ms"] for case in ("passes", "passes on two threads"))
    return figures | {"two_threads_over_one": round(one / two, 2)}


def first_use(commit: str, data: str) -> dict[str, Any]:
    """With empty caches of compiled code, and with all that is printed."""
    figures = {}
    with releases.unpacked(commit) as earlier:
        for side, tree in (("now", releases.ROOT), ("earlier", earlier)):
            with tempfile.TemporaryDirectory() as folder:
                caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "WARP_CACHE_PATH": f"{folder}/warp"}
                figures[side] = releases.run(releases.calling("first_use"), data, tree, **caches)
                figures[f"{side}, again"] = releases.run(releases.calling("first_use"), data, tree, **caches)
    return figures


def crowded(data: str, turns: int) -> dict[str, Any]:
    """A training step alone, and beside one busy process. Setting `GOMP_SPINCOUNT` keeps the threads spinning."""
    runs = {
        "one thread": lambda: releases.run(_TRAINING, data, OMP_NUM_THREADS="1"),
        "two threads": lambda: releases.run(_TRAINING, data, OMP_NUM_THREADS="2"),
        "two threads that spin": lambda: releases.run(_TRAINING, data, OMP_NUM_THREADS="2", GOMP_SPINCOUNT="300000"),
    }
    alone = releases.in_turns(runs, turns)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            return {"alone": alone, "beside a busy process": releases.in_turns(runs, turns)}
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
    parser.add_argument("--first-use", metavar="COMMIT", help="compile from nothing, and let this commit do so too")
    parser.add_argument("--crowded", action="store_true", help="train beside a busy process; meant for two cores")
    parser.add_argument("--compiled", action="store_true", help="plan under torch.compile")
    parser.add_argument("--compiled-training", action="store_true", help="train the pair under torch.compile")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    figures: dict[str, Any] = {}
    if options.against:
        figures |= against(options.against, options.data, options.turns)
    if options.first_use:
        figures["first use"] = first_use(options.first_use, options.data)
    if options.crowded:
        figures |= crowded(options.data, options.turns)
    if options.compiled:
        figures["compiled planning"] = compiled(options.data, 1, backward=False)
    if options.compiled_training:
        figures["compiled training"] = compiled(options.data, 16, backward=True)
    if not figures:
        parser.error("name at least one of --against, --first-use, --crowded, --compiled and --compiled-training")
    workload.report(figures, options.json)
