"""Which of Lightning's devices and precisions can train through the planner."""

from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.plugins import DoublePrecision
from lightning_utilities import apply_to_collection
from torch import Tensor

from ijp_torch.core.errors import InputError
from ijp_torch.core.tensor_dataclass import TensorDataclass

_PRECISIONS = ("32-true", "64-true", "bf16-mixed", "16-mixed")


def usable_accelerator(asked: Any) -> Any:
    """What was asked for, except that `auto` means the CPU where Lightning would take Apple's GPU."""
    return "cpu" if asked == "auto" and MPSAccelerator.is_available() else asked


def adapt_trainer(trainer: Trainer) -> None:
    """Refuse a device or precision that cannot work, and let `64-true` convert our batches."""
    if isinstance(trainer.accelerator, MPSAccelerator):
        raise InputError("the planner works in float64, which Apple's GPU (mps) lacks; set the accelerator to cpu")
    if trainer.precision not in _PRECISIONS:
        raise InputError(
            f"the trainer's precision is {trainer.precision}, which would round positions to decimetres and lose "
            f"small updates of the weights; it must be one of {', '.join(_PRECISIONS)}"
        )
    if type(trainer.precision_plugin) is DoublePrecision:
        trainer.strategy.precision_plugin = _DoubleScenes()


class _DoubleScenes(DoublePrecision):
    """Lightning's own conversion assigns to the fields of a dataclass, and ours are frozen."""

    def convert_input(self, data: Any) -> Any:
        def convert(part: TensorDataclass | Tensor) -> TensorDataclass | Tensor:
            return part if isinstance(part, Tensor) and not part.is_floating_point() else part.to(torch.float64)

        return apply_to_collection(data, (TensorDataclass, Tensor), convert)
