"""Which errors of prediction matter.

A plan's regret is its hindsight cost less that of the plan for the true futures. An agent's part in it is what the
hindsight cost falls by when that one agent's prediction is replaced by the truth.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from scipy.stats import spearmanr
from torch import Tensor

from ijp_torch.evaluation.figures import Sums
from ijp_torch.evaluation.hindsight import hindsight_costs, true_futures
from ijp_torch.planning.pair import Planner
from ijp_torch.planning.plan import pick
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Future, Scene
from ijp_torch.world.tracks import Kind

REGRET, ERROR = "hindsight/regret", "prediction/ade_top1_others"
_LISTED = 10
_LEAST_FOR_A_CORRELATION = 30


class WindowRecord(NamedTuple):
    """One window's result."""

    window: int
    """Its place among all of the source's."""
    scenario: str
    ego: str
    time: float
    error: float | None
    """The likeliest prediction's mean distance from the others' recorded futures [m]; None without others."""
    regret: float


class Blame(NamedTuple):
    """One agent's part in a window's regret."""

    agent: int
    error: float
    """Of its likeliest prediction, at the last instant at which it was recorded [m]."""
    regained: float


def regret_sums(scene: Scene, future: Future, prediction: Prediction, sums: Sums) -> Sums:
    """From sums that hold the hindsight costs."""
    (cost, counts), (least, _) = sums["hindsight/prediction"].unbind(1), sums["hindsight/true_futures"].unbind(1)
    errors = displacement(pick(prediction.states, prediction.logits.argmax(1)), future.states).mean(-1)
    others = (future.valid.all(-1) & scene.valid & (scene.kind != Kind.STATIC) & errors.isfinite())[:, 1:]
    return {
        REGRET: torch.stack([cost - least, counts], 1),
        ERROR: torch.stack([errors[:, 1:].double().where(others, 0.0).sum(1), others.double().sum(1)], 1),
    }


def window_records(scene: Scene, sums: Mapping[str, list[list[float]]], numbers: Sequence[int]) -> list[WindowRecord]:
    """For the windows of a batch that have a regret."""
    if REGRET not in sums:
        return []
    rows = zip(numbers, scene.frames, sums[ERROR], sums[REGRET], strict=True)
    return [
        WindowRecord(number, frame.scenario, frame.agent_ids[0], frame.time, error / agents if agents else None, regret)
        for number, frame, (error, agents), (regret, counts) in rows
        if counts
    ]


def costliest(records: Sequence[WindowRecord], count: int) -> list[WindowRecord]:
    """The worst window of each drive, since its neighbours show the same thing."""
    worst: dict[tuple[str, str], WindowRecord] = {}
    for record in sorted(records, key=lambda own: -own.regret):
        if record.regret > 0:
            worst.setdefault((record.scenario, record.ego), record)
    return list(worst.values())[:count]


def regret_summary(records: Sequence[WindowRecord]) -> dict[str, Any]:
    """For `metrics.json`; nothing if no window has a regret."""
    if not records:
        return {}
    measured = [own for own in records if own.error is not None]
    errors, regrets = [own.error for own in measured], [own.regret for own in measured]
    varies = len(errors) >= _LEAST_FOR_A_CORRELATION and len(set(errors)) > 1 and len(set(regrets)) > 1
    return {
        "costliest_windows": [own._asdict() for own in costliest(records, _LISTED)],
        "error_regret_correlation": float(spearmanr(errors, regrets).statistic) if varies else None,
    }


@torch.no_grad()
def blame(scene: Scene, future: Future, prediction: Prediction, planner: Planner) -> list[Blame]:
    """For each other agent of a single scene, the largest part first. It takes one plan for each."""
    truth = true_futures(scene, future).to(prediction.states)
    errors = displacement(pick(prediction.states, prediction.logits.argmax(1)), truth)[0]

    def cost(states: Tensor) -> float:
        plan = planner(scene, prediction.replace(states=states), None)
        return float(hindsight_costs(scene, future, plan.inputs[:, None]))

    as_predicted, parts = cost(prediction.states), []
    for agent in (scene.valid[0] & future.valid[0].any(-1)).nonzero()[:, 0].tolist():
        if agent > 0:
            mended, last = prediction.states.clone(), int(future.valid[0, agent].nonzero()[-1])
            mended[:, :, agent] = truth[:, None, agent]
            parts.append(Blame(agent, float(errors[agent, last]), as_predicted - cost(mended)))
    return sorted(parts, key=lambda own: -own.regained)
