"""The loss that fits any predictor to recorded futures."""

import torch
from torch import Tensor

from ijp_torch.prediction.distance import displacement, masked_mean, scene_mean
from ijp_torch.prediction.interface import Prediction
from ijp_torch.world.scene import Future

_LIKELIEST_SHARE = 0.5
"""Weight of the likeliest mode's error beside the best mode's. The planner leans on that mode most."""
_PROBABILITY_WEIGHT = 0.1


def mode_errors(prediction: Prediction, future: Future) -> Tensor:
    """Each mode's mean displacement over all agents: (batch, mode)."""
    return masked_mean(displacement(prediction.states, future.states[:, None]), future.valid[:, None], (2, 3))


def prediction_loss(prediction: Prediction, future: Future) -> Tensor:
    """Mean displacement of the best mode per scene and of the likeliest, and cross-entropy towards the best."""
    errors = mode_errors(prediction, future)
    best, likeliest = errors.min(1), errors.gather(1, prediction.logits.argmax(1, keepdim=True))[:, 0]
    surprise = torch.nn.functional.cross_entropy(prediction.logits, best.indices, reduction="none")
    per_scene = torch.lerp(best.values, likeliest, _LIKELIEST_SHARE) + _PROBABILITY_WEIGHT * surprise
    return scene_mean(per_scene, future.valid.flatten(1).any(1))
