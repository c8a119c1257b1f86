"""CAPO's weights (McAllister et al., arXiv 2204.13319): an error counts by how much it changes the ego's action.

They take plans, but no gradient through one. So they are the control for training through the planner.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from ijp_torch.evaluation.hindsight import true_futures
from ijp_torch.planning.config import PlannerConfig
from ijp_torch.planning.plan import pick
from ijp_torch.prediction.distance import displacement, masked_mean
from ijp_torch.prediction.interface import Prediction
from ijp_torch.training.teacher import teacher_for
from ijp_torch.world.geometry import box_gap
from ijp_torch.world.scene import Future, Scene

_TRIED = 3
"""Each agent takes a plan of its own, so only so many are tried: those who come nearest to the ego's true plan."""


def control_aware_loss(scene: Scene, future: Future, prediction: Prediction, weights: Tensor) -> Tensor:
    """The sum over agents of the likeliest future's mean displacement times their `counterfactual_weights`."""
    errors = displacement(pick(prediction.states, prediction.logits.argmax(1)), future.states)
    return (weights * masked_mean(errors, future.valid, -1)).sum(1).mean()


@torch.no_grad()
def counterfactual_weights(
    scene: Scene, future: Future, prediction: Prediction, config: PlannerConfig
) -> Float[Tensor, "batch agent"]:
    """The mean change in the ego's acceleration if one agent alone moves as predicted, and not as it did [m/s^2]."""
    true, predicted = true_futures(scene, future), pick(prediction.states, prediction.logits.argmax(1))
    planner, (windows, agents) = teacher_for(config), scene.valid.shape
    knowing = planner(scene, _certain(true))
    gaps = box_gap(
        knowing.ego[:, None], scene.size[:, :1, None], torch.stack([true, predicted]), scene.size[:, :, None]
    )
    is_other = scene.valid & (torch.arange(agents, device=gaps.device) > 0)
    nearest, tried = gaps.amin((0, 3)).where(is_other, torch.inf).topk(min(_TRIED, agents), largest=False)

    window, place = nearest.isfinite().nonzero(as_tuple=True)
    weights, agent = true.new_zeros(windows, agents), tried[window, place]
    if len(window):
        mixed = true[window]
        mixed[torch.arange(len(window), device=window.device), agent] = predicted[window, agent]
        misled = planner(scene.select(window).replace(frames=()), _certain(mixed))
        acceleration, yaw_rate = (misled.inputs - knowing.inputs[window]).unbind(-1)
        moved = acceleration.hypot(yaw_rate * knowing.ego[window, :, 2]).mean(-1)
        weights[window, agent] = moved.where(misled.ok & knowing.ok[window], 0.0)
    return weights


def _certain(states: Tensor) -> Prediction:
    return Prediction(states[:, None], states.new_zeros(len(states), 1))
