"""Open-loop figures. Each is kept as a sum and a count, which add up over batches, devices and shards."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ijp_torch.datasets.samples import STANDING_DISTANCE
from ijp_torch.evaluation.hindsight import hindsight_costs, is_interactive
from ijp_torch.evaluation.yielding import recorded_answers
from ijp_torch.planning.plan import Plan, pick
from ijp_torch.prediction.distance import displacement
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.loss import mode_errors
from ijp_torch.world.dynamics import keep_velocity
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Counterfactual, Future, Scene
from ijp_torch.world.tracks import Kind

Sums = dict[str, Float[Tensor, "batch 2"]]
"""By `group/name`, a sum and a count for each scene."""
Figures = dict[str, dict[str, float | None]]
"""By group and name; None where no sample had the figure."""

_BINS = 10
_GROUPS = ("prediction", "yielding", "plan", "hindsight", "counterfactual")


def open_loop_sums(scene: Scene, future: Future, prediction: Prediction, plan: Plan) -> Sums:
    """Prediction errors count every agent that can move and whose whole future was recorded."""
    whole = future.valid.all(-1) & scene.valid & (scene.kind != Kind.STATIC)
    errors, ego = displacement(prediction.states, future.states[:, None]), whole[:, 0]
    steady = displacement(keep_velocity(scene.state, scene.horizon, scene.dt), future.states)
    likeliest, joint = pick(errors, prediction.logits.argmax(1)), displacement(plan.states, future.states)
    best_ade, best_fde = (
        pick(part, part.where(whole[:, None], 0.0).sum(-1).argmin(1)) for part in (errors.mean(-1), errors[..., -1])
    )
    best_of = f"best_of_{errors.shape[1]}_per_scene"
    return {
        "prediction/ade_top1": _sums(likeliest.mean(-1), whole),
        "prediction/fde_top1": _sums(likeliest[..., -1], whole),
        "prediction/ade_constant_velocity": _sums(steady.mean(-1), whole),
        "prediction/fde_constant_velocity": _sums(steady[..., -1], whole),
        f"prediction/ade_{best_of}": _sums(best_ade, whole),
        f"prediction/fde_{best_of}": _sums(best_fde, whole),
        f"prediction/fde_best_of_{errors.shape[1]}_per_agent": _sums(errors[..., -1].amin(1), whole),
        **_sums_by_motion(scene, future, {"top1": likeliest, "constant_velocity": steady}, whole),
        **_probability_sums(prediction, future, ego),
        **_yielding_sums(scene, future, prediction),
        "plan/ade": _sums(joint[:, 0].mean(-1), ego),
        "plan/fde": _sums(joint[:, 0, -1], ego),
        "plan/ade_constant_velocity": _sums(steady[:, 0].mean(-1), ego),
        "plan/fde_constant_velocity": _sums(steady[:, 0, -1], ego),
        "plan/ade_forecast": _sums(likeliest[:, 0].mean(-1), ego),
        "plan/fde_forecast": _sums(likeliest[:, 0, -1], ego),
        "plan/collision_rate": _sums(_collides(plan.ego, scene, future), ego),
        "plan/collision_rate_recorded": _sums(_collides(future.states[:, 0], scene, future), ego),
        "plan/ec_agent_ade": _sums(joint.mean(-1), whole & plan.joint),
        "plan/failure_rate": _sums(~plan.ok, future.valid[:, 0].any(-1)),
    }


def headroom_sums(scene: Scene, future: Future, plan: Plan, steady: Plan, knowing: Plan) -> Sums:
    """The hindsight cost of the plans for constant velocity, for the prediction and for the true futures.

    What lies between the last two is all that a better predictor could gain.
    """
    costs = hindsight_costs(scene, future, torch.stack([steady.inputs, plan.inputs, knowing.inputs], 1))
    counts, interactive = future.valid[:, 0].all(-1) & costs.isfinite().all(1), is_interactive(steady, knowing)
    return {
        f"hindsight/{name}{group}": _sums(cost, windows)
        for group, windows in (("", counts), ("_interactive", counts & interactive))
        for name, cost in zip(("constant_velocity", "prediction", "true_futures"), costs.unbind(1), strict=True)
    } | {"hindsight/interactive_share": _sums(interactive, counts)}


def counterfactual_sums(
    future: Counterfactual,
    answers: Mapping[str, Float[Tensor, "batch agent time 4"]],
    movable: Bool[Tensor, "batch agent"] | bool = True,
) -> Sums:
    """Errors of some answers to the ego's action: over the agents that it affects, over the rest, and over both.

    On the affected alone, an answer in which everybody yields would look good.
    """
    unaffected = future.valid.all(-1) & ~future.affected & movable
    unaffected[:, 0] = False
    groups = {"": future.affected, "_unaffected": unaffected, "_all": future.affected | unaffected}
    errors = {name: displacement(states, future.states) for name, states in answers.items()}
    return {
        f"counterfactual/{kind}_{name}{group}": _sums(error.mean(-1) if kind == "ade" else error[..., -1], agents)
        for group, agents in groups.items()
        for kind in ("ade", "fde")
        for name, error in errors.items()
    }


def figures_of(totals: Mapping[str, Sequence[float]]) -> Figures:
    """The means of sums and counts; lengths are in metres."""
    merged: dict[str, tuple[float, float]] = {}
    for key, (total, count) in totals.items():
        name, binned, _ = key.partition("#")
        earlier = merged.get(name, (0.0, 0.0))
        merged[name] = (earlier[0] + (abs(total) if binned else total), earlier[1] + count)
    figures: Figures = {}
    for key, (total, count) in merged.items():
        group, _, name = key.partition("/")
        figures.setdefault(group, {})[name] = total / count if count else None
    return figures


def flat_figures(results: Mapping[str, Any]) -> dict[str, float | None]:
    """The figures among one planner's open-loop results, by `group/name`."""
    return {f"{group}/{name}": value for group in _GROUPS for name, value in results.get(group, {}).items()}


