"""Our solver against its peers, on the QPs that the planner builds at the paper's size. One thread each."""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    os.environ["RAYON_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1]))

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from benchmarks import peers, screening, workload
from benchmarks.workload import Timed, joined, time_layer, timed
from ijp_torch import InputError, JointPlanner, KinematicPredictor, Scene, SolverConfig, StageQP, solve_qp
from ijp_torch.qp.settings import NEAR_GAP

_ACCURACY = 1e-4
_PILOT_PROBLEMS, _PILOT_FAILURES = 12, 0
"""A peer's best setting is the fastest that fails at most so often on so many problems."""


class Case(NamedTuple):
    """One QP."""

    scene: int
    padded: StageQP
    bare: StageQP
    real: torch.Tensor
    reference: np.ndarray

    @property
    def near(self) -> StageQP:
        """With only the constraints that are near to active at the solution, which no solver could know."""
        return screening.with_constraints(self.bare, screening.gaps_at(self.bare, self.reference) < NEAR_GAP)

    def accepts(self, inputs: np.ndarray) -> bool:
        """Whether some inputs, with or without padding, are near enough to the reference."""
        inputs = inputs.reshape(len(self.reference), -1, self.bare.sizes.inputs)
        inputs = inputs if inputs.shape == self.reference.shape else inputs[:, self.real.numpy()]
        return bool(np.abs(inputs - self.reference).max() < _ACCURACY)


def make_case(scene: int, qp: StageQP) -> Case:
    """The reference is PIQP's at 1e-10, or Clarabel's at 1e-12 where ours at 1e-10 disputes that."""
    bare, real = workload.without_padding(qp)
    reference = peers.run_piqp(bare).inputs
    ours = solve_qp(bare, SolverConfig(tolerance=1e-10)).variables[0, ..., qp.sizes.states :].numpy()
    if np.abs(ours - reference).max() > _ACCURACY / 10:
        reference = min(reference, peers.run_clarabel(bare).inputs, key=lambda inputs: np.abs(ours - inputs).max())
    return Case(scene, qp, bare, real, reference)


def summary(cases: Sequence[Case], runs: Sequence[Timed], part: str) -> dict[str, Any]:
    """Failures, and the median and 99th percentile of the other runs."""
    good = [1e3 * getattr(run, part) for case, run in zip(cases, runs, strict=True) if case.accepts(run.inputs)]
    median, worst = np.quantile(good, [0.5, 0.99]).tolist() if good else (None, None)
    return {"problems": len(runs), "failures": len(runs) - len(good), "median_ms": median, "p99_ms": worst}


class Rival(NamedTuple):
    """A peer, and the form in which it gets the problems."""

    settings: dict[str, peers.Peer]
    form: str
    """`bare` or `near`."""
    part: str
    """Which time counts: `forward` or `both`."""


_RIVALS = {
    "piqp_screened": Rival(screening.screened(peers.PIQP), "bare", "forward"),
    "daqp_screened": Rival(screening.screened(peers.DAQP), "bare", "forward"),
    "moreau_screened": Rival(screening.screened(peers.MOREAU), "bare", "both"),
    "piqp_near_rows": Rival(peers.PIQP, "near", "forward"),
    "daqp_near_rows": Rival(peers.DAQP, "near", "forward"),
    "piqp": Rival(peers.PIQP, "bare", "forward"),
    "moreau": Rival(peers.MOREAU, "bare", "both"),
}
_TIMES = {"forward": "forward", "both": "forward_backward"}


def best_setting(rival: Rival, cases: Sequence[Case]) -> str:
    """Try every setting on problems from all over the sample."""
    pilot = evenly(cases, min(_PILOT_PROBLEMS, len(cases)))
    problems = [getattr(case, rival.form) for case in pilot]
    tried = {name: summary(pilot, list(map(peer, problems)), rival.part) for name, peer in rival.settings.items()}
    return min(
        tried, key=lambda name: (max(tried[name]["failures"], _PILOT_FAILURES), tried[name]["median_ms"] or np.inf)
    )


def evenly(cases: Sequence[Case], count: int) -> list[Case]:
    """So many, from the middles of equal parts; repeated if there are too few."""
    return [cases[(2 * number + 1) * len(cases) // (2 * count)] for number in range(count)]


def step_seconds(scene: Scene) -> float:
    """One planning step, from scene tensors and prediction to plan; the median of three."""
    planner, prediction = JointPlanner(), KinematicPredictor()(scene)
    with torch.no_grad():
        return float(np.median([timed(lambda: planner(scene, prediction))[1] for _ in range(3)]))


def thread_gain(qp: StageQP) -> dict[str, float]:
    """Time on one thread over time on two, as the median of alternating runs."""
    times = []
    for threads in (1, 2) * 15:
        torch.set_num_threads(threads)
        times.append(time_layer(qp, SolverConfig())[1:])
    torch.set_num_threads(1)
    forward, both = np.median(np.array(times[::2]) / np.array(times[1::2]), 0).tolist()
    return {"forward": forward, "forward_backward": both}


def ratio(first: dict[str, Any], second: dict[str, Any]) -> float | None:
    """Of two medians."""
    return first["median_ms"] / second["median_ms"] if first["median_ms"] and second["median_ms"] else None


def measure(data: str, scene_count: int, qpth_count: int, most: int | None = None) -> dict[str, Any]:
    """All figures."""
    torch.set_num_threads(1)
    scenes = workload.scenes(data, scene_count)
    rounds = [workload.rounds_of(scene) for scene in scenes]
    cases = [make_case(n, qp) for n, own in enumerate(rounds) for batch in own for qp in workload.members(batch)]
    cases = evenly(cases, most) if most and most < len(cases) else cases
    settings = {name: best_setting(rival, cases) for name, rival in _RIVALS.items()}
    time_layer(cases[0].padded, SolverConfig())
    ours, theirs, steps = [], {name: [] for name in _RIVALS}, []
    per_step: dict[str, list[float]] = {name: [] for name in _RIVALS}
    for number in sorted({case.scene for case in cases}):
        own = [case for case in cases if case.scene == number]
        ours += [time_layer(case.padded, SolverConfig()) for case in own]
        batches = [time_layer(batch, SolverConfig()) for batch in rounds[number]]
        for name, rival in _RIVALS.items():
            runs = [rival.settings[settings[name]](getattr(case, rival.form)) for case in own]
            theirs[name] += runs
            if len(own) == sum(batch.sizes.batch for batch in rounds[number]):
                peer, batched = (sum(getattr(run, rival.part) for run in side) for side in (runs, batches))
                per_step[name].append(peer / batched)
        steps.append((step_seconds(scenes[number]), sum(run.forward for run in theirs["piqp"][-len(own) :])))

    # Scenes with few agents have fewer blocks, and cannot share a batch with the rest.
    shapes = [case.padded.sizes for case in cases]
    alike = [case for case in cases if case.padded.sizes == max(shapes, key=shapes.count)]
    batch = evenly(alike, min(48, len(cases)))
    runs = [
        time_layer(joined([case.padded for case in batch]), SolverConfig("torch"), forward_alone=False)
        for _ in range(3)
    ]
    each = float(np.median([run.both for run in runs])) / len(batch)
    few = evenly(sorted(cases, key=lambda case: int(case.bare.row_bound.isfinite().sum())), qpth_count)
    screened = SolverConfig("qpth", memory_limit_gb=16.0)
    every_row = SolverConfig("qpth", screening=False, memory_limit_gb=16.0)
    times = {
        "ours_forward": summary(cases, ours, "forward"),
        "ours_forward_backward": summary(cases, ours, "both"),
        **{f"{name}_{_TIMES[own.part]}": summary(cases, theirs[name], own.part) for name, own in _RIVALS.items()},
        "qpth_screened_forward_backward": summary(batch, [time_layer(c.bare, screened, False) for c in batch], "both"),
        "ours_on_batch": summary(batch, [time_layer(case.padded, SolverConfig()) for case in batch], "both"),
        "torch_forward_backward": summary(batch, [Timed(inputs, np.nan, each) for inputs in runs[0].inputs], "both"),
        "qpth_forward_backward": summary(few, [time_layer(case.bare, every_row, False) for case in few], "both"),
        "ours_on_qpth_subset": summary(few, [time_layer(case.padded, SolverConfig()) for case in few], "both"),
    }
    step, piqp_step = np.median(steps, 0).tolist()
    return {
        **{
            f"{name}_over_ours": ratio(times[f"{name}_{_TIMES[own.part]}"], times[f"ours_{_TIMES[own.part]}"])
            for name, own in _RIVALS.items()
        },
        "qpth_screened_over_ours": ratio(times["qpth_screened_forward_backward"], times["ours_on_batch"]),
        "qpth_over_ours": ratio(times["qpth_forward_backward"], times["ours_on_qpth_subset"]),
        "qpth_over_torch": ratio(times["qpth_forward_backward"], times["torch_forward_backward"]),
        "per_step_over_ours": {name: float(np.median(own)) if own else None for name, own in per_step.items()},
        "step_over_piqp": step / piqp_step,
        "two_threads_over_one": thread_gain(joined([case.padded for case in evenly(alike, 96)])),
        "step_ms": 1e3 * step,
        "piqp_step_ms": 1e3 * piqp_step,
        "median_soft_rows": float(np.median([int(case.bare.row_bound.isfinite().sum()) for case in cases])),
        "times": times,
        "peer_settings": settings,
    }


if __name__ == "__main__":
    parser = workload.arguments(__doc__)
    parser.add_argument("--scenes", type=int, default=12, help="each gives up to 18 QPs (default: 12)")
    parser.add_argument("--qpth", type=int, default=1, help="QPs for qpth with every row, which takes minutes for each")
    parser.add_argument("--problems", type=int, help="at most so many QPs, for a quick look")
    options = parser.parse_args()
    try:
        workload.report(measure(options.data, options.scenes, options.qpth, options.problems), options.json)
    except InputError as error:
        parser.exit(2, f"{error}\n")
