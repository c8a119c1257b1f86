"""The small networks that read a predictor's embedding."""

import torch
from torch import Tensor, nn

_HIDDEN = 64


def new_head(inputs: int, outputs: int) -> nn.Sequential:
    """Two layers whose output is zero before any training."""
    with torch.random.fork_rng(devices=[]):  # an untrained planner is then the same in every process
        torch.default_generator.manual_seed(0)
        head = nn.Sequential(nn.Linear(inputs, _HIDDEN), nn.SiLU(), last := nn.Linear(_HIDDEN, outputs, bias=False))
    nn.init.zeros_(last.weight)
    return head


def apply_head(head: nn.Module, features: Tensor) -> Tensor:
    """In the features' dtype, which is the planner's float64, whatever the parameters' is."""
    cast = {name: parameter.to(features) for name, parameter in head.named_parameters()}
    return torch.func.functional_call(head, cast, features)
