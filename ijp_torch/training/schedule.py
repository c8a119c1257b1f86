"""The learning rate over a run."""

import math
from typing import Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

_WARM_UP_STEPS = 20
_FINAL_RATE_SHARE = 0.05


class WarmCosine(LambdaLR):
    """Warms up, and falls along a cosine to the run's end.

    A resumed run takes only its step from the checkpoint. Torch would also bring back the old rates and weight decay,
    whatever the run's settings now say.
    """

    def __init__(self, optimizer: Optimizer, steps: float) -> None:
        def share(step: int) -> float:
            falling = (1 + math.cos(math.pi * min(step / steps, 1.0))) / 2 if steps > 0 else 1.0
            return min((step + 1) / _WARM_UP_STEPS, 1.0) * max(falling, _FINAL_RATE_SHARE)

        self._settings = [(group["lr"], group["weight_decay"]) for group in optimizer.param_groups]
        super().__init__(optimizer, share)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Lightning calls this after it has restored the optimiser."""
        settings = self._settings
        super().load_state_dict(state_dict)
        self._settings, self.base_lrs = settings, [rate for rate, _ in settings]
        share = self.lr_lambdas[0](self.last_epoch)
        for group, (rate, decay) in zip(self.optimizer.param_groups, settings, strict=True):
            group.update(initial_lr=rate, lr=rate * share, weight_decay=decay)
        self._last_lr = [group["lr"] for group in self.optimizer.param_groups]
