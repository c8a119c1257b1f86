"""A whole nonlinear step, forward and backward, against CasADi with Fatrop. One thread each.

Both sides solve every class of a scene from the same seeds, and differentiate the sum of the ego's positions in the
reference and in the predictions. Both results are judged by our merit. Each side takes its fastest setting at which
nine classes in ten get a gradient, and end within 1% of the best merit that any setting of either side found. Ours
is timed scene by scene, and with all scenes in one batch.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1]))

import contextlib
import io
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import casadi as ca
import numpy as np
import torch

from benchmarks import workload
from benchmarks.nonlinear_problem import CONSTRAINTS, Builder, Program
from ijp_torch import JointPlanner, KinematicPredictor, PlannerConfig, Scene, collate
from ijp_torch.kernels.arrays import Data
from ijp_torch.planning import steps
from ijp_torch.planning.agents.futures import Futures
from ijp_torch.planning.mpc import sqp
from ijp_torch.planning.mpc.build import build_problems
from ijp_torch.planning.mpc.iterate import Iterate
from ijp_torch.planning.mpc.residuals import list_residuals
from ijp_torch.planning.reference.pace import Pace
from ijp_torch.runtime.configs import override

_CONFIG = override(PlannerConfig(), {"contingency": {"enabled": False}, "driving": {"tail_steps": 0}})
_ROUNDS, _CONVERGED = (2, 3, 4, 6, 10), 30
_TOLERANCES = {1e-2: 1e-1, 1e-4: 1e-2, 1e-8: 1e-6}
"""Fatrop's, each with a `min_lam` above the multipliers that it leaves on inactive rows. Without one, CasADi takes
every row for active, and its gradient is zero in silence."""
_ROWS = {"casadi_near_rows": 1.0, "casadi_every_row": np.inf}
"""CasADi gets the rows that are this near to binding at the solution, which no solver could know; or all."""
_EQUAL, _MOST = 0.01, 0.9


class Run(NamedTuple):
    """All classes of one scene."""

    merits: list[float]
    seconds: float
    gradients: int
    """How many classes gave one."""
    evaluating: float = 0.0
    """Of the seconds, those in CasADi's interpreter, which generated C code would shorten."""


def posed(scene: Scene) -> Data:
    """The scene's classes, with the three constraints alone."""
    with mock.patch.object(steps, "build_problems", wraps=build_problems) as spy:
        JointPlanner(_CONFIG)(scene, KinematicPredictor()(scene))
    with torch.no_grad():
        problems = build_problems(*spy.call_args.args, CONSTRAINTS)
    return problems.having({array: tensor.detach() for array, tensor in problems.tensors.items()})


def run_ours(problems: Data, rounds: int) -> Run:
    """The fastest of three."""
    leaves = {own: problems[own].clone().requires_grad_() for own in (Futures.bodies, Pace.progress)}

    def both() -> sqp.Outcome:
        best = sqp.optimise(problems.having(leaves), None, replace(_CONFIG, rounds=rounds)).best
        best.bodies[:, 0, 1:, :2].sum().backward()
        return best

    best, seconds = min((workload.timed(both) for _ in range(3)), key=lambda run: run[1])
    return Run(best.merit.tolist(), seconds, len(best.merit) * bool(leaves[Pace.progress].grad.any()))


@torch.no_grad()
def run_casadi(problems: Data, programs: list[Program], tolerance: float) -> Run:
    """The fastest of three. Building the functions is free."""
    inputs, seconds, evaluating, gradients = [], 0.0, 0.0, 0
    for program in programs:
        options = {
            "structure_detection": "auto",
            "equality": program.equality,
            "print_time": False,
            "record_time": True,
        }
        options |= {"min_lam": _TOLERANCES[tolerance], "fatrop": {"print_level": 0, "tol": tolerance}}
        solver = ca.nlpsol("solver", "fatrop", program.nlp, options)
        read = ca.Function("read", [program.nlp["x"]], [ca.sum1(program.positions), program.inputs])
        shifts = ca.MX.sym("shifts", program.nlp["p"].numel())
        both = ca.Function("both", [shifts], [ca.gradient(read(solver(p=shifts, **program.arguments)["x"])[0], shifts)])
        worked, least = min((workload.timed(partial(_has_gradient, both)) for _ in range(3)), key=lambda run: run[1])
        solution, forward = workload.timed(partial(solver, p=0, **program.arguments))
        evaluating += sum(value for key, value in solver.stats().items() if key.startswith("t_wall_nlp_"))
        inputs.append(torch.tensor(np.array(read(solution["x"])[1])).view(problems.sizes.step, -1, 2))
        seconds, gradients = seconds + (least if worked else forward), gradients + worked
    return Run(Iterate.at(problems, torch.stack(inputs)).merit.tolist(), seconds, gradients, evaluating)


def _has_gradient(both: ca.Function) -> bool:
    """CasADi raises, and prints all inputs, where the active rows are dependent. It then pays for its solve alone."""
    with (
        contextlib.suppress(RuntimeError),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        return bool(np.abs(both(0)).max() > 0)
    return False


@torch.no_grad()
def programs_of(problems: Data, near: float) -> list[Program]:
    """One for each class."""
    solution = sqp.optimise(problems, None, replace(_CONFIG, rounds=_CONVERGED)).best.inputs
    data = list_residuals(Iterate.at(problems, solution, linearised=True).keeping_all().data)
    return [Builder(data, p, _CONFIG, near).program() for p in range(data.sizes.problem)]


def measure(data: str, count: int) -> dict[str, Any]:
    """Every setting of both sides, and the ratio of the two that count."""
    torch.set_num_threads(1)
    runs: dict[str, list[Run]] = {}
    scenes = workload.scenes(data, count)
    for problems in map(posed, scenes):
        found = {f"ours, {rounds} rounds": run_ours(problems, rounds) for rounds in _ROUNDS}
        for side, near in _ROWS.items():
            programs = programs_of(problems, near)
            found |= {f"{side}, {own:g}": run_casadi(problems, programs, own) for own in _TOLERANCES}
        for name, run in found.items():
            runs.setdefault(name, []).append(run)
    runs |= {f"batched, {rounds} rounds": [run_ours(posed(collate(scenes)), rounds)] for rounds in _ROUNDS}
    merits = {name: np.concatenate([run.merits for run in own]) for name, own in runs.items()}
    best = np.nanmin(list(merits.values()), 0)
    table = {
        name: {
            "ms_per_scene": 1e3 * sum(run.seconds for run in own) / len(scenes),
            "ms_evaluating": 1e3 * float(np.mean([run.evaluating for run in own])),
            "share_at_best_merit": float(np.mean(merits[name] <= best + _EQUAL * np.maximum(best, 1))),
            "share_with_gradient": sum(run.gradients for run in own) / len(best),
        }
        for name, own in runs.items()
    }

    def rank(name: str) -> tuple[float, float]:
        own = table[name]
        return -min(own["share_at_best_merit"], own["share_with_gradient"], _MOST), own["ms_per_scene"]

    sides = (*_ROWS, "ours", "batched")
    chosen = {side: min((name for name in table if name.startswith(side)), key=rank) for side in sides}
    times = {side: table[name]["ms_per_scene"] for side, name in chosen.items()}
    ratios = {f"{peer}_over_{own}": times[peer] / times[own] for peer in _ROWS for own in ("ours", "batched")}
    return ratios | {"chosen": list(chosen.values()), "classes": len(best), "settings": table}


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--scenes", type=int, default=16)
    options = parser.parse_args()
    workload.report(measure(options.data, options.scenes), options.json)
