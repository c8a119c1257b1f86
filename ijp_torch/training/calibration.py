"""Temperature scaling: the one divisor of a predictor's logits that makes its mode probabilities fit best."""

import torch
from torch import Tensor, nn

from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.loss import mode_errors
from ijp_torch.world.scene import Future

_FACTORS = 2 ** torch.linspace(-2, 2, 33)
_LEAST, _GREATEST = 0.25, 4.0
_PRIOR = 5.0
"""Log loss charged per squared unit of the temperature's logarithm, so that a few windows cannot move it far."""


def log_losses(prediction: Prediction, future: Future) -> Tensor:
    """The batch's summed log loss of the best mode, if the temperature were multiplied by each of some factors."""
    logits = prediction.logits.double()[:, None] / _FACTORS.to(prediction.logits.device)[:, None]
    best = mode_errors(prediction, future).argmin(1)[:, None, None]
    losses = -logits.log_softmax(-1).take_along_dim(best, -1)[..., 0]
    return losses.where(future.valid[:, :1].all(-1) & losses.isfinite(), 0.0).sum(0)


def calibrate(predictor: nn.Module, losses: Tensor) -> None:
    """Set the predictor's `temperature` buffer, if it has one, from the sum of `log_losses`."""
    temperature = dict(predictor.named_buffers()).get("temperature")
    if temperature is not None:
        candidates = temperature * _FACTORS.to(temperature)
        best = candidates[(losses + _PRIOR * candidates.log().square()).argmin()]
        temperature.copy_(best.clamp(_LEAST, _GREATEST))
