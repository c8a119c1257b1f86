"""Temperature scaling: the one divisor of a predictor's logits that makes its probabilities fit best."""

from collections.abc import Sequence

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from ijp_torch.core.digests import seed_of
from ijp_torch.evaluation.yielding import recorded_answers
from ijp_torch.prediction.interface import Prediction
from ijp_torch.prediction.loss import mode_errors
from ijp_torch.world.scene import Future, Scene

_FACTORS = 2 ** torch.linspace(-2, 2, 33)
_LEAST, _GREATEST = 0.25, 4.0
_PRIOR = 5.0
"""Log loss charged per squared unit of the temperature's logarithm, so that a few scenarios cannot move it far."""
_GROUPS = 1024
"""Scenarios are hashed into so many rows, which can then be added over batches and devices."""


def log_losses(scene: Scene, future: Future, prediction: Prediction) -> dict[str, Float[Tensor, "group column"]]:
    """For each temperature that a prediction has a use for, what `calibrate` needs. They add up over batches."""
    scenarios, best = [frame.scenario for frame in scene.frames], mode_errors(prediction, future).argmin(1)
    known = future.valid[:, :1].all(-1)
    found = {"temperature": by_scenario(prediction.logits[:, None], best[:, None], known, scenarios)}
    if prediction.gives_way is not None:
        asked, gave_way = recorded_answers(scene, future)
        logits = torch.nn.functional.pad(prediction.gives_way.logit(1e-6)[..., None], (1, 0))
        found["yielding_temperature"] = by_scenario(logits, gave_way.long(), asked, scenarios)
    return found


def by_scenario(
    logits: Float[Tensor, "batch event outcome"],
    outcome: Int[Tensor, "batch event"],
    counts: Bool[Tensor, "batch event"],
    scenarios: Sequence[str],
) -> Float[Tensor, "group column"]:
    """The number of events, and their summed log loss at each factor on the temperature.

    Without names of scenarios, each window of the batch is one.
    """
    scaled = logits.double()[:, :, None] / _FACTORS.to(logits.device)[:, None]
    losses = -scaled.log_softmax(-1).take_along_dim(outcome[..., None, None], -1)[..., 0]
    counts = counts & losses.isfinite().all(-1)
    rows = torch.nn.functional.pad(losses, (1, 0), value=1.0).where(counts[..., None], 0.0).sum(1)
    groups = outcome.new_tensor([seed_of(name) % _GROUPS for name in scenarios or range(len(rows))])
    return torch.nn.functional.one_hot(groups, _GROUPS).T.to(rows) @ rows


def calibrate(predictor: nn.Module, sums: Float[Tensor, "group column"], name: str = "temperature") -> None:
    """Set the predictor's buffer of some name, if it has one, from the sum of `log_losses`.

    A scenario counts once, since its windows hold the same traffic.
    """
    temperature = dict(predictor.named_buffers()).get(name)
    if temperature is not None:
        losses = (sums[:, 1:] / sums[:, :1].clamp(min=1)).sum(0)
        candidates = temperature * _FACTORS.to(temperature)
        best = candidates[(losses + _PRIOR * candidates.log().square()).argmin()]
        temperature.copy_(best.clamp(_LEAST, _GREATEST))
