"""The scenes and QPs that the benchmarks use, and how they time and print."""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar
from unittest import mock

import numpy as np
import torch
from torch.utils.data import Subset

from ijp_torch import JointPlanner, KinematicPredictor, Scene, SceneConfig, SolverConfig, StageQP, solve_qp
from ijp_torch.datasets.cache import prepare_windows
from ijp_torch.datasets.samples import Sampling
from ijp_torch.datasets.sources import list_source
from ijp_torch.planning.mpc import sqp

_Result = TypeVar("_Result")


class Timed(NamedTuple):
    """One solve."""

    inputs: np.ndarray
    forward: float
    both: float = float("nan")
    """Seconds for forward plus backward."""


def arguments(description: str | None) -> argparse.ArgumentParser:
    """The options that all benchmarks share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", default="generated", metavar="PATH", help="a file, a folder or `generated`")
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    return parser


def report(figures: dict[str, Any], as_json: bool) -> None:
    """Print the figures."""
    print(json.dumps(figures, indent=None if as_json else 2))


def windows(data: str, count: int, config: SceneConfig = SceneConfig()) -> Subset:
    """A seeded sample of windows, with standing egos thinned out as in training."""
    return prepare_windows(list_source(data, "test", 22), Sampling(config, standing_share=0.2), "benchmark").sample(
        count
    )


def scenes(data: str, count: int) -> list[Scene]:
    """The scenes of `windows`."""
    found = windows(data, count)
    return [found[index][0] for index in range(len(found))]


@torch.no_grad()
def rounds_of(scene: Scene, planner: JointPlanner | None = None) -> list[StageQP]:
    """The batch of QPs of each SQP round, with every row at its own place."""
    spy = mock.Mock(wraps=solve_qp)
    with mock.patch.multiple(sqp, takes_packed_rows=lambda *_: False, solve_qp=spy):
        (planner or JointPlanner())(scene, KinematicPredictor()(scene))
    return [call.args[0].map(torch.clone) for call in spy.call_args_list]


def members(qp: StageQP) -> list[StageQP]:
    """Each problem as a batch of one."""
    return [
        qp.select(slice(index, index + 1)).map(lambda part: part.contiguous().clone())
        for index in range(qp.sizes.batch)
    ]


def joined(qps: Sequence[StageQP]) -> StageQP:
    """One batch of problems of the same shape."""
    return StageQP(**{name: torch.cat([getattr(qp, name) for qp in qps]) for name, _ in qps[0].items()})


def without_padding(qp: StageQP) -> tuple[StageQP, torch.Tensor]:
    """One problem less its dummy agents, which no bound or row touches, and which blocks are left."""
    real = qp.upper[0].isfinite().any(2).any(0)
    real[qp.row_blocks[0, qp.row_bound[0].isfinite().any(0)]] = True
    return with_blocks(qp, real), real


def with_blocks(qp: StageQP, real: torch.Tensor) -> StageQP:
    """Some blocks of one problem, with the rows on them that are ever switched on."""
    rows = qp.row_bound[0].isfinite().any(0) & real[qp.row_blocks[0]].all(1)
    per_stage = ("state_matrix", "input_matrix", "offset", "hessian", "gradient", "lower", "upper")
    changes = {name: getattr(qp, name)[:, :, real] for name in per_stage}
    changes |= {name: getattr(qp, name)[:, real] for name in ("initial", "rate_weight")}
    changes |= {name: getattr(qp, name)[:, :, rows] for name in ("row_coefficients", "row_bound")}
    changes |= {name: getattr(qp, name)[:, rows] for name in ("slack_l1", "slack_l2")}
    return qp.replace(row_blocks=(real.cumsum(0) - 1)[qp.row_blocks[:, rows]], **changes)


def _wait_for_gpu() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()


def timed(function: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the seconds that it took."""
    _wait_for_gpu()
    start = time.perf_counter()
    result = function()
    _wait_for_gpu()
    return result, time.perf_counter() - start


def time_layer(qp: StageQP, config: SolverConfig, forward_alone: bool = True) -> Timed:
    """A cold `solve_qp`, and a second one with its backward pass into every field.

    Each gets a fresh copy, as from the planner, and as the peers get from their set-up.
    """
    fresh = qp.map(torch.clone)
    forward = timed(lambda: solve_qp(fresh, config))[1] if forward_alone else float("nan")
    leaves = qp.map(lambda part: part.clone().requires_grad_(part.is_floating_point()))

    def both() -> torch.Tensor:
        inputs = solve_qp(leaves, config).variables[..., qp.sizes.states :]
        inputs.sum().backward()
        return inputs.detach()

    inputs, seconds = timed(both)
    return Timed(inputs.cpu().numpy(), forward, seconds)
