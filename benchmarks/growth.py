"""How time and memory grow with the horizon, the batch and the agents, and what a training step takes.

Every case runs in a process of its own, so that its peak memory is its own. Linux only.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import torch

from benchmarks import workload
from benchmarks.workload import timed
from ijp_torch import (
    AgentFormer,
    JointPlanner,
    LossWeights,
    PlannerConfig,
    Scene,
    SceneConfig,
    SolverConfig,
    collate,
    solve_qp,
)
from ijp_torch.datasets.samples import collate_samples
from ijp_torch.prediction.loss import prediction_loss
from ijp_torch.training.losses import planning_losses

_GROWTH: dict[str, dict[str, int]] = {
    "paper size": {},
    "horizon 200": {"horizon": 200},
    "batch 10 times": {"repeats": 10},
    "100 fixed agents": {"fixed_agents": 100, "agent_pairs": 240},
    **{f"{count} EC agents": {"ec_agents": count, "agent_pairs": 4 * count} for count in (0, 3, 12, 24)},
}


def _megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _crowded(scene: Scene, copies: int = 7) -> Scene:
    """With copies of its traffic further and further to the left."""
    shifts = [scene.history.new_tensor([0.0, 60.0 * number, 0.0, 0.0]) for number in range(copies)]
    repeated = {name: torch.cat([getattr(scene, name)] * copies, 1) for name in ("history_valid", "size", "kind")}
    return scene.replace(history=torch.cat([scene.history + shift for shift in shifts], 1), **repeated)


def solver_case(data: str, horizon: int = 20, repeats: int = 1, **changes: Any) -> dict[str, float]:
    """The first round's QPs of eight scenes, on one thread. A longer horizon covers the same 3 s more finely."""
    torch.set_num_threads(1)
    found = workload.windows(data, 8, SceneConfig(dt=3.0 / horizon, horizon=horizon, history=6 * horizon // 20 + 1))
    scene = _crowded(collate([found[index][0] for index in range(len(found))]))
    qp = workload.joined(workload.rounds_of(scene, JointPlanner(PlannerConfig(rounds=1, **changes))) * repeats)
    every_row, seconds = timed(lambda: solve_qp(qp, SolverConfig(screening=False)))
    workload.time_layer(qp.select(slice(0, 1)), SolverConfig())
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _megabytes("VmRSS")
    run = workload.time_layer(qp, SolverConfig())
    return {
        "problems": qp.sizes.batch,
        "rows_per_stage": qp.sizes.rows,
        "ms_per_iteration_every_row": 1e3 * seconds / float(every_row.iterations.float().mean()),
        "forward_ms": 1e3 * run.forward,
        "forward_backward_ms": 1e3 * run.both,
        "peak_mb": _megabytes("VmHWM") - before,
    }


def training_case(data: str, planner_config: PlannerConfig | None) -> dict[str, float]:
    """Steps of 16 scenes on all cores, loading included; without a config, pre-training steps."""
    torch.manual_seed(0)
    found, predictor, seconds = workload.windows(data, 160), AgentFormer(), []
    planner = JointPlanner(planner_config or PlannerConfig(), predictor.embedding_size)
    optimiser = torch.optim.AdamW([*predictor.parameters(), *planner.parameters()], 1e-4)

    def step(first: int) -> None:
        scene, future = collate_samples([found[index % len(found)] for index in range(first, 160, 10)])
        prediction, losses = predictor.predict_with_losses(scene, future)
        if planner_config is not None:
            losses |= planning_losses(
                scene, future, planner(scene, prediction), LossWeights(), planner_config.mode_threshold
            )
        optimiser.zero_grad()
        sum(losses.values(), prediction_loss(prediction, future)).backward()
        optimiser.step()

    seconds = [timed(lambda first=first: step(first))[1] for first in range(10)]
    return {"scenes_per_second": 16 / float(np.median(seconds[1:])), "process_peak_mb": _megabytes("VmHWM")}


def _apart(case: Callable[..., dict[str, float]], *arguments: Any, **keywords: Any) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {name: round(value, 2) for name, value in pool.submit(case, *arguments, **keywords).result().items()}


if __name__ == "__main__":
    options = workload.arguments(__doc__).parse_args()
    trainings = {
        "prediction only": None,
        "unrolled": PlannerConfig(),
        "last round": PlannerConfig(differentiate="last"),
        "unrolled, smoothed": PlannerConfig(solver=SolverConfig(smoothing=1e-2)),
    }
    figures = {
        "solver": {name: _apart(solver_case, options.data, **changes) for name, changes in _GROWTH.items()},
        "training": {name: _apart(training_case, options.data, config) for name, config in trainings.items()},
    }
    workload.report(figures, options.json)