def _sums_by_motion(scene: Scene, future: Future, errors: Mapping[str, Tensor], counts: Tensor) -> Sums:
    """Those who stand are many and easy, so a mean over all says little of those who move."""
    moves = displacement(future.states, scene.state[:, :, None]).amax(-1) >= STANDING_DISTANCE
    sums = {}
    for group, agents in (("moving", counts & moves), ("standing", counts & ~moves)):
        for name, error in errors.items():
            sums[f"prediction/ade_{name}_{group}"] = _sums(error.mean(-1), agents)
            sums[f"prediction/fde_{name}_{group}"] = _sums(error[..., -1], agents)
    return sums


def _probability_sums(prediction: Prediction, future: Future, counts: Tensor) -> Sums:
    """Of the event that a mode is the best one: its log loss, and the top mode's expected calibration error."""
    best, (confidence, top) = mode_errors(prediction, future).argmin(1), prediction.probabilities.max(1)
    return {
        "prediction/mode_log_loss": _sums(-pick(prediction.logits.log_softmax(1), best), counts),
        **_calibration_sums("prediction/calibration_error", confidence, top == best, counts),
    }


def _yielding_sums(scene: Scene, future: Future, prediction: Prediction) -> Sums:
    """Of the event that an agent gives way when it is asked: how often, its log loss, and its calibration error."""
    if (chance := prediction.gives_way) is None:
        return {}
    answers = recorded_answers(scene, future)
    return {
        "yielding/share": _sums(answers.gave_way, answers.asked),
        "yielding/log_loss": _sums(answers.log_loss(chance), answers.asked),
        **_calibration_sums("yielding/calibration_error", chance, answers.gave_way, answers.asked),
    }


def _calibration_sums(name: str, chance: Tensor, happened: Tensor, counts: Tensor) -> Sums:
    """By bins of the probability, as `NAME#BIN`. `figures_of` adds the bins' absolute sums."""
    excess, bins = chance - happened.to(chance.dtype), (chance * _BINS).long().clamp(max=_BINS - 1)
    return {f"{name}#{number}": _sums(excess, counts & (bins == number)) for number in range(_BINS)}


def _collides(states: Tensor, scene: Scene, future: Future) -> Tensor:
    """Whether an ego that drives `states` ever overlaps the recorded box of another agent."""
    gap = box_gap(states[:, None], scene.size[:, :1, None], future.states[:, 1:], scene.size[:, 1:, None])
    return ((gap < 0) & future.valid[:, 1:]).flatten(1).any(1)


def _sums(values: Tensor, mask: Tensor) -> Tensor:
    mask = mask & values.isfinite()
    return torch.stack([values.double().where(mask, 0.0), mask.double()], -1).view(len(mask), -1, 2).sum(1)
