"""Temperature scaling: the one divisor of a predictor's logits that makes its mode probabilities fit best."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn

from ijp_torch.core.digests import seed_of
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.loss import mode_errors
from ijp_torch.world.scene import Future

_FACTORS = 2 ** torch.linspace(-2, 2, 33)
_LEAST, _GREATEST = 0.25, 4.0
_PRIOR = 5.0
"""Log loss charged per squared unit of the temperature's logarithm, so that a few scenarios cannot move it far."""
_GROUPS = 1024
"""Scenarios are hashed into so many rows, which can then be added over batches and devices."""


def log_losses(prediction: Prediction, future: Future, scenarios: Sequence[str]) -> Float[Tensor, "group column"]:
    """By scenario: the number of windows, and their best mode's summed log loss at each factor on the temperature.

    Without names of scenarios, each window of the batch is one.
    """
    logits = prediction.logits.double()[:, None] / _FACTORS.to(prediction.logits.device)[:, None]
    best = mode_errors(prediction, future).argmin(1)[:, None, None]
    losses = -logits.log_softmax(-1).take_along_dim(best, -1)[..., 0]
    counts = future.valid[:, :1].all(-1) & losses.isfinite().all(1, keepdim=True)
    rows = torch.nn.functional.pad(losses, (1, 0), value=1.0).where(counts, 0.0)
    groups = best.new_tensor([seed_of(name) % _GROUPS for name in scenarios or range(len(rows))])
    return torch.nn.functional.one_hot(groups, _GROUPS).T.to(rows) @ rows


def calibrate(predictor: nn.Module, sums: Float[Tensor, "group column"]) -> None:
    """Set the predictor's `temperature` buffer, if it has one, from the sum of `log_losses`.

    A scenario counts once, since its windows hold the same traffic.
    """
    temperature = dict(predictor.named_buffers()).get("temperature")
    if temperature is not None:
        losses = (sums[:, 1:] / sums[:, :1].clamp(min=1)).sum(0)
        candidates = temperature * _FACTORS.to(temperature)
        best = candidates[(losses + _PRIOR * candidates.log().square()).argmin()]
        temperature.copy_(best.clamp(_LEAST, _GREATEST))
