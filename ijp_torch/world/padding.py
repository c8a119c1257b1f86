"""The padding around a compiled call. `fixed_sizes.py` is the way to use it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ijp_torch.core.tensor_dataclass import TensorDataclass
from ijp_torch.world.scene import Scene
from ijp_torch.world.windows import SceneConfig

_AGENTS, _LANE_PIECES = SceneConfig().max_agents, SceneConfig().max_lane_pieces
"""Sizes are rounded up to multiples of the most that a scene has by default."""


@torch.compiler.disable(recursive=False)
def call_padded(function: Callable[..., Any], scene: Scene, *others: Any) -> Any:
    """Only `function` is compiled."""
    return _cropped(function(*_padded(scene, others)), scene)


@torch.compiler.disable
def call_uncompiled(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Nothing is compiled."""
    return function(*arguments, **keywords)


@torch.compiler.disable
def _padded(scene: Scene, others: tuple) -> tuple:
    agents, pieces = scene.history.shape[1], scene.lanes.valid.shape[1]
    lanes = scene.lanes.map(lambda tensor: _resized(tensor, 1, _rounded_up(pieces, _LANE_PIECES)))
    values = _with_agents((scene.replace(lanes=lanes, frames=()), *others), _rounded_up(agents, _AGENTS))
    return tuple(value.map(_static) if isinstance(value, TensorDataclass) else _static(value) for value in values)


@torch.compiler.disable
def _cropped(result: Any, scene: Scene) -> Any:
    return _with_agents(result, scene.history.shape[1])


def _with_agents(value: Any, count: int) -> Any:
    if isinstance(value, tuple):
        return tuple(_with_agents(part, count) for part in value)
    if not isinstance(value, TensorDataclass):
        return value
    fields = {name: _with_agents(part, count) for name, part in value.items()}
    for name, dimension in value._AGENT_DIMENSIONS.items():
        if fields[name] is not None:
            fields[name] = _resized(fields[name], dimension, count)
    return value.replace(**fields)


def _rounded_up(size: int, multiple: int) -> int:
    return max(size + -size % multiple, multiple)


def _resized(tensor: Tensor, dimension: int, size: int) -> Tensor:
    """Cut, or padded with zeros."""
    later = tensor.ndim - dimension - 1
    return torch.nn.functional.pad(tensor, (0, 0) * later + (0, size - tensor.shape[dimension]))


def _static(tensor: Tensor | None) -> Tensor | None:
    """A copy with the usual strides. Another batch size gets a graph of its own, not a general one."""
    if tensor is not None:
        tensor = tensor.clone(memory_format=torch.contiguous_format)
        torch._dynamo.mark_static(tensor)
    return tensor
