"""Saying now and then how far a training is, in lines that also suit a log file."""

import time
from collections.abc import Callable
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

_SECONDS_BETWEEN = 15.0


class TimeLeft(Callback):
    """Pre-training and training through the planner differ in pace, so each is announced and timed on its own."""

    def __init__(self, pretrain_steps: int, say: Callable[[str], None]) -> None:
        self._pretrain_steps, self._say = pretrain_steps, say
        self._began = self._said = 0.0

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        """Speak if a phase starts, or if it is time to."""
        step, now = trainer.global_step, time.monotonic()
        pretrains = step < self._pretrain_steps
        first, end = (0, self._pretrain_steps) if pretrains else (self._pretrain_steps, trainer.max_steps)
        if step == first:
            what = "Pre-training the predictor" if pretrains else "Training through the planner"
            self._say(f"{what}, for {end - first} steps")
        if step <= first + 1:  # the first step may compile the solver, and says nothing about the pace
            self._began = self._said = now
        elif now - self._said > _SECONDS_BETWEEN:
            left = (now - self._began) / (step - first - 1) * (end - step)
            self._say(f"  step {step - first} of {end - first}, about {left:.0f} s left")
            self._said = now
